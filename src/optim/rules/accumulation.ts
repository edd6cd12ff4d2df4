import { checkCount } from "../../errors.ts";
import { choose, type Expr } from "../../tensor/elementwise/expression.ts";
import { Formula } from "../../tensor/elementwise/formula.ts";
import { scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Condition, SharedRuns } from "../counts.ts";
import type { Counts } from "../operands.ts";
import type { Rule, Symbolic } from "../rule.ts";
import { configureRule } from "../settings.ts";
import { uniformLike } from "../uniform.ts";

/** The gradients gathered since the last step. */
export interface Accumulation {
  /** Their sum. */
  total: Tensor;
  /** How many there are. */
  count: number;
}

const isDue = /* @__PURE__ */ Formula.trace("AccumGrad", 2, (count, n) => count.add(1).ge(n));

const gather = /* @__PURE__ */ Formula.trace("AccumGrad", 4, (total, dx, count, due) => {
  const sum = total.add(dx);
  return [choose(due, 0, sum), choose(due, sum.div(count.add(1)), 0)];
});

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
    return { total: uniformLike(x, 0), count: 0 };
  }

  /** The mean at every nth call, and otherwise null. */
  apply(state: Accumulation, x: Tensor, dx: Tensor): [Accumulation, Tensor | null] {
    return scope(() => {
      const total = state.total.add(dx);
      const { count } = this.tick(state);
      return count > 0 ? [{ total, count }, null] : [this.init(x), total.div(state.count + 1)];
    });
  }

  /** As `apply`, by the device's counts. The change is zero and the gate shut where that would give null. @internal */
  applyOnDevice(state: Accumulation, dx: Tensor, { count }: Counts, runs: SharedRuns): [object, Tensor, Condition] {
    const [due] = runs.run(isDue, [count, this.n]);
    const [total, mean] = gather.run([state.total, dx, count, due]);
    return [{ total }, mean, { holds: due, expected: this.tick(state).count === 0, halts: false }];
  }

  /** @internal */
  countsOf({ count }: Accumulation): Counts {
    return { count };
  }

  /** @internal */
  tick({ count }: Accumulation): { count: number } {
    return { count: count + 1 < this.n ? count + 1 : 0 };
  }

  /** @internal */
  tickOnDevice({ count }: Symbolic<Accumulation>, { n }: Symbolic<AccumGrad>): { count: Expr } {
    return { count: choose(count.add(1).lt(n), count.add(1), 0) };
  }
}

/** One whose `apply` has been overridden is not. */
export function isAccumulator(rule: Rule): rule is AccumGrad {
  return rule.apply === AccumGrad.prototype.apply;
}
