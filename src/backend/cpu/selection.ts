// Rows of a data set, named now and copied when a kernel needs them. The data set itself stays outside the heap.
import type { Storage } from "../contract.ts";
import type { TypedArray } from "../dtype.ts";
import type { View } from "../view.ts";
import { valuesOf } from "./launchers/indexing.ts";
import { storageOf } from "./launchers/operands.ts";
import { HeapStorage, type Thunk } from "./storage.ts";

/** Rows narrower than this are copied faster by a loop than through a subarray. */
const NARROW = 16;

class Rows implements Thunk {
  constructor(readonly source: TypedArray, readonly width: number, readonly rows: Int32Array) {}

  fill({ values: to }: HeapStorage): void {
    const { source, width, rows } = this;
    for (let i = 0; i < rows.length; i++) {
      const start = rows[i] * width;
      if (width >= NARROW) to.set(source.subarray(start, start + width), i * width);
      else for (let j = 0; j < width; j++) to[i * width + j] = source[start + j];
    }
  }
}

/** The elements of `view` in order, in an array that nothing will write to. */
function snapshotOf(view: View): TypedArray {
  const storage = storageOf(view);
  const snapshots = storage.snapshots ??= new WeakMap();
  if (!snapshots.has(view)) {
    if (view.whole && !storage.thunk) storage.evict();
    snapshots.set(view, view.dense && storage.outside ? valuesOf(view) : valuesOf(view).slice());
  }
  return snapshots.get(view)!;
}

export function selectRows(table: View, rows: Int32Array): Storage {
  const { backend, dtype, thunk } = storageOf(table);
  const width = table.size / table.shape[0];
  storageOf(table).noteRead();
  const selected = thunk instanceof Rows && table.dense && thunk.width === width && table.offset % width === 0
    ? new Rows(thunk.source, width, rows.map((row) => thunk.rows[table.offset / width + row]))
    : new Rows(snapshotOf(table), width, rows.slice());
  return new HeapStorage(backend, dtype, rows.length * width, null, selected);
}
