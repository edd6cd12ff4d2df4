// Turns views into the addresses that kernels take.
import { widthOf } from "../../dtype.ts";
import { coalesce, View } from "../../view.ts";
import { HeapStorage } from "../heap.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { ZEROS_ADDRESS } from "../protocol.ts";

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
  // Rows of 4 kB for the threads to share, and then the rest.
  const row = 4096 / widthOf(storage.dtype);
  const rows = Math.floor(storage.size / row);
  const width = widthOf(storage.dtype);
  for (const [start, length, count] of [[0, row, rows], [rows * row, storage.size % row, 1]]) {
    const job = jobs.copy({ to: storage.address + start * width, from: ZEROS_ADDRESS, width });
    job.push(length, width, 0, count, length * width, 0);
    if (length > 0) launch(job, count, count * length * 0.05);
  }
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
  const width = widthOf(to.storage.dtype);
  const axes = coalesce(to.shape, [to, from]);
  while (axes.length < 6) axes.push(1, 0, 0);
  const rows = to.size / axes[0];
  const cost = to.size * (axes[1] === 1 && (axes[2] === 1 || axes[2] === 0) ? 0.1 : 0.4) + rows * 2;
  const job = jobs.copy({ to: writableAddressOf(to), from: addressOf(from), width });
  for (let i = 0; i < axes.length; i += 3) job.push(axes[i], axes[i + 1] * width, axes[i + 2] * width);
  launch(job, rows, cost, 4);
  storageOf(to).noteWritten();
}
