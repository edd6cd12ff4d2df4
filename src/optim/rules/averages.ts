import { build, type Expr } from "../../tensor/expression.ts";

/** 1 − x */
export function complement(x: Expr): Expr {
  return build("sub", 1, x);
}

/** The next value of an exponential moving average. */
export function average(mean: Expr, sample: Expr, decay: Expr): Expr {
  return decay.mul(mean).add(complement(decay).mul(sample));
}
