// Adds up an epoch's losses, and notices the first that is not finite.
import { Formula } from "../tensor/formula.ts";
import { where } from "../tensor/fuse.ts";
import { dispose, keep } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import type { Tensor } from "../tensor/tensor.ts";

let advance: Formula | undefined;

/** On a GPU the sums stay there, so that no step waits for the one before. */
export class Tally {
  steps = 0;
  /** As of the last `refresh`: the steps before any bad one, and the sum of their losses, or the bad loss itself. */
  goodSteps = 0;
  total = 0;
  #remote?: Tensor[];

  /** How many steps the figures are behind, for want of a `refresh`. */
  get pending(): number {
    return this.#remote && Number.isFinite(this.total) ? this.steps - this.goodSteps : 0;
  }

  /** Whether the step should be taken: not if this loss or an earlier one is not finite. */
  add(loss: Tensor): boolean | Tensor {
    this.steps++;
    if (loss.device.kind === "cpu") {
      const value = loss.item();
      this.total += value;
      this.goodSteps += Number(Number.isFinite(value));
      return Number.isFinite(value);
    }
    advance ??= Formula.trace("train", 3, (loss, total, good) => {
      const healthy = total.isFinite().and(loss.isFinite());
      return [where(total.isFinite(), total.add(loss), total), good.add(healthy), healthy];
    });
    this.#remote ??= keep([constant(loss, [], 0), constant(loss, [], 0, "int32"), constant(loss, [], 1, "bool")]);
    advance.runInto([loss, this.#remote[0], this.#remote[1]], this.#remote);
    return this.#remote[2];
  }

  async refresh(): Promise<void> {
    if (this.#remote) {
      [[this.total], [this.goodSteps]] = await Promise.all([this.#remote[0].read(), this.#remote[1].read()]);
    }
  }

  release(): void {
    dispose(this.#remote);
  }
}
