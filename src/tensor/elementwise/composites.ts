// Functions that no device has, written in the operations that all do. Each is accurate over its whole range.

import { choose, complement, type Expr, oneMinusSquare, reciprocal, toExpr } from "./expression.ts";
import { digamma, lgamma } from "./gamma.ts";

/**
 * They keep their names until they are lowered, so that each has a derivative of its own.
 * @internal
 */
export type Composite =
  | "tan"
  | "asin"
  | "acos"
  | "atan"
  | "atan2"
  | "sinh"
  | "cosh"
  | "asinh"
  | "acosh"
  | "atanh"
  | "lgamma"
  | "digamma";

/** Past this, x² + 1 is x² in any float type. */
const HUGE = 2 ** 28;

/** For t from 0 to 1. Two reductions bring the angle below π/16, where Taylor's series is quick. */
function smallArcTangent(t: Expr, terms: number): Expr {
  const isHigh = t.gt(Math.SQRT2 - 1);
  const reduced = choose(isHigh, t.sub(1).div(t.add(1)), t);
  const z = reduced.div(reduced.square().add(1).sqrt().add(1));
  const square = z.square();
  let sum = square.mul(-1 / (2 * terms - 1));
  for (let odd = 2 * terms - 3; odd > 1; odd -= 2) sum = square.mul(sum.add(1 / odd)).neg();
  const angle = z.add(z.mul(sum)).mul(2);
  return choose(isHigh, angle.add(Math.PI / 4), angle);
}

/** True for −0 too. */
const isNegative = (x: Expr) => x.lt(0).or(reciprocal(x).lt(0));

function angleOf(y: Expr, x: Expr, terms: number): Expr {
  const [rise, run] = [y.abs(), x.abs()];
  const ratio = choose(rise.eq(run), rise.sign(), rise.minimum(run).div(rise.maximum(run)));
  const acute = smallArcTangent(ratio, terms);
  const first = choose(rise.gt(run), acute.neg().add(Math.PI / 2), acute);
  const upper = choose(isNegative(x), first.neg().add(Math.PI), first);
  return choose(isNegative(y), upper.neg(), upper);
}

/** eˣ / 2, which is finite a little further than eˣ is. */
const halfExp = (x: Expr) => x.mul(0.5).exp().mul(0.5).mul(x.mul(0.5).exp());
const odd = (x: Expr, ofMagnitude: (a: Expr) => Expr) => ofMagnitude(x.abs()).mul(x.sign());

/** For float operands, and the number of terms that their type needs of a series. */
export const EXPANSIONS: Record<Composite, (a: Expr, b: Expr, terms: number) => Expr> = {
  tan: (x) => x.sin().div(x.cos()),
  asin: (x, _, terms) => angleOf(x, oneMinusSquare(x).sqrt(), terms),
  acos: (x, _, terms) => angleOf(oneMinusSquare(x).sqrt(), x, terms),
  atan: (x, _, terms) => angleOf(x, toExpr(1), terms),
  atan2: angleOf,
  sinh: (x) => odd(x, (a) => choose(a.gt(20), halfExp(a), a.expm1().sub(a.neg().expm1()).mul(0.5))),
  cosh: (x) => halfExp(x.abs()).add(x.abs().neg().exp().mul(0.5)),
  asinh: (x) =>
    odd(
      x,
      (a) => choose(a.gt(HUGE), a.log().add(Math.LN2), a.add(a.square().div(a.square().add(1).sqrt().add(1))).log1p()),
    ),
  acosh: (x) => choose(x.gt(HUGE), x.log().add(Math.LN2), x.sub(1).add(x.sub(1).sqrt().mul(x.add(1).sqrt())).log1p()),
  atanh: (x) => odd(x, (a) => a.mul(2).div(complement(a)).log1p().mul(0.5)),
  lgamma,
  digamma,
};
