// Kernels that a device may offer for speed, on float32 tensors that are not empty. Where it has none, a twin
// composed of the required ones runs.
import type { Epilogue, Selection, Storage } from "./contract.ts";
import type { View } from "./view.ts";

/** One spatial axis of a convolution. `padding` is that before the start; the output's length implies the rest. */
export interface Extent {
  readonly input: number;
  readonly output: number;
  readonly kernel: number;
  readonly stride: number;
  readonly dilation: number;
  readonly padding: number;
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

export interface LstmKernels {
  /** From the projected inputs [N, T, 4H], the recurrent weight [4H, H] and the first states [N, H]: every step's. */
  forward(projected: View, weight: View, h: View, c: View): [outputs: Storage, cells: Storage, gates: Storage];
  /** From the gradients of the outputs and of the last cell state. */
  backward(
    gates: View,
    cells: View,
    weight: View,
    c: View,
    dOutputs: View,
    dLastCell: View,
  ): [dProjected: Storage, dh: Storage, dc: Storage];
}

/** q is [batch, queries, heads · keySize], k is [batch, keys, heads · keySize] and v is [batch, keys, heads · valueSize]. */
export interface Heads {
  readonly batch: number;
  readonly heads: number;
  readonly queries: number;
  readonly keys: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly causal: boolean;
}

export interface AttentionKernels {
  readonly maxKeys: number;
  forward(q: View, k: View, v: View, layout: Heads): [output: Storage, weights: Storage];
  /** The gradients of q, k and v, from that of the output. */
  backward(q: View, k: View, v: View, weights: View, dy: View, layout: Heads): Storage[];
}

export interface FusedKernels {
  /** For x·Wᵀ + bias, from x [rows, k] and the gradient [rows, n] of the result: the gradients of W and the bias. */
  affineGradient?(dy: View, x: View): View[];
  attention?: AttentionKernels;
  crossEntropy?: CrossEntropyKernels;
  convolution?: ConvolutionKernels;
  pooling?: PoolingKernels;
  softmax?: SoftmaxKernels;
  standardisation?: StandardisationKernels;
  layerNorm?: LayerNormKernels;
  lstm?: LstmKernels;
}

/** The extents of a convolution as if it had three axes. */
export function threeExtents({ extents }: Geometry): Extent[] {
  const flat: Extent = { input: 1, output: 1, kernel: 1, stride: 1, dilation: 1, padding: 0 };
  return [flat, flat, ...extents].slice(-3);
}

export function volume({ extents }: Geometry, side: "input" | "output" | "kernel"): number {
  return extents.reduce((size, extent) => size * extent[side], 1);
}
