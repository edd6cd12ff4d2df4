// All that a device implements. Callers have checked shapes and types; only a device can check indices.
import type { DType, TypedArray } from "./dtype.ts";
import type { FusedKernels } from "./fused.ts";
import type { Program } from "./program.ts";
import type { Shape, View } from "./view.ts";

/** What a device is. */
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
  /** Whether it is a constant that a layer or a loss made on the CPU, which may follow other tensors to their device. */
  readonly deviceAgnostic?: boolean;
  /** If it is a table of zeros but for some rows, and has yet to be written out, those rows. */
  readonly sparse?: SparseRows;
  /** On a GPU, a few integers that were uploaded and have not been written to since. They may be a size or a switch. */
  readonly known?: Int32Array;
  /** The calls of `vmap` for whose every observation it has values of its own. */
  readonly levels?: readonly Level[];
  free(): void;
  /** Says that `free` may never be called, so the device must reclaim this once it is unreachable. */
  abandon(): void;
  /** If it can be evicted, the bytes that this would free. */
  readonly resident?: number;
  /** Moves an abandoned one to where the garbage collector can free it without the event loop turning. */
  evict?(): void;
  /** Counts as a use, which puts off eviction. */
  noteUse?(): void;
}

/** One call of `vmap`: a hidden axis of `size`. */
export interface Level {
  readonly size: number;
}

/** Distinct int32 positions [count], and the values of those rows, [count, width]. */
export interface SparseRows {
  readonly indices: View;
  readonly values: View;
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
  /** Whether it is known that no index comes twice. */
  readonly distinct?: boolean;
}

/** How a scatter joins a value to what is there. Of several that replace one entry, the last stays. */
export type Combiner = "add" | "replace" | "max" | "min" | "mul";

export type Reducer = "sum" | "mean" | "max" | "min" | "argmax" | "argmin";

/** The activations that a product can absorb: their derivatives need only their output. */
export type Epilogue = "relu" | "tanh" | "sigmoid";

/** One request to the counter-based generator. The same request gives the same numbers on any device. */
export interface Draw {
  readonly distribution: "bits" | "uniform" | "normal";
  readonly key: readonly [number, number];
  readonly counter: number;
}

/** How the host deals with a device that it runs ahead of. Each promise settles by the end of the next `read`, or after a `flush`. */
export interface Deferral {
  /** The bytes that have been sent or allocated since the host last waited for it. */
  readonly backlog: number;
  /** The one element of `x` as it is now, faulty or not. */
  readLater(x: View): Promise<number>;
  flush(): void;
  /** The fault, if any, in the work that gave `views`. */
  faultOf(views: readonly View[]): Promise<Error | undefined>;
  /** A boolean for whether that work had no fault, or undefined if it cannot have had one. */
  soundness(views: readonly View[]): Storage | undefined;
  /**
   * Says that what is computed with the boolean `guard` is sound, as it keeps the old values where the new are faulty.
   * If there is a `refusal`, readers of `result` get it, and if none has, so does the first reader of what was kept.
   */
  markGuard(guard: View, refusal: Promise<Error | undefined>, result?: View): void;
}

/** Kernels take views with any strides. What they return is new, dense, and not yet owned. */
export interface Backend {
  readonly info: DeviceInfo;
  readonly fused: FusedKernels;
  /** Present if reading from it takes a wait. */
  readonly deferral?: Deferral;
  /** Present if it adds the hidden axes of `vmap` to a `base` device. */
  readonly mapping?: {
    readonly base: Backend;
    /** The same values on this backend, from the base, or for a constant, from the CPU. */
    adopt(view: View): View;
    /** Its like for another base. */
    around(base: Backend): Backend;
  };

  /** Uninitialised. */
  allocate(dtype: DType, size: number): Storage;
  /** The device may keep `values` itself unless they are `borrowed`. */
  upload(dtype: DType, values: TypedArray, borrowed: boolean): Storage;
  /** One element. */
  scalar(dtype: DType, value: number): Storage;
  readNow(x: View, into?: TypedArray): TypedArray;
  read(x: View): Promise<TypedArray>;

  /** If the one boolean in `condition` is false, throws `message`: at once, or to whoever reads what follows from `results`. */
  require(condition: View, message: string, results: readonly View[]): void;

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
  /** The first `count` positions of each line's order. It is stable, and NaN counts as largest. */
  argsort(x: View, lines: Lines, descending: boolean, count: number): Storage;
  /** Between views of one shape and type. */
  copy(from: View, to: View): void;
  gather(table: View, lines: Lines, selection: Selection): Storage;
  /** `gather` along the first axis, for a table that is a data set and rows that are in range. It may wait until they are used. */
  selectRows?(table: View, rows: Int32Array): Storage;
  /** Joins `values` to the whole of `table`, in place, at the selection. */
  scatter(table: View, lines: Lines, selection: Selection, values: View, combiner: Combiner): void;
  /** Zeros with `values` added to some rows along the first axis, as a `sparse` storage. */
  sumRows?(lines: Lines, selection: Selection, values: View): Storage;
  /** float32, or int32 for bits. */
  random(draw: Draw, size: number): Storage;
}
