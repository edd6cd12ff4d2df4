import { checkCount } from "../../errors.ts";
import { zerosLike } from "../../tensor/create.ts";
import { scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Rule } from "../rule.ts";
import { configureRule } from "../settings.ts";

/** The gradients gathered since the last step. */
export interface Accumulation {
  /** Their sum. */
  total: Tensor;
  /** How many there are. */
  count: number;
}

/**
 * Passes on the mean of every `n` gradients, and nothing in between. First in a chain, it gives the effect of
 * a batch `n` times as large.
 */
export class AccumGrad implements Rule<Accumulation> {
  /** How many gradients make a step. */
  readonly n: number = NaN;

  /** Takes `n`, by position or by name. */
  constructor(n: number | { n: number }) {
    configureRule(this, [n]);
    checkCount("AccumGrad", "n", this.n);
  }

  /** Nothing gathered yet. */
  init(x: Tensor): Accumulation {
    return { total: zerosLike(x), count: 0 };
  }

  /** The mean at every nth call, and otherwise null. */
  apply(state: Accumulation, x: Tensor, dx: Tensor): [Accumulation, Tensor | null] {
    return scope(() => {
      const total = state.total.add(dx);
      const count = state.count + 1;
      return count < this.n ? [{ total, count }, null] : [this.init(x), total.div(count)];
    });
  }
}
