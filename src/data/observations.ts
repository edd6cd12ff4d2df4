// What a data set is, and how to count and fetch its observations.
import type { TypedArray } from "../backend/dtype.ts";
import { View } from "../backend/view.ts";
import { checkCount, checkOptions, describe, fail, refuseSecond } from "../errors.ts";
import { isA } from "../realms.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import type { Indices } from "../tensor/ops/indexing.ts";
import { isTracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, isContainer, keysOf, plainCopy } from "../tree/node.ts";
import { fillBuffer, fits } from "./buffers.ts";

/** A data set of one's own. Either method may be async. */
export interface DataSet<Observation = unknown, Batch = Awaited<Observation>[]> {
  /** The number of observations. */
  readonly length: number;
  /** The observation at an index from 0. */
  get(index: number): Observation;
  /** Several at once. Without this, a batch is the array of its observations. */
  getBatch?(indices: number[]): Batch | Promise<Batch>;
}

/**
 * Whether an array type is a tuple of columns rather than a list of observations.
 * @internal
 */
export type IsColumns<Data extends readonly unknown[]> =
  [Extract<Data[number], Tensor | LazyData<unknown, unknown>>] extends [never] ? false : true;

/** One observation of a data set. */
export type ObservationOf<Data> = Data extends Tensor ? Tensor
  : Data extends TypedArray ? number
  : Data extends ReadonlyMap<infer K, infer V> ? Map<K, ObservationOf<V>>
  : Data extends readonly (infer Item)[]
    ? IsColumns<Data> extends true ? { -readonly [K in keyof Data]: ObservationOf<Data[K]> } : Item
  : Data extends DataSet<infer Observation, unknown> ? Observation
  : { -readonly [K in keyof Data]: ObservationOf<Data[K]> };

/** Several observations of a data set. */
export type BatchOf<Data> = Data extends Tensor | TypedArray ? Data
  : Data extends ReadonlyMap<infer K, infer V> ? Map<K, BatchOf<V>>
  : Data extends readonly (infer Item)[]
    ? IsColumns<Data> extends true ? { -readonly [K in keyof Data]: BatchOf<Data[K]> } : Item[]
  : Data extends { length: number; getBatch(indices: number[]): infer Batch } ? Awaited<Batch>
  : Data extends DataSet<infer Observation, unknown> ? Awaited<Observation>[]
  : { -readonly [K in keyof Data]: BatchOf<Data[K]> };

/** A data set that works out its observations when asked. It can be iterated over. */
export class LazyData<Observation, Batch = Awaited<Observation>[]>
  implements DataSet<Observation, Batch>, Iterable<Observation> {
  /** @internal */
  constructor(
    /** The number of observations. */
    readonly length: number,
    /** What it draws on. It is a field so that a scope that returns this spares it. @internal */
    readonly source: unknown,
    private readonly one: (index: number) => unknown,
    private readonly several: (indices: Int32Array) => unknown = (indices) =>
      together(Array.from(indices, (i) => one(i))),
  ) {}

  /** The observation at `index`. */
  get(index: number): Observation {
    return this.one(checkIndices("get", [index], this.length)[0]) as Observation;
  }

  /** The observations at `indices`, as a batch. */
  getBatch(indices: ArrayLike<number>): Batch {
    return this.several(checkIndices("getBatch", indices, this.length)) as Batch;
  }

  /** Each observation in turn. */
  *[Symbol.iterator](): Iterator<Observation> {
    for (let i = 0; i < this.length; i++) yield this.one(i) as Observation;
  }
}

/** Marks an array as a list of observations. Without this, one that holds a tensor is a tuple of columns. */
export function observations<Observation>(list: readonly Observation[]): LazyData<Observation> {
  if (!Array.isArray(list)) fail("observations", `expected an array, got ${describe(list)}`);
  return new LazyData(list.length, list, (index) => list[index]);
}

/** Calls `next` with a value now, or with a promise's once it has one. */
export function after<T>(value: T | Promise<T>, next: (value: T) => unknown): unknown {
  return isA("Promise", value) ? value.then(next) : next(value);
}

/** The values, or a promise of them if any is one. */
export function together(values: unknown[]): unknown[] | Promise<unknown[]> {
  return values.some((value) => isA("Promise", value)) ? Promise.all(values) : values;
}

const MAX_COLUMNS = 8;

/** Scanning a long list at every fetch would take time in proportion to the data. */
const knownLists = new WeakMap<unknown[], number>();

function isColumns(array: unknown[]): boolean {
  if (knownLists.get(array) === array.length) return false;
  if (!array.some((item) => isTensor(item) || item instanceof LazyData)) {
    if (array.length > MAX_COLUMNS) knownLists.set(array, array.length);
    return false;
  }
  if (array.length <= MAX_COLUMNS) return true;
  const problem =
    `an array that holds a tensor is a tuple of columns, of at most ${MAX_COLUMNS}, and this has ${array.length}`;
  return fail("Data", `${problem}; for a list of tensors write observations(list)`);
}

export type List = unknown[] | TypedArray;

/** What to do for each kind of data set. A record, a Map or a tuple is `columns`. */
export interface Cases<T> {
  tensor(data: Tensor): T;
  list(data: List): T;
  custom(data: DataSet<unknown, unknown>): T;
  columns(columns: unknown[], assemble: (parts: unknown[]) => unknown): T;
}

