import * as fx from "../../mod.ts";
import { withoutFusedKernels } from "../../src/tensor/kernels.ts";
import { assertClose } from "../support/close.ts";

const labelled = (classes) => (x) =>
  fx.logitCrossEntropy(x, x.detach().argmin(-1).mul(7).div(classes).floor(), { agg: "none" });

/** `[name, a function that makes the layer, the input's shape]` */
export const twinCases = [
  ["a deep convolution", () => new fx.Conv([3, 3], 31, 13, fx.tanh, { pad: 1 }), [3, 31, 9, 10]],
  ["a wide convolution", () => new fx.CrossCor([2], 2, 530, { stride: 2 }), [2, 2, 141]],
  ["a convolution with a long kernel", () => new fx.Conv([300], 1, 3, { pad: [5, 170] }), [2, 1, 200]],
  ["a convolution of a narrow image", () => new fx.Conv([3, 2], 4, 6, { groups: 2, dilation: [2, 1] }), [11, 4, 75, 2]],
  ["a three-dimensional convolution", () => new fx.Conv([2, 3, 3], 3, 5, { stride: [1, 2, 1], pad: "same" }), [
    2,
    3,
    4,
    7,
    9,
  ]],
  ["a transposed convolution", () => new fx.ConvTranspose([4, 3], 19, 23, { stride: 2, pad: 1, outpad: 1 }), [
    3,
    19,
    9,
    8,
  ]],
  ["a dense layer", () => new fx.Dense(37, 530, fx.tanh), [45, 37]],
  ["a dense layer summed over its batch in parts", () => new fx.Dense(21, 19, fx.tanh), [3, 367, 21]],
  ["max-pooling", () => new fx.MaxPool([3, 3], { stride: 2, pad: 1 }), [7, 9, 21, 19]],
  ["mean-pooling", () => new fx.AdaptiveMeanPool([5, 4]), [7, 9, 21, 19]],
  ["layer normalisation", () => new fx.LayerNorm(1031, { initGamma: fx.randn, initBeta: fx.randn }), [37, 1031]],
  ["layer normalisation of many rows", () => new fx.LayerNorm([3, 7], { initGamma: fx.randn }), [1111, 3, 7]],
  ["layer normalisation without γ and β", () => new fx.LayerNorm(77, { affine: false }), [301, 77]],
  ["an LSTM", () => new fx.LSTM(7, 70), [19, 6, 7]],
  ["an LSTM too large to pack", () => new fx.LSTM(3, 330), [5, 2, 3]],
  ["attention", () => new fx.Chain(new fx.MultiHeadAttention([9, [6, 15], 4], { nHeads: 3 }), ([y]) => y), [3, 101, 9]],
  [
    "causal attention",
    () => (x) =>
      fx.dotProductAttention(x, x.slice(null, [0, 150]), x.slice(null, [7, 157]), { nHeads: 2, causal: true })[0],
    [2, 200, 10],
  ],
  ["cross-entropy over few classes", () => labelled(7), [1001, 7]],
  ["cross-entropy over many", () => labelled(2500), [9, 2500]],
];

/** The twin runs on the CPU, and the kernel wherever `move` puts it. */
export async function checkTwins(make, shape, move = (tree) => tree) {
  fx.seed(1);
  const run = (layer, x) => {
    const { value, grads } = fx.withGradient((layer, x) => [layer(x).sin().sum(), layer(x)], layer, x);
    return [value[1], ...fx.trainables(grads)];
  };
  const given = [make(), fx.randn(shape)];
  const expected = withoutFusedKernels(() => run(...given));
  for (const [i, actual] of run(...await move(given)).entries()) {
    assertClose(await actual.read(), expected[i], 0, 1e-5 * Math.max(1, expected[i].abs().max().item()), `result ${i}`);
  }
}
