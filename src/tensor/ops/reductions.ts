// Operations that collapse axes.
import type { Reducer } from "../../backend/contract.ts";
import { type DType, floatFor, isFloat } from "../../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkOptions, fail, showList } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { build } from "../elementwise/expression.ts";
import { cast, chain, converted, formulaOf } from "../elementwise/formula.ts";
import { isTensor, scope } from "../handle.ts";
import { type Axes, checkAxes, checkAxis, linesOf, sameShape } from "../shape.ts";
import { recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { checkNotWrapped } from "./checks.ts";
import { broadcastTo, constant, flip, reshape } from "./layout.ts";
import { concat, narrow, split } from "./slicing.ts";

/** The option that every reduction takes. */
export interface ReduceOptions {
  /** Leaves each reduced axis in place with length 1. Default false. */
  keepDims?: boolean;
}

/** A reduction's checked arguments. */
export interface Reduction<Options = ReduceOptions> {
  readonly operation: string;
  readonly axes: readonly number[];
  /** The number of elements behind each result. */
  readonly count: number;
  /** The result's shape with the reduced axes kept, and as the caller wants it. */
  readonly kept: Shape;
  readonly shape: Shape;
  readonly options: Options;
}

/** The options may stand in place of the axes. */
export function reduction<Options extends ReduceOptions>(
  operation: string,
  x: Tensor,
  axesOrOptions: Axes | Options | undefined,
  maybeOptions?: Options,
  ...extra: (keyof Options)[]
): Reduction<Options> {
  if (isTensor(axesOrOptions) && (operation === "max" || operation === "min")) {
    fail(operation, `expected axes, got a tensor; to compare two tensors, use ${operation}imum`);
  }
  if (typeof maybeOptions === "number") {
    fail(
      operation,
      `expected axes and then options, got the number ${maybeOptions} second; several axes go in an array`,
    );
  }
  const optionsFirst = isPlainObject(axesOrOptions) && maybeOptions === undefined;
  const from = x.view.shape;
  const given = optionsFirst ? axesOrOptions as Options : maybeOptions;
  const options = given === undefined ? {} as Options : checkOptions(operation, given, ["keepDims", ...extra]);
  const axes = checkAxes(operation, optionsFirst ? null : axesOrOptions as Axes, from);
  const kept = from.map((length, axis) => axes.includes(axis) ? 1 : length);
  const shape = options.keepDims ? kept : from.filter((_, axis) => !axes.includes(axis));
  return { operation, axes, count: sizeOf(axes.map((axis) => from[axis])), kept, shape, options };
}

export const keeping = (plan: Reduction): Reduction => ({ ...plan, shape: plan.kept });

/** Reduces each run of neighbouring axes in one pass, innermost first. */
function collapse(
  reducer: Reducer,
  x: Tensor,
  { axes, shape }: Pick<Reduction, "axes" | "shape">,
  dtype: DType,
): Tensor {
  if (context.tracer) {
    return context.tracer.note(
      "reduce",
      () => collapse(reducer, x, { axes, shape }, dtype),
      reducer,
      x,
      axes,
    );
  }
  let y = x;
  let last = axes.length - 1;
  do {
    let first = last;
    while (first > 0 && axes[first - 1] === axes[first] - 1) first--;
    const { view } = y;
    const previous = y;
    const lines = last < 0 ? { outer: 1, length: 1, inner: view.size } : linesOf(view.shape, axes[first], axes[last]);
    const left = first > 0 ? view.shape.filter((_, axis) => axis < axes[first] || axis > axes[last]) : shape;
    y = x.derive(new View(x.backend.reduce(reducer, view, lines, dtype), left));
    if (previous !== x) previous.release();
    last = first - 1;
  } while (last >= 0);
  return y;
}

const countingType = (dtype: DType) => isFloat(dtype) ? dtype : "int32";

export function sum(
  x: Tensor,
  plan: Pick<Reduction, "axes" | "kept" | "shape">,
  dtype: DType = countingType(x.dtype),
): Tensor {
  const { shape } = x.view;
  return recorded(collapse("sum", x, plan, dtype), [x], [], (g) => [broadcastTo(reshape(g, plan.kept), shape)]);
}

/** Undoes a broadcast from `shape`. It may return `x` itself. */
export function sumTo(x: Tensor, shape: Shape): Tensor {
  const from = x.view.shape;
  const added = from.length - shape.length;
  if (sameShape(from, shape)) return x;
  const axes: number[] = [];
  const kept = from.map((_, axis) => axis < added ? 1 : shape[axis - added]);
  for (let axis = 0; axis < from.length; axis++) if (kept[axis] !== from[axis]) axes.push(axis);
  return sum(x, { axes, kept, shape });
}

export function mean(x: Tensor, plan: Reduction): Tensor {
  const { shape } = x.view;
  const y = collapse("mean", x, plan, floatFor(x.dtype));
  return recorded(y, [x], [], (g) => [broadcastTo(reshape(g.div(plan.count), plan.kept), shape)]);
}

function checkNotEmpty(x: Tensor, { operation, count }: Reduction): void {
  if (count === 0) fail(operation, `there is no answer along an empty axis of ${showList(x.shape)}`);
}

/** 1 where `x` is the extreme, or NaN. */
export const attains: (x: Tensor, extreme: Tensor) => Tensor = formulaOf(
  "max",
  (x, extreme) => build("where", x.eq(extreme).or(x.isNaN()), 1, 0),
);

/** Ties share the gradient equally. */
export function extreme(reducer: "max" | "min", x: Tensor, plan: Reduction): Tensor {
  checkNotEmpty(x, plan);
  const y = collapse(reducer, x, plan, x.dtype);
  return recorded(y, [x], [x, y], (g, [x, y]) => {
    const winners = attains(x.detach(), reshape(y.detach(), plan.kept));
    return [chain(winners, reshape(g, plan.kept).div(sum(winners, keeping(plan))))];
  });
}

export function argExtreme(reducer: "argmax" | "argmin", x: Tensor, plan: Reduction): Tensor {
  if (plan.axes.length !== 1 && plan.axes.length !== x.rank) fail(reducer, "expected one axis, or none for all");
  checkNotEmpty(x, plan);
  return collapse(reducer, x, plan, "int32");
}

/** Multiplies halves until one entry is left, so that derivatives of any order are right at zeros too. */
export function prod(x: Tensor, plan: Reduction): Tensor {
  if (context.tracer) return context.tracer.note("reduce", () => prod(x, plan), "prod", x, plan.axes);
  const dtype = countingType(x.dtype);
  if (plan.count === 0) return constant(x, plan.shape, 1, dtype);
  return scope(() => {
    let y = converted(x, dtype);
    for (const axis of plan.axes) {
      for (let length = y.view.shape[axis]; length > 1; length = y.view.shape[axis]) {
        const [a, b, odd] = split(y, [length >> 1, length >> 1, length & 1], axis);
        y = concat([a.mul(b), odd], axis);
      }
    }
    const product = reshape(y, plan.shape);
    if (dtype === "int32") checkNotWrapped("prod", product, prod(converted(x, "float32"), plan));
    return product;
  });
}

const finiteOrZero = formulaOf("logSumExp", (x) => build("where", x.isFinite(), x, 0));
const shiftedExp = formulaOf("logSumExp", (x, peak) => x.sub(peak).exp());

export function logSumExp(x: Tensor, plan: Reduction): Tensor {
  if (plan.count === 0) return constant(x, plan.shape, -Infinity, floatFor(x.dtype));
  return scope(() => {
    const values = converted(x, floatFor(x.dtype));
    const peak = finiteOrZero(extreme("max", values.detach(), keeping(plan)));
    return sum(shiftedExp(values, peak), plan).log().add(reshape(peak, plan.shape));
  });
}

export function anyOrAll(operation: "any" | "all", x: Tensor, plan: Reduction): Tensor {
  if (plan.count === 0) return constant(x, plan.shape, Number(operation === "all"), "bool");
  return scope(() => collapse(operation === "any" ? "max" : "min", converted(x, "bool"), plan, "bool"));
}

export function cumsum(x: Tensor, axis?: number): Tensor {
  if (context.tracer) return context.tracer.note("cumsum", cumsum, x, axis);
  const { view } = x;
  const from = view.shape;
  const shape = axis === undefined ? [view.size] : from;
  const along = checkAxis("cumsum", axis ?? 0, shape);
  const y = x.derive(new View(x.backend.cumsum(view, linesOf(shape, along), countingType(x.dtype)), shape));
  return recorded(y, [x], [], (g) => [reshape(flip(cumsum(flip(g, along), along), along), from)]);
}

/** Doubles the span of each product until it reaches the start. Nothing is divided, so derivatives are right at zeros. */
export function cumprod(x: Tensor, axis?: number): Tensor {
  return scope(() => {
    const factors = cast(axis === undefined ? reshape(x, [-1]) : x, countingType(x.dtype));
    const along = checkAxis("cumprod", axis ?? 0, factors.shape);
    const length = factors.shape[along];
    let y = factors;
    for (let span = 1; span < length; span *= 2) {
      // A zero stays zero, even if the factors after it overflow by themselves.
      const longer = chain(narrow(y, along, 0, length - span), narrow(y, along, span, length - span));
      y = concat([narrow(y, along, 0, span), longer], along);
    }
    if (isFloat(y.dtype)) return spoiltZeros(y, cumsum(factors.detach().mul(0), along));
    checkNotWrapped("cumprod", y, cumprod(converted(x, "float32"), axis));
    return y;
  });
}

/** But 0 times NaN or an infinite factor is NaN, as `taint` is from there on. */
const spoiltZeros = formulaOf("cumprod", (y, taint) => build("where", y.eq(0).and(taint.isNaN()), taint, y));