export function match<T>(data: unknown, cases: Cases<T>): T {
  if (isTensor(data)) return data.rank > 0 ? cases.tensor(data) : fail("Data", "a scalar tensor has no observations");
  if (ArrayBuffer.isView(data) || (Array.isArray(data) && !isColumns(data))) return cases.list(data as List);
  const custom = data as DataSet | null;
  if (typeof custom?.get === "function" && !isA("Map", data)) return cases.custom(custom);
  if (!isContainer(data)) {
    fail(
      "Data",
      "expected a tensor, a list, a tuple, record or Map of these, " +
        `or an object with length and get, got ${describe(data)}`,
    );
  }
  const keys = keysOf(data);
  return cases.columns(keys.map((key) => childOf(data, key)), (parts) => plainCopy(data, keys, parts));
}

/** The number of observations in a data set: the rows of a tensor, the length of a list, or what all columns share. */
export function numObs(data: unknown): number {
  refuseSecond("numObs", arguments, "obsView takes an axis");
  return match(data, {
    tensor: (x) => x.shape[0],
    list: ({ length }) => length,
    custom: ({ length }) => checkCount("numObs", "a data set's length", length, 0),
    columns(columns) {
      const counts = columns.map(numObs);
      const odd = counts.findIndex((count) => count !== counts[0]);
      const keys = keysOf(data as object);
      if (odd < 0) return counts[0] ?? 0;
      const lengths = `${describe(keys[0])} has ${counts[0]} and ${describe(keys[odd])} has ${counts[odd]}`;
      return fail("numObs", `every column must have the same number of observations, but column ${lengths}`);
    },
  });
}

export function range(start: number, end: number): Int32Array {
  const indices = new Int32Array(Math.max(0, end - start));
  for (let i = 0; i < indices.length; i++) indices[i] = start + i;
  return indices;
}

export function checkIndices(operation: string, indices: Indices, count: number): Int32Array {
  const given = isTensor(indices) && indices.rank === 1 && indices.dtype !== "bool" ? indices.data() : indices;
  if (!Array.isArray(given) && !ArrayBuffer.isView(given)) {
    fail(operation, `expected an index or a list of them, got ${describe(given)}`);
  }
  const list = given as ArrayLike<number>;
  const checked = new Int32Array(list.length);
  for (let i = 0; i < list.length; i++) {
    checked[i] = list[i];
    if (checked[i] === list[i] && list[i] >= 0 && list[i] < count) continue;
    fail(operation, `index ${describe(list[i])} is out of range for ${count} observations`);
  }
  return checked;
}

export function rowsOf(x: Tensor, rows: Int32Array): Tensor {
  const { view, backend } = x;
  if (!backend.selectRows || isTracked(x) || view.size === 0) return x.take(rows);
  return x.derive(new View(backend.selectRows(view, rows), [rows.length, ...view.shape.slice(1)]));
}

export function itemsOf(list: List, indices: Int32Array): List {
  if (Array.isArray(list)) return Array.from(indices, (i) => list[i]);
  return new (list.constructor as typeof Float64Array)(indices.length).map((_, i) => list[indices[i]]);
}

/** The index has been checked. */
export function fetchOne(data: unknown, index: number): unknown {
  return match(data, {
    tensor: (x) => scope(() => rowsOf(x, Int32Array.of(index)).squeeze(0)),
    list: (list) => list[index],
    custom: (set) => set.get(index),
    columns: (columns, assemble) => after(together(columns.map((column) => fetchOne(column, index))), assemble),
  });
}

/** The indices have been checked. */
export function fetchBatch(data: unknown, indices: Int32Array): unknown {
  return match<unknown>(data, {
    tensor: (x) => rowsOf(x, indices),
    list: (list) => itemsOf(list, indices),
    custom: (set) =>
      set.getBatch ? set.getBatch(Array.from(indices)) : together(Array.from(indices, (i) => set.get(i))),
    columns: (columns, assemble) => after(together(columns.map((column) => fetchBatch(column, indices))), assemble),
  });
}

/** One observation, without the batch axis. With a `buffer`, such as an earlier result, it is filled and returned. */
export function getObs<const Data>(
  data: Data,
  index: number,
  options?: { buffer?: ObservationOf<Data> },
): ObservationOf<Data>;
/** The observations at `indices` (default all) as a batch. For an async data set, the result is a promise. */
export function getObs<const Data>(data: Data, indices?: Indices, options?: { buffer?: BatchOf<Data> }): BatchOf<Data>;
export function getObs(data: unknown, indices?: number | Indices, options: { buffer?: unknown } = {}): unknown {
  const { buffer } = checkOptions("getObs", options, ["buffer"]);
  const count = numObs(data);
  const single = typeof indices === "number";
  const checked = indices === undefined ? range(0, count) : checkIndices("getObs", single ? [indices] : indices, count);
  const fetched = single ? fetchOne(data, checked[0]) : fetchBatch(data, checked);
  if (buffer === undefined) return fetched;
  return after(
    fetched,
    (value) =>
      fits(buffer, value)
        ? fillBuffer(buffer, value)
        : fail("getObs", `${describe(value)} does not fit the buffer, ${describe(buffer)}`),
  );
}
