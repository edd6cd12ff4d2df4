// Values that differ between the observations of a `vmap`. They lie in a storage of the base device, along hidden axes.

import type { Backend, Level, Storage } from "../contract.ts";
import type { DType } from "../dtype.ts";
import { sizeOf, View } from "../view.ts";

export type HiddenAxes = ReadonlyMap<Level, number>;

export class MappedStorage implements Storage {
  owners = 0;
  #isAbandoned = false;
  #inner: Storage;
  /** The stride of each level. */
  #axes: HiddenAxes;

  /** `size` is that of one observation, or NaN if this is only a window on `inner`. */
  constructor(readonly backend: Backend, inner: Storage, axes: HiddenAxes, readonly size = NaN) {
    this.#inner = inner;
    this.#axes = axes;
    inner.owners++;
  }

  get inner(): Storage {
    return this.#inner;
  }

  get axes(): HiddenAxes {
    return this.#axes;
  }

  get dtype(): DType {
    return this.#inner.dtype;
  }

  get levels(): Level[] {
    return [...this.#axes.keys()];
  }

  get deviceAgnostic(): boolean | undefined {
    return this.#inner.deviceAgnostic;
  }

  /** Makes sure that it has a dense storage of its own for exactly these levels, and gives the whole of that. */
  writable(levels: readonly Level[]): View {
    const before = spread(new View(this, [this.size]), levels);
    if (before.whole && this.#inner.owners === 1 && this.#axes.size === levels.length) return before;
    const { backend } = this.#inner;
    const after = new View(backend.allocate(this.dtype, before.size), before.shape);
    after.storage.owners++;
    backend.copy(before, after);
    this.free();
    this.#inner = after.storage;
    this.#axes = denseAxes(levels, this.size);
    if (this.#isAbandoned) this.abandon();
    return after;
  }

  free(): void {
    if (--this.#inner.owners === 0) this.#inner.free();
  }

  abandon(): void {
    this.#isAbandoned = true;
    this.#inner.abandon();
  }
}

export const sizesOf = (levels: readonly Level[]): number[] => levels.map(({ size }) => size);

/** For [...levels, size] in row-major order. */
export function denseAxes(levels: readonly Level[], size: number): HiddenAxes {
  return new Map(levels.map((level, i) => [level, size * sizeOf(sizesOf(levels), i + 1)]));
}

export function levelsOf(...views: (View | undefined)[]): Level[] {
  return [...new Set(views.flatMap((view) => view?.storage.levels ?? []))];
}

export function partsOf(storage: Storage): [inner: Storage, axes: HiddenAxes] {
  return storage instanceof MappedStorage ? [storage.inner, storage.axes] : [storage, new Map()];
}

/** On the base device, with a leading axis for each of `levels`, which include its own. */
export function spread({ storage, shape, strides, offset }: View, levels: readonly Level[]): View {
  const [inner, axes] = partsOf(storage);
  return new View(
    inner,
    [...sizesOf(levels), ...shape],
    [...levels.map((level) => axes.get(level) ?? 0), ...strides],
    offset,
  );
}
