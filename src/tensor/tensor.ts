import { type DType, DTYPES, isFloat, type TypedArray } from "../backend/dtype.ts";
import type { Op } from "../backend/program.ts";
import type { Shape, View } from "../backend/view.ts";
import { context } from "../context.ts";
import { checkChoice, checkOptions, fail, showList } from "../errors.ts";
import { type Device, deviceOf } from "./device.ts";
import { Arithmetic, type Derived } from "./elementwise/arithmetic.ts";
import type { Composite } from "./elementwise/composites.ts";
import { cast, elementwise, formulaOf, type Operand } from "./elementwise/formula.ts";
import { checkTensor, Handle, scope } from "./handle.ts";
import { countArguments, nameEquivalents } from "./misuse.ts";
import { assign } from "./ops/assign.ts";
import { requireAll } from "./ops/checks.ts";
import * as indexing from "./ops/indexing.ts";
import type { Indices, SortOptions, TopKOptions } from "./ops/indexing.ts";
import * as layout from "./ops/layout.ts";
import { matmul } from "./ops/matmul.ts";
import { pad, type Padding, type PadOptions } from "./ops/padding.ts";
import * as reductions from "./ops/reductions.ts";
import { type ReduceOptions, reduction } from "./ops/reductions.ts";
import { assignSlice, scatter, type ScatterOptions } from "./ops/scatter.ts";
import { roll, type Slice, slice, split } from "./ops/slicing.ts";
import { norm, std, variance, type VarianceOptions, type VectorNormOptions } from "./ops/spread.ts";
import { showTensor } from "./print.ts";
import { type Axes, checkAxis, sameShape } from "./shape.ts";
import { noteRead } from "./tape.ts";
import { awaitReadbacks } from "./transaction/readbacks.ts";

/** A tensor's values as plain JavaScript: one number for a scalar, and a level of arrays for each axis. */
export type NestedArray = number | NestedArray[];

/** How near counts as equal: within `atol + rtol · |other|`. */
export interface Tolerance {
  /** Default 1e-5. */
  rtol?: number;
  /** Default 1e-8. */
  atol?: number;
}

/** Making a typed array takes longer than a small kernel does, so `item` reads through this one. */
const ITEM = new Float64Array(1);

const squared = formulaOf("pow", (x) => x.pow(2));
const isClose = formulaOf(
  "allClose",
  (a, b, rtol, atol) => a.eq(b).or(a.sub(b).abs().le(b.abs().mul(rtol).add(atol)).and(b.isFinite())),
);

function modulo(x: Tensor, divisor: Operand): Tensor {
  const y = elementwise("mod", [x, divisor]);
  if (isFloat(y.dtype) || (typeof divisor === "number" && divisor !== 0)) return y;
  requireAll(
    typeof divisor === "number" ? layout.constant(x, [], 0, "bool") : divisor.ne(0),
    "mod: an integer cannot be divided by 0",
    y,
  );
  return y;
}

/**
 * An array of numbers with any number of axes, row-major. Every operation gives a new tensor, and only `assign`
 * and `assignSlice` change one. Make them with `tensor`, `zeros`, `randn` and the like.
 *
 * ```ts
 * const a = tensor([[1, 2], [3, 4]]);
 * console.log(a.matmul(a.T).add(1).sum(0));
 * ```
 */
export class Tensor extends Handle {
  /** Where the elements are. */
  get device(): Device {
    return deviceOf(this.backend.mapping?.base ?? this.backend);
  }

  /** The number in a tensor of one element. Throws on the GPU: use `await cpu(t)`. */
  item(): number {
    if (this.size !== 1) {
      fail("item", `expected one element, got shape ${showList(this.shape)}; use toArray() or data()`);
    }
    noteRead(this);
    return this.backend.readNow(this.view, ITEM)[0];
  }

  /** A flat, row-major copy of the values. Throws on the GPU: use `read`. */
  data(): TypedArray {
    noteRead(this);
    return this.backend.readNow(this.view);
  }

  /** A flat, row-major copy of the values as they are now, from any device. */
  async read(): Promise<TypedArray> {
    const reading = this.backend.read(this.view);
    await Promise.allSettled([reading, awaitReadbacks(this.backend)]);
    return reading;
  }

  /** The values as nested arrays of numbers; a boolean is 0 or 1. Throws on the GPU: use `await cpu(t)`. */
  toArray(): NestedArray {
    const values = this.data();
    const { shape } = this;
    let next = 0;
    const nest = (axis: number): NestedArray => {
      if (axis < shape.length) return Array.from({ length: shape[axis] }, () => nest(axis + 1));
      return values[next++];
    };
    return nest(0);
  }

  /** Lets `JSON.stringify` write the values as nested arrays. */
  toJSON(): NestedArray {
    return this.toArray();
  }

  /** The type, the shape and the values, with the middle of a large tensor left out. */
  override toString(): string {
    return showTensor(this);
  }

