// The logarithm of the gamma function, and its derivatives: Stirling's series for large arguments, the recurrence
// Γ(x + 1) = x·Γ(x) for small ones, and reflection for negative ones.
import { choose, complement, type Expr, reciprocal, toExpr } from "./expression.ts";

/** B₂, B₄, …: enough for float64 from `LARGE` up. */
const BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510];
const LARGE = 8;

/** Σ Bₙ·uⁿ⁻² / divisor(n), over even n from 2. */
function series(u: Expr, divisor: (n: number) => number): Expr {
  const square = u.square();
  return BERNOULLI.map((b, i) => toExpr(b / divisor(2 * i + 2))).reduceRight((sum, term) => sum.mul(square).add(term));
}

/** πx, less whole half turns, which are taken off exactly. */
const angleOf = (x: Expr) => x.sub(x.round()).mul(Math.PI);

/** ln Γ(2 + t). Every term is a multiple of t, so it keeps its digits near its zero. */
function nearTwo(t: Expr): Expr {
  // Γ(LARGE + t) / Γ(2 + t), as a share of its value at t = 0, less 1.
  let growth = t.mul(1 / 2);
  for (let k = 3; k < LARGE; k++) growth = growth.add(growth.add(1).mul(t).mul(1 / k));
  // The slope of Stirling's series between u and 1 / LARGE, by synthetic division.
  const u = reciprocal(t.add(LARGE));
  let slope = toExpr(0);
  let quotient = 0;
  for (let n = 2 * BERNOULLI.length; n > 0; n -= 2) {
    quotient = quotient / LARGE ** 2 + BERNOULLI[n / 2 - 1] / (n * (n - 1));
    slope = slope.mul(u).add(quotient);
    if (n > 2) slope = slope.mul(u).add(quotient / LARGE);
  }
  const rise = t.add(LARGE - 0.5).mul(t.mul(1 / LARGE).log1p());
  return rise.add(t.mul(slope.mul(u).mul(-1 / LARGE).add(Math.log(LARGE) - 1))).sub(growth.log1p());
}

export function lgamma(x: Expr): Expr {
  const a = x.abs();
  const log = a.log();
  const t = a.sub(choose(a.lt(0.5), 0, choose(a.lt(1.5), 1, 2)));
  const small = nearTwo(t).sub(choose(a.lt(1.5), t.log1p(), 0)).sub(choose(a.lt(0.5), log, 0));
  const correction = series(reciprocal(a), (n) => n * (n - 1)).div(a);
  const large = a.sub(0.5).mul(log.sub(1)).add(correction.add((Math.log(2 * Math.PI) - 1) / 2));
  const direct = choose(a.lt(LARGE), small, large);
  const reflected = angleOf(x).sin().abs().log().add(log.add(direct)).neg().add(Math.log(Math.PI));
  return choose(a.eq(Infinity), a, choose(x.lt(0), reflected, direct));
}

/** `ofLarge` at a + LARGE, plus `term` of 1 / (a + k) for each step down to a, the smallest first. */
function byRecurrence(a: Expr, ofLarge: (z: Expr, u: Expr) => Expr, term: (u: Expr) => Expr): Expr {
  let sum = ofLarge(a.add(LARGE), reciprocal(a.add(LARGE)));
  for (let k = LARGE - 1; k >= 0; k--) sum = sum.add(term(reciprocal(k ? a.add(k) : a)));
  return sum;
}

export function digamma(x: Expr): Expr {
  const ofLarge = (z: Expr, u: Expr) => z.log().sub(series(u, (n) => n).mul(u).add(0.5).mul(u));
  const direct = byRecurrence(choose(x.lt(0), complement(x), x), ofLarge, (u) => u.neg());
  const angle = angleOf(x);
  return choose(x.lt(0), choose(angle.eq(0), NaN, direct.sub(reciprocal(angle.tan()).mul(Math.PI))), direct);
}

/** The derivative of `digamma`. Higher ones are those of this formula. */
export function trigamma(x: Expr): Expr {
  const ofLarge = (_: Expr, u: Expr) => series(u, () => 1).mul(u).add(0.5).mul(u).add(1).mul(u);
  const direct = byRecurrence(choose(x.lt(0), complement(x), x), ofLarge, (u) => u.square());
  return choose(x.lt(0), reciprocal(angleOf(x).sin()).mul(Math.PI).square().sub(direct), direct);
}
