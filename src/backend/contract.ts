// All that a device implements. Callers have checked shapes and types; only a device can check indices.
import type { DType, TypedArray } from "./dtype.ts";
import type { FusedKernels } from "./fused.ts";
import type { Program } from "./program.ts";
import type { Shape, View } from "./view.ts";

/**
 * What a device is.
 * @internal
 */
export interface DeviceInfo {
  /** The kind of processor. */
  readonly kind: "cpu" | "gpu";
  /** For a GPU, what its adapter calls itself. */
  readonly name: string;
  /** Whether it is a GPU only in software. */
  readonly software: boolean;
}

/** A block of device memory, shared by every tensor that views it. */
export interface Storage {
  readonly backend: Backend;
  readonly dtype: DType;
  readonly size: number;
  /** The tensors that view it. The last one to be released calls `free`. */
  owners: number;
  free(): void;
  /** Says that `free` may never be called, so the device must reclaim this once it is unreachable. */
  abandon(): void;
}

/** A tensor seen as three axes, of which the middle one is worked along. */
export interface Lines {
  readonly outer: number;
  readonly length: number;
  readonly inner: number;
}

/** Positions along the middle axis of `Lines`: `count` that each name a whole row, or [outer, count, inner]. */
export interface Selection {
  /** The name for errors. */
  readonly operation: string;
  readonly indices: View;
  readonly count: number;
  readonly elementwise: boolean;
}

export type Reducer = "sum" | "mean" | "max" | "min" | "argmax" | "argmin";

/** The activations that a product can absorb: their derivatives need only their output. */
export type Epilogue = "relu" | "tanh" | "sigmoid";

/** One request to the counter-based generator. The same request gives the same numbers on any device. */
export interface Draw {
  readonly distribution: "bits" | "uniform" | "normal";
  readonly key: readonly [number, number];
  readonly counter: number;
}

/** Kernels take views with any strides. What they return is new, dense, and not yet owned. */
export interface Backend {
  readonly info: DeviceInfo;
  readonly fused: FusedKernels;

  /** Uninitialised. */
  allocate(dtype: DType, size: number): Storage;
  /** The device may keep `values` itself unless they are `borrowed`. */
  upload(dtype: DType, values: TypedArray, borrowed: boolean): Storage;
  /** One element. */
  scalar(dtype: DType, value: number): Storage;
  readNow(x: View, into?: TypedArray): TypedArray;
  read(x: View): Promise<TypedArray>;
  /** For a device that takes waiting for: the one element of `x` as it is now, by the end of the next `read`. */
  readLater?(x: View): Promise<number>;

  /** Throws `message` if the one boolean in `condition` is false: at once, or by the next read at the latest. */
  require(condition: View, message: string): void;

  /** One int32: the position of the first of these float views that has a NaN or an infinity, or how many there are. */
  firstNonFinite(views: readonly View[]): Storage;

  /** Inputs broadcast to `shape`. An output may be given a target, which may be an input of that whole shape. */
  map(
    program: Program,
    inputs: readonly View[],
    scalars: readonly number[],
    shape: Shape,
    targets?: readonly (Storage | null)[],
  ): Storage[];
  /** [..., m, k] by [..., k, n], both broadcast to `batch`, with k > 0. They are floats or int32, and `bias` is [n]. */
  matmul(a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage;
  reduce(reducer: Reducer, x: View, lines: Lines, dtype: DType): Storage;
  cumsum(x: View, lines: Lines, dtype: DType): Storage;
  /** Stable, with NaN counted as largest. */
  argsort(x: View, lines: Lines, descending: boolean): Storage;
  /** Along the last axis, float32 only. */
  softmax(x: View, logarithmic: boolean): Storage;
  softmaxGradient(y: View, dy: View, logarithmic: boolean): Storage;
  /** Between views of one shape and type. */
  copy(from: View, to: View): void;
  gather(table: View, lines: Lines, selection: Selection): Storage;
  /** `gather` along the first axis, for a table that is a data set and rows that are in range. It may wait until they are used. */
  selectRows?(table: View, rows: Int32Array): Storage;
  /** A copy of `table` with `values` added at the selection. */
  scatterAdd(table: View, lines: Lines, selection: Selection, values: View): Storage;
  /** float32, or int32 for bits. */
  random(draw: Draw, size: number): Storage;
}
