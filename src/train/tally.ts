// Adds up an epoch's losses, and notices the first step that is refused.
import { isTaken, type Outcome, type StepHooks } from "../optim/guard.ts";
import { isTensor, keep } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Means } from "./metrics.ts";
import type { Weight } from "./weights.ts";

export class Tally {
  /** The other scalars of a loss that gives a record. */
  readonly metrics = new Means();
  steps = 0;
  /** How many steps are known to have updated the model. */
  updates = 0;
  /** The loss of the latest of those to come in. */
  latestLoss = NaN;
  /** The first step that was not taken, counting from 1. */
  refusal?: Outcome & { readonly step: number };
  /** How many outcomes have come in. A GPU's come late, and not in order. */
  #reported = 0;
  #total = 0;
  #weight = 0;
  /** On a GPU, whether every step so far has been taken. */
  #healthy?: Tensor;

  /** How many steps the figures are behind, for want of a `refresh`. */
  get pending(): number {
    return this.steps - this.#reported;
  }

  /** The mean so far. */
  get loss(): number {
    return this.#total / this.#weight;
  }

  /** The hooks of the next step, whose batches have this `weight`. They allow none after one that is refused. */
  next(weight: Weight): Required<StepHooks> {
    const step = ++this.steps;
    let known = isTensor(weight) ? NaN : weight;
    // This is asked for before the outcome, and so comes before it.
    if (isTensor(weight)) weight.backend.deferral!.readLater(weight.view).then((value) => known = value, () => {});
    return {
      report: (outcome) => this.#add(step, outcome, known),
      allow: (finite) => this.#allow(finite),
      halts: true,
    };
  }

  /** Counts a step that had nothing to learn from. */
  skip(): void {
    this.steps++;
    this.#reported++;
  }

  #add(step: number, outcome: Outcome, weight: number): void {
    this.#reported++;
    if (!isTaken(outcome)) {
      if (step < (this.refusal?.step ?? Infinity)) this.refusal = { ...outcome, step };
    } else if (weight > 0) {
      this.updates++;
      this.latestLoss = outcome.loss;
      this.#total += outcome.loss * weight;
      this.#weight += weight;
    }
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
