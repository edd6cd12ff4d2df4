// Turns views into the addresses that kernels take.
import { widthOf } from "../../dtype.ts";
import { coalesce, View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { ZEROS_ADDRESS } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";

export function storageOf(view: View): HeapStorage {
  return view.storage as HeapStorage;
}

/** Uninitialised, beside `view`. */
export function allocateLike(view: View, size = view.size, dtype = view.storage.dtype): HeapStorage {
  return new HeapStorage(view.storage.backend, dtype, size);
}

/** The address of the first element, for a kernel that will only read. */
export function addressOf(view: View): number {
  const storage = storageOf(view);
  // A small part of a data set is fetched without the rest.
  const small = storage.outside !== null && view.dense && view.size * 4 <= storage.size;
  if (!small) return storage.address + view.offset * widthOf(storage.dtype);
  const excerpt = allocateLike(view);
  excerpt.values.set(storage.values.subarray(view.offset, view.offset + view.size));
  return excerpt.address;
}

export function writableAddressOf(view: View): number {
  const storage = storageOf(view);
  storage.touch();
  return storage.address + view.offset * widthOf(storage.dtype);
}

export function fillWithZeros(storage: HeapStorage): HeapStorage {
  launchCopy(storage.address, ZEROS_ADDRESS, widthOf(storage.dtype), [storage.size, 1, 0]);
  return storage;
}

export function denseCopy(view: View): View {
  const result = new View(allocateLike(view), view.shape);
  copy(view, result);
  return result;
}

export function dense(view: View): View {
  return view.dense ? view : denseCopy(view);
}

export function denseAddressOf(view: View): number {
  return addressOf(dense(view));
}

export function copy(from: View, to: View): void {
  if (to.size === 0) return;
  launchCopy(writableAddressOf(to), addressOf(from), widthOf(to.storage.dtype), coalesce(to.shape, [to, from]));
  storageOf(to).noteWritten();
}

/** Threads share out rows, so a copy that is one very long row is cut into rows of this many elements. */
const ROW = 1024;
const LONG_ROW = 128 * ROW;

/** `axes` has a length and the two strides for each axis, innermost first. */
function launchCopy(to: number, from: number, width: number, axes: number[]): void {
  const [length, toStride, fromStride] = axes;
  if (axes.length === 3 && length >= LONG_ROW) {
    const rows = Math.floor(length / ROW);
    const done = rows * ROW * width;
    launchCopy(to, from, width, [ROW, toStride, fromStride, rows, ROW * toStride, ROW * fromStride]);
    return launchCopy(to + done * toStride, from + done * fromStride, width, [length % ROW, toStride, fromStride]);
  }
  if (length === 0) return;
  while (axes.length < 6) axes.push(1, 0, 0);
  const job = jobs.copy({ to, from, width });
  let size = 1;
  for (let i = 0; i < axes.length; i += 3) {
    job.push(axes[i], axes[i + 1] * width, axes[i + 2] * width);
    size *= axes[i];
  }
  const rows = size / axes[0];
  const isSequential = toStride === 1 && (fromStride === 1 || fromStride === 0);
  launch(job, rows, size * (isSequential ? 0.1 : 0.4) + rows * 2, 4);
}
