// Kernels that a device may offer for speed, on float32 tensors that are not empty. Where it has none, a twin
// composed of the required ones runs.
import type { Draw, Epilogue, Lines, Selection, Storage } from "./contract.ts";
import type { View } from "./view.ts";

/** One spatial axis of a convolution. `padding` is that before the start; the output's length implies the rest. */
export interface Extent {
  readonly input: number;
  readonly output: number;
  readonly kernel: number;
  readonly stride: number;
  readonly dilation: number;
  readonly padding: number;
  /** The padding after the end, which no kernel needs. It lets an exported convolution take other lengths. */
  readonly paddingAfter?: number;
}

/** x is [images, groups · inputs, ...], y is [images, groups · outputs, ...], the weight [groups · outputs, inputs, ...]. */
export interface Geometry {
  readonly images: number;
  readonly groups: number;
  readonly inputs: number;
  readonly outputs: number;
  /** One to three. */
  readonly extents: readonly Extent[];
  /** True for a convolution, false for a cross-correlation. */
  readonly flipped: boolean;
}

export interface ConvolutionKernels {
  forward(x: View, weight: View, geometry: Geometry, bias?: View, activation?: Epilogue): Storage;
  inputGradient(dy: View, weight: View, geometry: Geometry): Storage;
  weightGradient(x: View, dy: View, geometry: Geometry): Storage;
}

/** The windows of a pooling layer on one plane of `planeSize` elements. */
export interface Windows {
  readonly planeSize: number;
  readonly count: number;
  readonly taps: number;
  /** [count, taps] places in the plane. Each window has at least one, and is filled up with −1. */
  readonly table: Int32Array;
  /** For a mean, what each window's sum is multiplied by. */
  readonly weights: Float64Array;
}

export interface PoolingKernels {
  /** The most places in a window, and on average the most windows at a place. */
  readonly maxTaps?: number;
  /** The means, or the maxima and the place of each. */
  forward(x: View, windows: Windows, kind: "max" | "mean"): [y: Storage, winners?: Storage];
  backward(dy: View, windows: Windows, winners?: View): Storage;
}

/** Along the last axis. */
export interface SoftmaxKernels {
  readonly maxLength?: number;
  forward(x: View, logarithmic: boolean): Storage;
  backward(y: View, dy: View, logarithmic: boolean): Storage;
}

export interface CrossEntropyKernels {
  readonly maxLength?: number;
  /** For [..., classes] and an index for each row: each row's loss, and softmax(scores) − oneHot(labels). */
  forward(scores: View, labels: Selection): [losses: Storage, slopes: Storage];
}

export interface StandardisationKernels {
  readonly maxLength?: number;
  /** Along the last axis: (x − mean) · scale, and each row's scale, 1 / √(variance + ε). */
  forward(x: View, epsilon: number): [y: Storage, scales: Storage, ...unknown[]];
  backward(y: View, scales: View, dy: View): Storage;
}

export interface LayerNormKernels {
  /** As standardisation, and y·γ + β for a γ and β of the length of a row. */
  forward(x: View, epsilon: number, gamma: View, beta: View): [y: Storage, scales: Storage, output: Storage];
  /** The gradients of x, γ and β, from that of the output. */
  backward(y: View, scales: View, dOutput: View, gamma: View): View[];
}

/** Along the last axis: γ·x / √(mean x² + ε). */
export interface RmsNormKernels {
  forward(x: View, gamma: View | undefined, epsilon: number): Storage;
  /** The gradient of x, and if it is wanted, that of γ. */
  backward(x: View, gamma: View | undefined, epsilon: number, dy: View, wantsGamma: boolean): Storage[];
}

/** Which planes of [images, channels, positions] share their statistics, and what follows the normalisation. */
export interface Normalising {
  /** Runs of the channels of each image, or if this is null, each channel over all the images. */
  readonly groups: number | null;
  readonly epsilon: number;
  /** A gated one, or a clamp whose gradient is 0 at its bounds. NaN leaves a side open. */
  readonly activation: "swish" | "hardSwish" | readonly [low: number, high: number];
}

export interface Affine {
  readonly gamma?: View;
  readonly beta?: View;
}

export interface NormalisationKernels {
  /** The result, then each set's 1 / √(variance + ε), and unless they are `given`, its mean and variance. */
  forward(x: View, affine: Affine, how: Normalising, given?: [means: View, variances: View]): Storage[];
  /** The gradients of x, γ and β. */
  backward(x: View, affine: Affine, how: Normalising, means: View, scales: View, isGiven: boolean, dy: View): View[];
}

/** The plain cell goes by the name of its activation. */
export type CellKind = "lstm" | "gru" | Epilogue;

/** For G gates: the recurrent weight [G·H, H], and the first states [N, H]. */
export interface Recurring {
  readonly kind: CellKind;
  readonly weight: View;
  readonly h: View;
  /** The LSTM's first cell state. */
  readonly c?: View;
  /** What a GRU adds to the state's projection. */
  readonly bias?: View;
}

