import type { Storage } from "./contract.ts";

/** The length of each axis, outermost first. */
export type Shape = readonly number[];

/**
 * An immutable strided window on a storage. Strides and offset count elements.
 * @internal
 */
export class View {
  readonly size: number;
  /** Whether the elements lie in row-major order with no gaps. */
  readonly dense: boolean;

  constructor(
    readonly storage: Storage,
    readonly shape: Shape,
    readonly strides: readonly number[] = denseStrides(shape),
    readonly offset = 0,
  ) {
    let size = 1;
    let dense = true;
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      if (shape[axis] !== 1 && strides[axis] !== size) dense = false;
      size *= shape[axis];
    }
    this.size = size;
    this.dense = dense || size === 0;
  }

  /** Whether this is all of its storage, in order. */
  get whole(): boolean {
    return this.dense && this.size === this.storage.size;
  }

  /** For a stack of matrices, the view of each one's first element. */
  get batch(): View {
    return new View(this.storage, this.shape.slice(0, -2), this.strides.slice(0, -2), this.offset);
  }

  /** `length` entries along `axis`, from `start`, `step` apart. */
  narrow(axis: number, start: number, length: number, step = 1): View {
    const shape = this.shape.slice();
    const strides = this.strides.slice();
    shape[axis] = length;
    strides[axis] *= step;
    return new View(this.storage, shape, strides, length ? this.offset + start * this.strides[axis] : this.offset);
  }

  permute(order: readonly number[]): View {
    const shape = order.map((axis) => this.shape[axis]);
    return new View(this.storage, shape, order.map((axis) => this.strides[axis]), this.offset);
  }

  swap(a: number, b: number): View {
    const shape = this.shape.slice();
    const strides = this.strides.slice();
    shape[a] = this.shape[b];
    shape[b] = this.shape[a];
    strides[a] = this.strides[b];
    strides[b] = this.strides[a];
    return new View(this.storage, shape, strides, this.offset);
  }

  /** The stride along `axis` of a broadcast to `rank` axes. */
  broadcastStride(axis: number, rank: number): number {
    const own = axis - rank + this.shape.length;
    return own < 0 || this.shape[own] === 1 ? 0 : this.strides[own];
  }

  broadcast(shape: Shape): View {
    return new View(this.storage, shape, shape.map((_, axis) => this.broadcastStride(axis, shape.length)), this.offset);
  }
}

export function sizeOf(shape: Shape, from = 0, to = shape.length): number {
  let size = 1;
  for (let axis = from; axis < to; axis++) size *= shape[axis];
  return size;
}

function denseStrides(shape: Shape): number[] {
  const strides = shape.slice();
  let stride = 1;
  for (let axis = shape.length - 1; axis >= 0; stride *= shape[axis--]) strides[axis] = stride;
  return strides;
}

/**
 * Merges the neighbouring axes that every view, broadcast to `shape`, crosses evenly. Returns what is left,
 * innermost first, each axis as its length followed by one stride for each view.
 */
export function coalesce(shape: Shape, views: readonly View[]): number[] {
  const axes: number[] = [];
  const width = views.length + 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    if (shape[axis] === 1) continue;
    const inner = axes.length - width;
    let even = inner >= 0;
    for (let i = 0; even && i < views.length; i++) {
      even = views[i].broadcastStride(axis, shape.length) === axes[inner] * axes[inner + 1 + i];
    }
    if (even) {
      axes[inner] *= shape[axis];
    } else {
      axes.push(shape[axis]);
      for (const view of views) axes.push(view.broadcastStride(axis, shape.length));
    }
  }
  return axes;
}
