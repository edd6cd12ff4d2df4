// Adds up an epoch's losses, and notices the first step that is refused.
import { isTaken, type Outcome, type Referee } from "../optim/guard.ts";
import { keep } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

export class Tally {
  steps = 0;
  /** How many outcomes have come in, and the sum of their losses. A GPU's come late, and not in order. */
  reported = 0;
  total = 0;
  /** The first step that was not taken, counting from 1. */
  refusal?: Outcome & { readonly step: number };
  /** On a GPU, whether every step so far has been taken. */
  #healthy?: Tensor;

  /** How many steps the figures are behind, for want of a `refresh`. */
  get pending(): number {
    return this.steps - this.reported;
  }

  /** The referee of the next step. It allows none after one that is refused. */
  next(): Referee {
    const step = ++this.steps;
    return { report: (outcome) => this.#add(step, outcome), allow: (finite) => this.#allow(finite) };
  }

  #add(step: number, outcome: Outcome): void {
    this.reported++;
    this.total += outcome.loss;
    if (!isTaken(outcome) && step < (this.refusal?.step ?? Infinity)) this.refusal = { ...outcome, step };
  }

  #allow(finite: Tensor): Tensor {
    const healthy = keep(this.#healthy?.and(finite) ?? finite.detach());
    this.#healthy?.release();
    return this.#healthy = healthy;
  }

  /** Waits for the outcomes of all steps so far, which come with any read. */
  async refresh(): Promise<void> {
    if (this.pending > 0) await this.#healthy?.read();
  }

  release(): void {
    this.#healthy?.release();
  }
}
