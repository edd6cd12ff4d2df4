// Putting observations together, and taking them apart.
import { checkCount, checkOptions, describe, fail, refuseSecond, showList, unlessMapped } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { tensor, type TensorLike } from "../tensor/create.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { stack, unstack } from "../tensor/ops/slicing.ts";
import { type Axes, checkAxes, checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, hasChild, isContainer, keysOf, plainCopy } from "../tree/node.ts";
import { type BatchOf, fetchBatch, fetchOne, numObs, type ObservationOf, range } from "./observations.ts";

/**
 * What `batch` makes of observations: tensors of whatever is numeric, in the observations' own structure.
 * @internal
 */
export type Collated<Observation> = Observation extends Tensor | number | boolean | ArrayBufferView ? Tensor
  : Observation extends ReadonlyMap<infer K, infer V> ? Map<K, Collated<V>>
  : Observation extends readonly unknown[]
    ? Observation extends TensorLike ? Tensor : { -readonly [K in keyof Observation]: Collated<Observation[K]> }
  : Observation extends object ? { -readonly [K in keyof Observation]: Collated<Observation[K]> }
  : Observation[];

export function asTensor(values: Tensor | TensorLike): Tensor {
  return isTensor(values) ? values : tensor(values);
}

/** Whether a value is a number or evenly nested arrays of them, rather than a tuple such as `[features, label]`. */
function isNumeric(value: unknown): boolean {
  if (!Array.isArray(value)) return typeof value === "number" || typeof value === "boolean";
  return value.every((item) => isNumeric(item) && item.length === value[0].length);
}

function collate(items: readonly unknown[]): unknown {
  const [first] = items;
  if (isTensor(first)) return stack(items as Tensor[]);
  if (isNumeric(first) || ArrayBuffer.isView(first)) return tensor(items as TensorLike);
  if (!isContainer(first)) return [...items];
  const keys = keysOf(first);
  const odd = items.findIndex((item) =>
    Object(item) !== item || keysOf(item!).length !== keys.length || !keys.every((key) => hasChild(item!, key))
  );
  if (odd >= 0) fail("batch", `observation ${odd} does not have the parts of the first, ${showList(keys)}`);
  return plainCopy(first, keys, keys.map((key) => collate(items.map((item) => childOf(item as object, key)))));
}

/**
 * Stacks observations on a new first axis, part by part for tuples, records and Maps. Strings stay in arrays.
 *
 * ```ts
 * batch([{ a: [1, 2], b: 3 }, { a: [4, 5], b: 6 }]); // { a: [2, 2], b: [2] }
 * ```
 */
export function batch<Observation>(items: Iterable<Observation>): Collated<Observation> {
  const list = Symbol.iterator in Object(items) ? [...items] : [];
  if (list.length === 0) fail("batch", `expected at least one observation, got ${describe(items)}`);
  return scope(() => collate(list)) as Collated<Observation>;
}

/** The observations of a batch, as an array: the inverse of `batch`. */
export function unbatch<const Data>(data: Data): ObservationOf<Data>[] {
  refuseSecond("unbatch", arguments, "unstack takes an axis");
  return (isTensor(data)
    ? unstack(data)
    : Array.from({ length: numObs(data) }, (_, i) => fetchOne(data, i))) as ObservationOf<Data>[];
}

/** Pads the end of a tensor's `axes` (default all) with `value` (default 0) up to `length`. It never truncates. */
export function rpad(x: Tensor, length: number, value?: number, options?: { axes?: Axes }): Tensor;
/** Pads the end of a list with `value` (default 0) up to `length`. It never truncates. */
export function rpad<Item>(list: readonly Item[], length: number, value?: Item): Item[];
export function rpad(
  x: Tensor | readonly unknown[],
  length: number,
  value: unknown = 0,
  options: { axes?: Axes } = {},
): unknown {
  const missing = (present: number) => Math.max(0, checkCount("rpad", "the length", length, 0) - present);
  if (Array.isArray(x)) return x.concat(Array(missing(x.length)).fill(value));
  const padded = checkTensor("rpad", x);
  const axes = checkAxes("rpad", checkOptions("rpad", options, ["axes"]).axes, padded.shape);
  return padded.pad(padded.shape.map((present, axis) => [0, axes.includes(axis) ? missing(present) : 0] as const), {
    value: value as number,
  });
}

