// Launches the kernels that take or give positions.
import { fail } from "../../../errors.ts";
import type { Lines, Selection, Storage } from "../../contract.ts";
import { rankOf, type TypedArray } from "../../dtype.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, dense, denseAddressOf, denseCopy, storageOf } from "./operands.ts";

/** The elements in row-major order, valid until the next operation begins. */
export function valuesOf(view: View): TypedArray {
  const ordered = dense(view);
  const { values } = storageOf(ordered);
  return ordered.whole ? values : values.subarray(ordered.offset, ordered.offset + ordered.size);
}

/** The address of the indices as int32. */
export function checkedIndices({ operation, indices }: Selection, length: number): number {
  const given = valuesOf(indices);
  for (let i = 0; i < given.length; i++) {
    const index = given[i];
    if (!Number.isInteger(index)) fail(operation, `an index must be a whole number, got ${index}`);
    if (index < 0 || index >= length) fail(operation, `index ${index} is out of range for ${length} entries`);
  }
  if (indices.storage.dtype === "int32") return denseAddressOf(indices);
  const integers = allocateLike(indices, indices.size, "int32");
  integers.values.set(given);
  return integers.address;
}

function launchIndexing(
  kernel: typeof jobs.gather,
  table: View,
  values: number,
  indices: number,
  { outer, length, inner }: Lines,
  { count, elementwise }: Selection,
): void {
  const type = rankOf(table.storage.dtype);
  const job = kernel({ type, table: denseAddressOf(table), values, indices, elementwise, length, count, inner });
  const cost = outer * count * (3 + inner * (elementwise ? 3 : 0.1));
  launch(job, outer * count, cost, kernel === jobs.gather ? 1 : count);
}

export function gather(table: View, lines: Lines, selection: Selection): Storage {
  const { outer, length, inner } = lines;
  const indices = checkedIndices(selection, length);
  const result = allocateLike(table, outer * selection.count * inner);
  launchIndexing(jobs.gather, table, result.address, indices, lines, selection);
  return result;
}

export function scatterAdd(table: View, lines: Lines, selection: Selection, values: View): Storage {
  const indices = checkedIndices(selection, lines.length);
  const result = denseCopy(table);
  launchIndexing(jobs.scatterAdd, result, denseAddressOf(values), indices, lines, selection);
  return result.storage;
}

export function argsort(x: View, { outer, length, inner }: Lines, descending: boolean): Storage {
  const result = allocateLike(x, x.size, "int32");
  const values = valuesOf(x);
  const positions = result.values;
  const keys = new Float64Array(length);
  const order = new Int32Array(length);
  const sign = descending ? -1 : 1;
  const compare = (i: number, j: number) =>
    sign * (keys[i] - keys[j] || Number(Number.isNaN(keys[i])) - Number(Number.isNaN(keys[j]))) || i - j;
  for (let line = 0; line < outer * inner; line++) {
    const start = Math.floor(line / inner) * length * inner + line % inner;
    for (let i = 0; i < length; i++) keys[order[i] = i] = values[start + i * inner];
    order.sort(compare);
    for (let i = 0; i < length; i++) positions[start + i * inner] = order[i];
  }
  return result;
}
