// Data sets made from other data sets. None copies an observation until it is used.
import type { TypedArray } from "../backend/dtype.ts";
import { checkChoice, checkCount, checkFunction, checkOptions, describe, fail, unlessMapped } from "../errors.ts";
import { isA, isPlainObject } from "../realms.ts";
import { checkTensor, isTensor } from "../tensor/handle.ts";
import type { Indices } from "../tensor/ops/indexing.ts";
import { permutation, type Rng, rngFrom, uniformNumbers } from "../tensor/random.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, keysOf } from "../tree/node.ts";
import { batch } from "./batching.ts";
import { groupIndices } from "./labels.ts";
import {
  after,
  type BatchOf,
  checkIndices,
  type DataSet,
  fetchBatch,
  fetchOne,
  type IsColumns,
  itemsOf,
  LazyData,
  match,
  numObs,
  type ObservationOf,
  range,
  rowsOf,
  together,
} from "./observations.ts";

/**
 * Part of a data set, in the same form: a tensor stays a tensor, and a tuple a tuple.
 * @internal
 */
export type ViewOf<Data> = Data extends Tensor | TypedArray ? Data
  : Data extends ReadonlyMap<infer K, infer V> ? Map<K, ViewOf<V>>
  : Data extends readonly (infer Item)[]
    ? IsColumns<Data> extends true ? { -readonly [K in keyof Data]: ViewOf<Data[K]> } : Item[]
  : Data extends DataSet<infer Observation, unknown> ? LazyData<Observation, BatchOf<Data>>
  : { -readonly [K in keyof Data]: ViewOf<Data[K]> };

/** The option of whatever draws at random. */
export interface RngOption {
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
}

/** The indices have been checked. */
export function viewOf<Data>(data: Data, indices: Int32Array): ViewOf<Data> {
  return match<unknown>(data, {
    tensor: (x) => rowsOf(x, indices),
    list: (list) => itemsOf(list, indices),
    custom: (set) =>
      new LazyData(
        indices.length,
        set,
        (i) => fetchOne(set, indices[i]),
        (several) => fetchBatch(set, several.map((i) => indices[i])),
      ),
    columns: (columns, assemble) => assemble(columns.map((column) => viewOf(column, indices))),
  }) as ViewOf<Data>;
}

function alongAxis(operation: string, data: unknown, axis: number): LazyData<Tensor, Tensor> {
  const x = checkTensor(operation, data, "a tensor, as an axis was given");
  const along = checkAxis(operation, axis, x.shape);
  return new LazyData(
    x.shape[along],
    x,
    (i) => x.slice(...Array(along).fill(null), i),
    (indices) => x.take(indices, along),
  );
}

/** The observations at `indices` (default all), as a data set of the same form. */
export function obsView<const Data>(data: Data, indices?: Indices | null): ViewOf<Data>;
/** A tensor as a data set whose observations lie along `axis`. A batch keeps that axis in its place. */
export function obsView(
  data: Tensor,
  ...rest: [indices: Indices | null | undefined, options: { axis: number }] | [options: { axis: number }]
): LazyData<Tensor, Tensor>;
export function obsView(data: unknown, ...rest: unknown[]): unknown {
  const { axis } = checkOptions("obsView", (isPlainObject(rest.at(-1)) ? rest.pop() : {}) as { axis?: number }, [
    "axis",
  ]);
  const source = axis === undefined || (axis === 0 && !isTensor(data)) ? data : alongAxis("obsView", data, axis);
  const count = numObs(source);
  return viewOf(
    source,
    rest[0] === undefined || rest[0] === null ? range(0, count) : checkIndices("obsView", rest[0] as Indices, count),
  );
}

/** The observations in one fixed random order. */
export function shuffleObs<const Data>(data: Data, options: RngOption = {}): ViewOf<Data> {
  return viewOf(
    data,
    permutation(numObs(data), rngFrom("shuffleObs", checkOptions("shuffleObs", options, ["rng"]).rng)),
  );
}

/** One observation at random. */
export function randObs<const Data>(data: Data, options?: RngOption): ObservationOf<Data>;
/** A batch of `count` observations, drawn with replacement. */
export function randObs<const Data>(data: Data, count: number, options?: RngOption): BatchOf<Data>;
export function randObs(data: unknown, ...rest: unknown[]): unknown {
  rest[0] = unlessMapped(arguments, rest[0], undefined);
  const { rng } = checkOptions("randObs", (isPlainObject(rest.at(-1)) ? rest.pop() : {}) as RngOption, ["rng"]);
  const available = numObs(data) || fail("randObs", "the data set is empty");
  const count = checkCount("randObs", "count", rest[0] ?? 1, 0);
  const indices = Int32Array.from(uniformNumbers(count, rngFrom("randObs", rng)), (chance) => chance * available);
  return rest[0] === undefined ? fetchOne(data, indices[0]) : fetchBatch(data, indices);
}