/** N sequences `[T, ...]` of any lengths as one tensor `[N, longest, ...]`, their ends padded with `pad` (default 0). */
export function batchSequence(sequences: readonly (Tensor | TensorLike)[], pad = 0): Tensor {
  pad = unlessMapped(arguments, pad, 0);
  if (!Array.isArray(sequences) || sequences.length === 0) {
    fail("batchSequence", `expected at least one sequence, got ${describe(sequences)}`);
  }
  return scope(() => {
    const tensors = sequences.map(asTensor);
    const longest = tensors.reduce((a, b) => numObs(b) > numObs(a) ? b : a);
    const [length, ...rest] = longest.shape;
    const shaped = (x: Tensor) => numObs(x) === 0 ? x.reshape([0, ...rest]).cast(longest.dtype) : x;
    return stack(tensors.map((x) => rpad(shaped(x), length, pad, { axes: 0 })));
  });
}

/** The same as a list with a batch `[N, ...]` for each time step, as a `Recur` takes them. */
export function batchSeq(sequences: readonly (Tensor | TensorLike)[], pad = 0): Tensor[] {
  pad = unlessMapped(arguments, pad, 0);
  return scope(() => unstack(batchSequence(sequences, pad), 1));
}

/** A function that adds an axis of length 1 at `axis`, for use in a Chain. */
export function unsqueeze(options: { axis: number }): (x: Tensor) => Tensor;
/** `x` with an axis of length 1 at `axis` (default 0). */
export function unsqueeze(x: Tensor | TensorLike, axis?: number | { axis: number }): Tensor;
export function unsqueeze(x: Tensor | TensorLike | { axis: number }, axis: number | { axis: number } = 0): unknown {
  axis = unlessMapped(arguments, axis, 0);
  if (isPlainObject(x)) return (input: Tensor) => unsqueeze(input, x as { axis: number });
  return scope(() =>
    asTensor(x as Tensor).unsqueeze(typeof axis === "number" ? axis : checkOptions("unsqueeze", axis, ["axis"]).axis)
  );
}

/** The options of `chunk`. */
export interface ChunkOptions {
  /** The size of every part but the last, or a list of sizes that add up to the whole. */
  size?: number | readonly number[];
  /** For a tensor, the axis to cut. Default 0. */
  axis?: number;
  /** With part ids, how many parts there are. The default is one more than the last id. */
  parts?: number;
}

function chunkSizes(
  length: number,
  by: number | ArrayLike<number> | undefined,
  { size, parts }: ChunkOptions,
): readonly number[] {
  if ((by === undefined) === (size === undefined)) {
    fail("chunk", "expected one of a number of parts, part ids, or { size }");
  }
  if (typeof by === "object") {
    const ids = Array.from(by);
    const sizes = Array(checkCount("chunk", "parts", parts ?? (ids.at(-1) ?? -1) + 1, 0)).fill(0);
    if (ids.length !== length || !ids.every((id, i) => id in sizes && id >= (ids[i - 1] ?? 0))) {
      fail("chunk", `expected ${length} part ids in order, from 0 to ${sizes.length - 1}, got ${describe(ids)}`);
    }
    for (const id of ids) sizes[id]++;
    return sizes;
  }
  if (typeof size === "object") {
    const total = size.reduce((sum, part) => sum + checkCount("chunk", "a size", part, 0), 0);
    return total === length ? size : fail("chunk", `the sizes add up to ${total}, not ${length}`);
  }
  const each = by === undefined
    ? checkCount("chunk", "size", size)
    : Math.max(1, Math.ceil(length / checkCount("chunk", "the number of parts", by)));
  return Array.from({ length: Math.ceil(length / each) }, (_, i) => Math.min(each, length - i * each));
}

/**
 * Cuts a tensor or any data set into runs: into a number of parts of ⌈n / parts⌉ (so perhaps fewer), into parts of
 * a `size`, or by a sorted list with each observation's part id.
 *
 * ```ts
 * chunk(arange(10), 3); // 4, 4 and 2 long
 * chunk(zeros([3, 4]), { size: 2, axis: 1 });
 * ```
 */
export function chunk<const Data>(
  data: Data,
  by: number | ArrayLike<number> | ChunkOptions,
  options: ChunkOptions = {},
): BatchOf<Data>[] {
  const settings = checkOptions("chunk", (isPlainObject(by) ? by : options) as ChunkOptions, ["size", "axis", "parts"]);
  const sizesFor = (length: number) => chunkSizes(length, isPlainObject(by) ? undefined : by as number, settings);
  if (isTensor(data) || settings.axis) {
    const x = checkTensor("chunk", data);
    const axis = checkAxis("chunk", settings.axis ?? 0, x.shape);
    return x.split(sizesFor(x.shape[axis]), axis) as BatchOf<Data>[];
  }
  let end = 0;
  return sizesFor(numObs(data)).map((size) => fetchBatch(data, range(end, end += size)) as BatchOf<Data>);
}
