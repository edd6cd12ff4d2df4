// Variances and norms. Values are scaled before they are squared, so a result that fits its type is always reached.
import { floatFor } from "../../backend/dtype.ts";
import { checkRange } from "../../errors.ts";
import { build } from "../elementwise/expression.ts";
import { converted, formulaOf } from "../elementwise/formula.ts";
import { scope } from "../handle.ts";
import type { Tensor } from "../tensor.ts";
import { constant, reshape } from "./layout.ts";
import { extreme, keeping, mean, type ReduceOptions, type Reduction, sum } from "./reductions.ts";

/** The options of `variance` and `std`. */
export interface VarianceOptions extends ReduceOptions {
  /** Divides by n − correction. Default 1; 0 gives the population figure. */
  correction?: number;
}

/** The options of `norm`. */
export interface VectorNormOptions extends ReduceOptions {
  /** The power: 0 counts the non-zero entries, and Infinity takes the largest magnitude. Default 2. */
  p?: number;
}

/** Values of a size between this and its inverse can be squared and summed as they are. */
const ORDINARY = 2 ** 30;

const unitFrom = formulaOf("norm", (peak, ordinary, limit) => {
  const extreme = peak.gt(ordinary).or(peak.mul(ordinary).lt(1));
  return build("where", extreme.and(peak.gt(0)).and(peak.isFinite()), peak.clamp(limit.pow(-1), limit), 1);
});

/** A constant to divide the floats `x` by, with the reduced axes kept: their largest size, or 1 if that is `ordinary`. */
export function unitOf(x: Tensor, plan: Reduction, ordinary = ORDINARY): Tensor {
  if (plan.count === 0) return constant(x, plan.kept, 1);
  // A GPU need not divide accurately by anything greater.
  const limit = x.dtype === "float64" ? 2 ** 1022 : 2 ** 126;
  return unitFrom(extreme("max", x.detach().abs(), keeping(plan)), ordinary, limit);
}

const distanceAbove = formulaOf("variance", (x, least) => {
  const wrapped = x.sub(least);
  return build("where", wrapped.lt(0), wrapped.add(2 ** 32), wrapped);
});

/** Floats with the spread of `x`. Integers are first moved towards 0, where floats hold them exactly. */
function asFloats(x: Tensor, plan: Reduction): Tensor {
  const shifts = x.dtype === "int32" && plan.count > 0;
  return shifts ? distanceAbove(x, extreme("min", x, keeping(plan))) : converted(x, floatFor(x.dtype));
}

const squaredDistance = formulaOf("variance", (x, centre) => x.sub(centre).square());

export function variance(x: Tensor, plan: Reduction<VarianceOptions>): Tensor {
  const correction = checkRange(plan.operation, "correction", plan.options.correction ?? 1, 0);
  return scope(() => {
    const values = asFloats(x, plan);
    const population = mean(squaredDistance(values, mean(values, keeping(plan))), plan);
    return correction === 0 ? population : population.mul(plan.count / Math.max(0, plan.count - correction));
  });
}

// At zero, where a root's slope is infinite, these have gradient 0.
const safeSqrt = formulaOf("sqrt", (x) => build("where", x.eq(0), 0, x.sqrt()));
const safePower = formulaOf("norm", (x, p) => build("where", x.eq(0), 0, x.abs().pow(p)));

export function std(x: Tensor, plan: Reduction<VarianceOptions>): Tensor {
  return scope(() => {
    const values = asFloats(x, plan);
    const unit = unitOf(values, plan);
    return safeSqrt(variance(values.div(unit), plan)).mul(reshape(unit, plan.shape));
  });
}

const scaledSquare = formulaOf("norm", (x, unit) => x.div(unit).square());

/** A norm as a product, whose two factors are finite if the values are, even where it would overflow. */
export function normInUnits(x: Tensor, plan: Reduction<VectorNormOptions>): [norm: Tensor, unit: Tensor] {
  const p = checkRange("norm", "p", plan.options.p ?? 2, 0);
  const values = converted(x, floatFor(x.dtype));
  const one = () => constant(values, plan.shape, 1);
  if (p === 0 || plan.count === 0) return [sum(values.ne(0), plan, values.dtype), one()];
  if (p === Infinity) return [extreme("max", values.abs(), plan), one()];
  const unit = unitOf(values, plan, p === 1 || p === 2 ? ORDINARY : 1);
  const norm = () => {
    if (p === 1) return sum(values.div(unit).abs(), plan);
    if (p === 2) return safeSqrt(sum(scaledSquare(values, unit), plan));
    return safePower(sum(safePower(values.div(unit), p), plan), 1 / p);
  };
  return [norm(), reshape(unit, plan.shape)];
}

export function norm(x: Tensor, plan: Reduction<VectorNormOptions>): Tensor {
  return scope(() => {
    const [norm, unit] = normInUnits(x, plan);
    return norm.mul(unit);
  });
}
