import { complement, type Expr } from "../../tensor/elementwise/expression.ts";

/** The next value of an exponential moving average. */
export function average(mean: Expr, sample: Expr, decay: Expr): Expr {
  return decay.mul(mean).add(complement(decay).mul(sample));
}
