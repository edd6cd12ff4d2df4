// Finds NaN and infinities. A sum is finite only if all of its terms are, and sums are fast.
import type { Backend, Storage } from "../../contract.ts";
import type { TypedArray } from "../../dtype.ts";
import { View } from "../../view.ts";
import { HeapStorage } from "../storage.ts";
import { valuesOf } from "./indexing.ts";
import { reduce } from "./rows.ts";

/** Fewer values are added up in JavaScript in less time than a kernel takes to launch. */
const MIN_KERNEL_SIZE = 512;
/** A long sum is cut into this many, for the threads to share. */
const PARTS = 16;

function allFinite(values: TypedArray): boolean {
  let zero = 0;
  for (let i = 0; i < values.length; i++) zero += values[i] * 0;
  return zero === 0;
}

/** A few values that are all finite if those of `x` are, but for overflow. */
function summary(x: View): View {
  if (x.size < MIN_KERNEL_SIZE) return x;
  // The order is of no account, so a transposed matrix needs no copy.
  const values = x.size === x.storage.size ? new View(x.storage, [x.size]) : x;
  const outer = x.size % PARTS === 0 ? PARTS : 1;
  return new View(reduce("sum", values, { outer, length: x.size / outer, inner: 1 }, x.storage.dtype), [outer]);
}

export function firstNonFinite(backend: Backend, given: readonly View[]): Storage {
  const views = given.map((x) => x.whole ? x.storage.sparse?.values ?? x : x);
  const first = views.map(summary).findIndex((sums, i) => !allFinite(valuesOf(sums)) && !allFinite(valuesOf(views[i])));
  const position = new Int32Array(1);
  position[0] = first < 0 ? views.length : first;
  return new HeapStorage(backend, "int32", 1, position);
}