/** `f` of each observation, which is given one at a time. A batch is the array of its results. */
export function mapObs<const Data, Result>(
  f: (observation: Awaited<ObservationOf<Data>>) => Result,
  data: Data,
  options: { batched: "never" },
): LazyData<Result>;
/** `f` of whatever is fetched: an observation or a batch, or with `batched: "always"`, only ever a batch. */
export function mapObs<const Data, Result>(
  f: (fetched: BatchOf<Data>) => Result,
  data: Data,
  options: { batched: "always" },
): LazyData<ObservationOf<Result>, Result>;
/** `f` of whatever is fetched, which is one observation or a batch of them. */
export function mapObs<const Data, Result>(
  f: (fetched: Awaited<ObservationOf<Data>>) => Result,
  data: Data,
  options?: { batched?: "auto" },
): LazyData<Result, Result>;
export function mapObs(f: (fetched: never) => unknown, data: unknown, options: { batched?: string } = {}): unknown {
  checkFunction("mapObs", "the first argument", f);
  const batched = checkChoice("mapObs", "batched", checkOptions("mapObs", options, ["batched"]).batched ?? "auto", [
    "auto",
    "never",
    "always",
  ]);
  const apply = (fetched: unknown) => after(fetched, f as (value: unknown) => unknown);
  const several = (indices: Int32Array) => apply(fetchBatch(data, indices));
  const one = (i: number) =>
    batched === "always" ? after(several(Int32Array.of(i)), (result) => fetchOne(result, 0)) : apply(fetchOne(data, i));
  return new LazyData(numObs(data), data, one, batched === "never" ? undefined : several);
}

function judgeEach<Data, T>(operation: string, f: (observation: ObservationOf<Data>) => T, data: Data): T[] {
  checkFunction(operation, "the first argument", f);
  return Array.from({ length: numObs(data) }, (_, i) => {
    const observation = fetchOne(data, i);
    if (isA("Promise", observation)) fail(operation, "the data set is async; pick by index with obsView");
    const answer = f(observation as ObservationOf<Data>);
    if (isA("Promise", answer)) fail(operation, `the function returned ${describe(answer)}`);
    return (isTensor(answer) ? answer.item() : answer) as T;
  });
}

/** The observations for which `keep` is true, or a scalar tensor that is. */
export function filterObs<const Data>(keep: (observation: ObservationOf<Data>) => unknown, data: Data): ViewOf<Data> {
  const answers = judgeEach("filterObs", keep, data);
  return viewOf(data, range(0, answers.length).filter((i) => answers[i]));
}

/** For each value of `keyOf`, the observations that give it. A scalar tensor counts as its number. */
export function groupObs<const Data, Key>(
  keyOf: (observation: ObservationOf<Data>) => Key,
  data: Data,
): Map<Key extends Tensor ? number : Key, ViewOf<Data>> {
  const groups = groupIndices(judgeEach("groupObs", keyOf, data) as (Key extends Tensor ? number : Key)[]);
  return new Map(Array.from(groups, ([key, indices]) => [key, viewOf(data, Int32Array.from(indices))]));
}

/** Makes a batch of `items` in the form in which `like` gives its own. */
function batchLike(like: unknown, items: unknown[]): unknown {
  return match<unknown>(like, {
    tensor: () => batch(items),
    list: (list) => Array.isArray(list) ? items : (list.constructor as typeof Float64Array).from(items as number[]),
    custom: () => items,
    columns: (columns, assemble) =>
      assemble(
        columns.map((column, i) =>
          batchLike(column, items.map((item) => childOf(item as object, keysOf(like as object)[i])))
        ),
      ),
  });
}

/** Several data sets of one form, one after another. */
export function joinObs<const Data>(
  first: Data,
  ...rest: NoInfer<ViewOf<Data> | Data>[]
): LazyData<ObservationOf<Data>, BatchOf<Data>>;
export function joinObs(...parts: unknown[]): unknown {
  let total = 0;
  const starts = parts.map((part) => (total += numObs(part)) - numObs(part));
  const one = (index: number) => {
    const part = starts.findLastIndex((start) => start <= index);
    return fetchOne(parts[part], index - starts[part]);
  };
  // A batch from the first part, however small, shows what form a batch takes.
  const several = (indices: Int32Array) =>
    after(
      fetchBatch(parts[0], range(0, 0)),
      (empty) =>
        indices.length === 0 ? empty : after(together(Array.from(indices, one)), (items) => batchLike(empty, items)),
    );
  return new LazyData(total, parts, one, several);
}

/** The options of `slidingWindow`. */
export interface WindowOptions {
  /** Observations in a window. */
  size: number;
  /** From the start of one window to that of the next. Default 1. */
  stride?: number;
  /** For a tensor, the axis to slide along. Default 0. */
  axis?: number;
}

/** A data set whose observations are the full windows of `data`, from its start. A batch is an array of windows. */
export function slidingWindow<const Data>(data: Data, options: WindowOptions): LazyData<BatchOf<Data>> {
  const { size, stride = 1, axis } = checkOptions("slidingWindow", options, ["size", "stride", "axis"]);
  const source = axis ? alongAxis("slidingWindow", data, axis) : data;
  const count = numObs(source);
  if (checkCount("slidingWindow", "size", size) > count) {
    fail("slidingWindow", `a window of ${size} does not fit ${count} observations`);
  }
  const windows = Math.floor((count - size) / checkCount("slidingWindow", "stride", stride)) + 1;
  return new LazyData(windows, source, (i) => fetchBatch(source, range(i * stride, i * stride + size)));
}
