// Launches the kernels that take or give positions.
import { fail } from "../../../errors.ts";
import type { Combiner, Lines, Selection, Storage } from "../../contract.ts";
import { rankOf, type TypedArray } from "../../dtype.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { Combiner as CombinerCode, SCRATCH_BYTES } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";
import { addressOf, allocateLike, dense, denseAddressOf, fillWithZeros, storageOf } from "./operands.ts";

/** The elements in row-major order, valid until the next operation begins. */
export function valuesOf(view: View): TypedArray {
  const ordered = dense(view);
  const { values } = storageOf(ordered);
  return ordered.whole ? values : values.subarray(ordered.offset, ordered.offset + ordered.size);
}

function allBelow(indices: Int32Array, length: number): boolean {
  const last = Math.min(length, 2 ** 31) - 1;
  let signs = 0;
  for (let i = 0; i < indices.length; i++) signs |= indices[i] | (last - indices[i]);
  return signs >= 0;
}

/** The address of the indices as int32. */
export function checkedIndices({ operation, indices }: Selection, length: number): number {
  const given = valuesOf(indices);
  const isKnownGood = indices.storage.dtype === "int32" && allBelow(given as Int32Array, length);
  for (let i = 0; !isKnownGood && i < given.length; i++) {
    const index = given[i];
    if (!Number.isInteger(index)) fail(operation, `an index must be a whole number, got ${index}`);
    if (index < 0 || index >= length) fail(operation, `index ${index} is out of range for ${length} entries`);
  }
  if (indices.storage.dtype === "int32") return denseAddressOf(indices);
  const integers = allocateLike(indices, indices.size, "int32");
  integers.values.set(given);
  return integers.address;
}

/** Picking from more elements than this misses the cache, which takes so many nanoseconds. */
const CACHED = 1 << 20;
const MISS_COST = 30;

function launchIndexing(
  kernel: typeof jobs.gather,
  table: View,
  values: number,
  indices: number,
  { outer, length, inner }: Lines,
  { count, elementwise, distinct }: Omit<Selection, "operation" | "indices">,
  combiner: Combiner = "add",
): void {
  const type = rankOf(table.storage.dtype);
  const job = kernel({
    type,
    table: denseAddressOf(table),
    values,
    indices,
    elementwise,
    length,
    count,
    inner,
    combiner: CombinerCode[combiner],
  });
  const cost = outer * count *
    ((inner === 1 ? 1 : 3 + inner * (elementwise ? 2 : 0.1)) + (length * inner > CACHED ? MISS_COST : 0));
  launch(job, outer * count, cost, kernel === jobs.gather || distinct ? 1 : count);
}

export function gather(table: View, lines: Lines, selection: Selection): Storage {
  const { outer, length, inner } = lines;
  const indices = checkedIndices(selection, length);
  const result = allocateLike(table, outer * selection.count * inner);
  launchIndexing(jobs.gather, table, result.address, indices, lines, selection);
  return result;
}

export function scatter(table: View, lines: Lines, selection: Selection, values: View, combiner: Combiner): void {
  const indices = checkedIndices(selection, lines.length);
  storageOf(table).touch();
  launchIndexing(jobs.scatter, table, denseAddressOf(values), indices, lines, selection, combiner);
  storageOf(table).noteWritten();
}

/** The distinct `indices`, and the place among those of each. */
function distinct(like: View, indices: TypedArray): [rows: View, places: View] {
  const rows = new Int32Array(indices.length);
  const places = new Int32Array(indices.length);
  // A table with open addressing, of places counted from 1. A Map takes several times as long.
  const shift = Math.clz32(indices.length) - 1;
  const slots = new Int32Array(2 ** (32 - shift));
  let count = 0;
  for (let i = 0; i < indices.length; i++) {
    let slot = Math.imul(indices[i], 0x9e3779b1) >>> shift;
    while (slots[slot] && rows[slots[slot] - 1] !== indices[i]) slot = (slot + 1) % slots.length;
    places[i] = (slots[slot] ||= ++count) - 1;
    rows[places[i]] = indices[i];
  }
  const viewOf = (values: Int32Array) =>
    new View(new HeapStorage(like.storage.backend, "int32", values.length, values), [values.length]);
  return [viewOf(rows.subarray(0, count)), viewOf(places)];
}

export function sumRows(lines: Lines, selection: Selection, values: View): Storage {
  const { length, inner } = lines;
  checkedIndices(selection, length);
  const [rows, places] = distinct(values, valuesOf(selection.indices));
  const sums = new View(fillWithZeros(allocateLike(values, rows.size * inner)), [rows.size, inner]);
  launchIndexing(
    jobs.scatter,
    sums,
    denseAddressOf(values),
    addressOf(places),
    { ...lines, length: rows.size },
    selection,
  );
  const fill = (table: HeapStorage) => {
    const whole = new View(fillWithZeros(table), [table.size]);
    launchIndexing(jobs.scatter, whole, addressOf(sums), addressOf(rows), lines, {
      count: rows.size,
      elementwise: false,
    });
  };
  const thunk = { inputs: [rows.storage, sums.storage], sparse: { indices: rows, values: sums }, fill };
  return new HeapStorage(values.storage.backend, values.storage.dtype, length * inner, null, thunk);
}

/** A sort works in 16 bytes for each element of a line. */
const MAX_LINE_IN_SCRATCH = SCRATCH_BYTES / 32;

export function argsort(x: View, { outer, length, inner }: Lines, descending: boolean, count: number): Storage {
  const order = allocateLike(x, outer * count * inner, "int32");
  const room = length > MAX_LINE_IN_SCRATCH ? allocateLike(x, 4 * x.size, "int32").address : 0;
  const type = rankOf(x.storage.dtype);
  const job = jobs.sort({ type, x: denseAddressOf(x), order: order.address, room, length, count, inner, descending });
  if (count > 0) launch(job, outer * inner, 2 * x.size + 8 * order.size);
  return order;
}