export interface RecurrenceKernels {
  /** From the projected inputs [N, T, G·H]: every step's output, and as far as the cell has them, its gates and its cells. */
  forward(projected: View, cell: Recurring): Storage[];
  /** From what `forward` gave: the gradients of the inputs' projection, of the state's, and of the first states. */
  backward(results: readonly View[], cell: Recurring, dOutputs: View, dCells?: View): Storage[];
}

/** q is [batch, queries, heads · keySize], k [batch, keys, heads / group · keySize], and v is like k, with valueSize. */
export interface Heads {
  readonly batch: number;
  readonly heads: number;
  /** How many heads in a row share their keys and values. */
  readonly group: number;
  readonly queries: number;
  readonly keys: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly causal: boolean;
  /** Each weight is dropped if its number in the draw is below `p`. */
  readonly dropout?: { readonly p: number; readonly draw: Draw };
}

/** The bias broadcasts to [batch, heads, queries, keys]. Where it is −∞, the key is hidden. */
export type Attended = readonly [q: View, k: View, v: View, bias?: View];

export interface AttentionKernels {
  readonly maxKeys: number;
  /** The weights are computed only when they are read. If it `willDifferentiate`, it may make a note for that. */
  forward(
    inputs: Attended,
    layout: Heads,
    willDifferentiate: boolean,
  ): [output: Storage, weights: Storage, note?: Storage];
  /** The gradients of q, k and v, and if it is wanted, of the scores. */
  backward(inputs: Attended, layout: Heads, dy: View, note: View | undefined, wantsScores: boolean): Storage[];
}

/** In [..., steps, heads · 2 · pairs], each pair turns by its step's position times its frequency. */
export interface Turning {
  readonly frequencies: readonly number[];
  /** The position of the first step, unless each has its own. */
  readonly offset: number;
  /** Whether to turn the other way. */
  readonly isInverse: boolean;
}

export interface RotaryKernels {
  readonly maxPairs: number;
  /** `positions` is int32, [steps] or [..., steps]. With those, an angle is rounded to float32. */
  rotate(x: View, positions: View | undefined, turning: Turning): Storage;
}

/** For each entry of a result, the positions that it is a weighted sum of. */
export type Taps = readonly (readonly (readonly [position: number, weight: number])[])[];

/**
 * A matrix whose rows are cut into blocks of 32 weights, the last filled up with zeros. A weight is its block's scale times
 * its code, a signed integer of 8 or 4 bits. Codes lie in order in 32-bit words, from the low bits up.
 */
export interface Compact {
  /** int32 [rows, blocks, bits]. */
  readonly codes: View;
  /** [rows, blocks]. */
  readonly scales: View;
}

export interface FourierKernels {
  readonly maxLength: number;
  /** The first `bins` of the transform of each row, filled up with zeros to `n`: the real parts, and the imaginary. */
  forward(re: View, im: View | undefined, n: number, bins: number): Storage[];
}

export interface CompactKernels {
  readonly maxInputs: number;
  /** x·Wᵀ + bias, for x [..., inputs]. It may round each row of x to 16 bits. */
  product(x: View, weight: Compact, bias?: View): Storage;
  /** The weights as floats, [rows, blocks, 32]. */
  expand(weight: Compact): Storage;
  /** The other way: the nearest codes, and their scales. */
  pack?(blocks: View, bits: number): [codes: Storage, scales: Storage];
}

/** For stacks of square matrices, [count, n, n], in float64 too. A pivot that fails is left as 0 or NaN. */
export interface EliminationKernels {
  /** Lᵀ, from the lower triangle. */
  cholesky(a: View): Storage;
  /** L below the diagonal and U from it up, and the int32 [count, n] rows of `a` that they multiply to. */
  lu(a: View): [factors: Storage, order: Storage];
  /** X such that T·X = B, for B of [count, n, m]. With `unit`, the diagonal is taken to be ones. */
  substitute(triangle: View, b: View, upper: boolean, unit: boolean): Storage;
}

export interface FusedKernels {
  readonly elimination?: EliminationKernels;
  resample?(x: View, lines: Lines, taps: Taps): Storage;
  /** For x·Wᵀ + bias, from x [rows, k] and the gradient [rows, n] of the result: the gradients of W and the bias. */
  affineGradient?(dy: View, x: View): View[];
  attention?: AttentionKernels;
  compact?: CompactKernels;
  crossEntropy?: CrossEntropyKernels;
  convolution?: ConvolutionKernels;
  fourier?: FourierKernels;
  pooling?: PoolingKernels;
  softmax?: SoftmaxKernels;
  standardisation?: StandardisationKernels;
  layerNorm?: LayerNormKernels;
  normalisation?: NormalisationKernels;
  recurrence?: RecurrenceKernels;
  rmsNorm?: RmsNormKernels;
  rotary?: RotaryKernels;
}

/** The extents of a convolution as if it had three axes. */
export function threeExtents({ extents }: Geometry): Extent[] {
  const flat: Extent = { input: 1, output: 1, kernel: 1, stride: 1, dilation: 1, padding: 0 };
  return [flat, flat, ...extents].slice(-3);
}

export function volume({ extents }: Geometry, side: "input" | "output" | "kernel"): number {
  return extents.reduce((size, extent) => size * extent[side], 1);
}