  /** What `console.log` shows. */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return showTensor(this);
  }

  /**
   * Gives this tensor new values, broadcast to its shape and converted to its type, and returns it. No other
   * tensor changes, nor any value that a pending backward pass needs.
   */
  assign(values: Tensor | number): this {
    assign(this, values);
    return this;
  }

  /**
   * As `assign`, for the part that `slice` would give. It costs only that part, unless another tensor, such as an earlier
   * slice, still shares this one's memory: then all is copied first, once.
   */
  assignSlice(slices: readonly Slice[], values: Tensor | number): this {
    assignSlice(this, slices, values);
    return this;
  }

  /** The same values as a constant: no gradient flows back through the result. */
  detach(): Tensor {
    return this.derive(this.view);
  }

  /** The values as `dtype`. Floats are truncated towards zero, and integers wrap round as in a typed array. */
  cast(dtype: DType): Tensor {
    return cast(this, checkChoice("cast", "the type", dtype, DTYPES));
  }

  /** Whether the two have one shape and all values within the tolerance. NaN equals nothing. */
  allClose(other: Tensor | number, tolerance?: Tolerance): boolean {
    const { rtol = 1e-5, atol = 1e-8 } = checkOptions("allClose", tolerance ?? {}, ["rtol", "atol"]);
    if (typeof other !== "number" && !sameShape(this.view.shape, checkTensor("allClose", other).view.shape)) {
      return false;
    }
    return scope(() => isClose(this, other, rtol, atol).all().item() === 1);
  }

  /** The matrix product, as in NumPy: `[..., m, k]` by `[..., k, n]` gives `[..., m, n]`, and a vector adds no axis. */
  matmul(other: Tensor): Tensor {
    return matmul(this, other);
  }

  /** The axes in reverse order: for a matrix, its transpose. */
  get T(): Tensor {
    return layout.transpose(this);
  }

  /** The axes in the given order (default reversed): axis `i` of the result is axis `order[i]` of this. */
  transpose(order?: readonly number[]): Tensor {
    return layout.transpose(this, order);
  }

  /** Exchanges two axes. */
  swapAxes(first: number, second: number): Tensor {
    const { shape } = this.view;
    return layout.swapAxes(this, checkAxis("swapAxes", first, shape), checkAxis("swapAxes", second, shape));
  }

  /** The same elements, row-major, in another shape. One length may be −1, for whatever fits. */
  reshape(shape: Shape): Tensor {
    return layout.reshape(this, shape);
  }

  /** Drops the given axes of length 1 (default all of them). */
  squeeze(axes?: Axes): Tensor {
    return layout.squeeze(this, axes);
  }

  /** Adds an axis of length 1, which is `axis` (default 0) of the result. */
  unsqueeze(axis?: number): Tensor {
    return layout.unsqueeze(this, axis);
  }

  /** Stretches axes of length 1, and adds leading ones, to reach `shape`. */
  broadcastTo(shape: Shape): Tensor {
    return layout.broadcastTo(this, shape);
  }

  /** Reverses the order along the given axes (default all). */
  flip(axes?: Axes): Tensor {
    return layout.flip(this, axes);
  }

  /** Repeats each entry `count` times along `axis`, as in NumPy; with no axis, the result is flat. */
  repeat(count: number, axis?: number): Tensor {
    return layout.repeat(this, count, axis);
  }

  /** Moves the entries `shift` places along `axis`, round the end; with no axis, in row-major order. */
  roll(shift: number, axis?: number): Tensor {
    return roll(this, shift, axis);
  }

  /** Surrounds the values with `value` (default 0), or in another `mode`, with more of themselves. */
  pad(padding: Padding, options?: PadOptions): Tensor {
    return pad(this, padding, options);
  }

  /** A part, chosen axis by axis: `a.slice(0, [2, 5], null)`. Axes that are not mentioned stay whole. */
  slice(...slices: Slice[]): Tensor {
    return slice(this, slices);
  }

  /** Cuts `axis` (default 0) into a number of equal parts, or into parts of the listed sizes. */
  split(parts: number | readonly number[], axis?: number): Tensor[] {
    return split(this, parts, axis);
  }

  /** The slices at `indices` along `axis` (default 0). The shape of `indices` takes the place of that axis. */
  take(indices: Indices, axis?: number): Tensor {
    return indexing.take(this, indices, axis);
  }

  /** Picks one element for each of `indices`, which has this rank, along `axis` (default −1). */
  takeAlong(indices: Indices, axis?: number): Tensor {
    return indexing.takeAlong(this, indices, axis);
  }

  /**
   * A copy with `values` added at `indices` along `axis` (default 0); repeated indices add up. A flat list names
   * slices, as in `take`; indices of this rank name elements, as in `takeAlong`.
   */
  scatterAdd(indices: Indices, values: Tensor | number, axis?: number): Tensor {
    return scatter("scatterAdd", this, indices, values, axis, { reduce: "sum" });
  }

  /** As `scatterAdd`, but the values take the place of what is there, or are joined to it by `reduce`. */
  scatter(indices: Indices, values: Tensor | number, axis?: number, options?: ScatterOptions): Tensor {
    return scatter("scatter", this, indices, values, axis, options);
  }

  /** The entries where the booleans `mask`, in the shape of the first axes, are true: `[count, ...rest]`. Throws on the GPU. */
  filter(mask: Tensor): Tensor {
    return indexing.filter(this, mask);
  }

  /** The int32 coordinates of the elements that are not 0, as `[count, rank]`. Throws on the GPU. */
  nonzero(): Tensor {
    return indexing.nonzero(this);
  }

  /** Zeroes what lies above a diagonal (default 0, the main one) of the last two axes. */
  tril(diagonal?: number): Tensor {
    return indexing.triangle(this, "tril", diagonal);
  }

  /** Zeroes what lies below a diagonal (default 0, the main one) of the last two axes. */
  triu(diagonal?: number): Tensor {
    return indexing.triangle(this, "triu", diagonal);
  }

  /** The values in rising order along `axis` (default −1). NaN counts as largest. */
  sort(axis?: number, options?: SortOptions): Tensor {
    return indexing.sort(this, axis, options);
  }

  /** The int32 positions that would sort `axis` (default −1). Equal values keep their order. */
  argsort(axis?: number, options?: SortOptions): Tensor {
    return indexing.argsort(this, axis, options);
  }

  /** The `k` largest values along the last axis, largest first, and their int32 positions. */
  topK(k: number, options?: TopKOptions): [values: Tensor, indices: Tensor] {
    return indexing.topK(this, k, options);
  }

  /** The total over `axes` (default all). Integers and booleans give int32, and throw if that overflows. */
  sum(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.sum(this, reduction("sum", this, axes, options));
  }

  /** The average over `axes` (default all), as a float. */
  mean(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.mean(this, reduction("mean", this, axes, options));
  }

  /** The product over `axes` (default all). Integers and booleans give int32, and throw if that overflows. */
  prod(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.prod(this, reduction("prod", this, axes, options));
  }

  /** The largest value over `axes` (default all), keeping NaN. Ties share the gradient. */
  max(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.extreme("max", this, reduction("max", this, axes, options));
  }

  /** The smallest value over `axes` (default all), keeping NaN. Ties share the gradient. */
  min(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.extreme("min", this, reduction("min", this, axes, options));
  }

  /** The int32 position of the first largest value along one axis, or with none, among all elements. */
  argmax(axis?: number | null | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.argExtreme("argmax", this, reduction("argmax", this, axis, options));
  }

  /** The int32 position of the first smallest value along one axis, or with none, among all elements. */
  argmin(axis?: number | null | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.argExtreme("argmin", this, reduction("argmin", this, axis, options));
  }

  /** The sample variance over `axes` (default all). */
  variance(axes?: Axes | VarianceOptions, options?: VarianceOptions): Tensor {
    return variance(this, reduction("variance", this, axes, options, "correction"));
  }

  /** The sample standard deviation over `axes` (default all). */
  std(axes?: Axes | VarianceOptions, options?: VarianceOptions): Tensor {
    return std(this, reduction("std", this, axes, options, "correction"));
  }

  /** The Euclidean length over `axes` (default all), or another p-norm. Its gradient at zero is 0. */
  norm(axes?: Axes | VectorNormOptions, options?: VectorNormOptions): Tensor {
    return norm(this, reduction("norm", this, axes, options, "p"));
  }

  /** ln Σ eˣ over `axes` (default all), without overflow. */
  logSumExp(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.logSumExp(this, reduction("logSumExp", this, axes, options));
  }

  /** Whether any value over `axes` (default all) is not 0. */
  any(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.anyOrAll("any", this, reduction("any", this, axes, options));
  }

  /** Whether no value over `axes` (default all) is 0. */
  all(axes?: Axes | ReduceOptions, options?: ReduceOptions): Tensor {
    return reductions.anyOrAll("all", this, reduction("all", this, axes, options));
  }

  /** The running total along `axis`; with no axis, the result is flat. */
  cumsum(axis?: number): Tensor {
    return reductions.cumsum(this, axis);
  }

  /** The running product along `axis`; with no axis, the result is flat. */
  cumprod(axis?: number): Tensor {
    return reductions.cumprod(this, axis);
  }

  /** An untracked tensor of `view`. Operations make their results with this, and so need not import the class. @internal */
  derive(view: View): Tensor {
    context.tracer?.noteView(view, this);
    return new Tensor(view);
  }

  /** Another handle on the same values and the same variable. A `manual` one belongs to no scope. @internal */
  alias(manual = false): Tensor {
    const alias = new Tensor(this.view, manual);
    alias.variable = this.variable;
    return alias;
  }

  /** @internal */
  protected apply(op: Op | Composite | Derived, ...others: Operand[]): Tensor {
    if (op === "mod") return scope(() => modulo(this, others[0]));
    return op === "pow" && others[0] === 2 ? squared(this) : elementwise(op, [this, ...others]);
  }
}

countArguments(Arithmetic.prototype);
countArguments(Tensor.prototype);
nameEquivalents(Tensor.prototype);
