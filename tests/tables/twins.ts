import assert from "node:assert/strict";
import * as fx from "../../mod.ts";
import { withoutFusedKernels } from "../../src/tensor/kernels.ts";
import { assertClose } from "../support/close.ts";
import { entryPoints, watchingKernels } from "../support/kernels.ts";

const labelled = (classes) => (x) =>
  fx.logitCrossEntropy(x, x.detach().argmin(-1).mul(7).div(classes).floor(), { agg: "none" });

const RANDOM = { initGamma: fx.randn, initBeta: fx.randn };

function withStatistics(layer) {
  layer.mean.assign(fx.randnLike(layer.mean));
  layer.variance.assign(fx.randLike(layer.variance).add(0.5));
  return fx.testMode(layer);
}

class Attending extends fx.Layer {
  constructor(mask, bias, causal) {
    super();
    Object.assign(this, { mask, bias, causal });
  }

  forward(x) {
    const dropout = new fx.Dropout(0.3, { rng: new fx.Rng(1) });
    const [y, weights] = fx.dotProductAttention(x, x.sin(), x.cos(), { ...this, nHeads: 2, dropout });
    return y.add(weights.detach().square().sum([1, 3]).unsqueeze(-1));
  }
}

class Quantising extends fx.Layer {
  forward(x) {
    return fx.quantise(new fx.Dense(this.weight, this.bias, fx.tanh), { bits: this.bits })(x);
  }

  trainable() {
    return ["bias"];
  }
}

/** The first sequence may see no key at all. */
function attending(length, causal) {
  const mask = fx.rand([3, 1, 1, length]).lt(fx.tensor([0, 0.5, 1]).reshape([3, 1, 1, 1]));
  return new Attending(mask, fx.randn([2, length, length]), causal);
}

/** The last `queries` steps attend in groups of three heads, to keys and values that are windows on the input. */
const attendingInGroups = (queries) => (x) => {
  const [q, k, v] = x.split([48, 16, 10], -1);
  const dropout = new fx.Dropout(0.3, { rng: new fx.Rng(1) });
  const options = { nHeads: 6, nKvHeads: 2, causal: true, dropout };
  return fx.dotProductAttention(q.slice(null, [-queries]), k, v, options)[0];
};

/** The last step attends to all. Of three sequences, the first may see no key, and the second not its first hundred. */
const attendingOnce = (nHeads, nKvHeads, isMasked) => (x) => {
  const [q, k, v] = x.split([16 * nHeads, 16 * nKvHeads, 24 * nKvHeads], -1);
  const places = fx.arange(x.shape[1]);
  const mask = places.ge(fx.tensor([Infinity, 100, 0]).reshape([3, 1, 1, 1]));
  const bias = places.mul(fx.arange(nHeads).reshape([-1, 1, 1])).sin();
  return fx.dotProductAttention(q.slice(null, [-1]), k, v, { nHeads, nKvHeads, ...isMasked && { mask, bias } })[0];
};

class Turning extends fx.Layer {
  forward(x) {
    return fx.rotaryEmbedding(x, { nHeads: 3, positions: this.positions });
  }
}

const turningAt = (shape) => Object.assign(new Turning(), { positions: fx.randInt(0, 100_000, shape) });

function factorising(x) {
  const definite = x.matmul(x.swapAxes(1, 2)).div(x.shape[1]).add(fx.eye(x.shape[1], { dtype: x.dtype }));
  return fx.solve(fx.cholesky(definite).flip(1), x);
}

/** For each kernel, rows that must reach it: `[name, a function that makes the layer, the input's shape, the tolerance]`. */
const casesByKernel = {
  affineGradient: [
    ["a dense layer", () => new fx.Dense(37, 530, fx.tanh), [45, 37]],
    ["a dense layer summed over its batch in parts", () => new fx.Dense(21, 19, fx.tanh), [3, 367, 21]],
  ],
  elimination: [
    ["a Cholesky factor, and a system that needs pivoting", () => new fx.Chain(factorising), [2, 275, 21]],
  ],
  attention: [
    ["grouped attention", () => attendingInGroups(101), [2, 130, 74]],
    ["grouped attention of one query to a long past", () => attendingInGroups(1), [2, 301, 74]],
    ["one query in groups of five heads, with a mask and a bias", () => attendingOnce(10, 2, true), [3, 301, 240]],
    ["one query in groups of four heads", () => attendingOnce(4, 1, false), [3, 65, 104]],
    ["one query of plain heads to a short past", () => attendingOnce(2, 2, false), [3, 7, 112]],
    ["attention with a mask, a bias and dropout", () => attending(101, false), [3, 101, 10]],
    ["long causal attention with a mask, a bias and dropout", () => attending(301, true), [3, 301, 10]],
    ["attention", () => new fx.Chain(new fx.MultiHeadAttention([9, [6, 15], 4], { nHeads: 3 }), ([y]) => y), [
      3,
      101,
      9,
    ]],
    [
      "causal attention",
      () => (x) =>
        fx.dotProductAttention(x, x.slice(null, [0, 150]), x.slice(null, [7, 157]), { nHeads: 2, causal: true })[0],
      [2, 200, 10],
    ],
  ],
  // The kernels round each row of the input to 16 bits.
  compact: [8, 4].flatMap((bits) =>
    [[3, 77, 531], [1, 9001, 5], [2, 37, 77, 19], [150, 2085, 13]].map((sizes) => [
      `a ${bits}-bit product of [${sizes}]`,
      () => {
        const [weight, bias] = [fx.glorotUniform(sizes.slice(-2).reverse()), fx.randn(sizes.slice(-1))];
        return Object.assign(new Quantising(), { weight, bias, bits });
      },
      sizes.slice(0, -1),
      2e-4,
    ])
  ),
  "convolution/chunked": [
    ["a deep convolution", () => new fx.Conv([3, 3], 31, 13, fx.tanh, { pad: 1 }), [3, 31, 9, 10]],
    ["a wide convolution", () => new fx.CrossCor([2], 2, 530, { stride: 2 }), [2, 2, 141]],
    ["a convolution with a long kernel", () => new fx.Conv([300], 1, 3, { pad: [5, 170] }), [2, 1, 200]],
    ["a convolution of a narrow image", () => new fx.Conv([3, 2], 4, 6, { groups: 2, dilation: [2, 1] }), [
      11,
      4,
      75,
      2,
    ]],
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
  ],
  "convolution/depthwise": [
    ["a depthwise convolution", () => new fx.DepthwiseConv([3, 3], 13, 13, fx.relu, { pad: 1 }), [3, 13, 11, 14]],
    ["a depthwise convolution in bands", () => new fx.DepthwiseConv([5, 4], 6, 6, { pad: 2, stride: 2 }), [
      2,
      6,
      71,
      133,
    ]],
    ["a dilated depthwise convolution", () => new fx.DepthwiseConv([7], 9, 9, fx.tanh, { dilation: 2, stride: 3 }), [
      2,
      9,
      99,
    ]],
  ],
  "convolution/lowered": [
    ["a pointwise convolution", () => new fx.Conv([1, 1], 23, 41, fx.relu), [3, 23, 13, 11]],
    ["a pointwise convolution of small images", () => new fx.Conv([1, 1], 230, 141, fx.tanh), [7, 230, 3, 3]],
    ["a large convolution of small images", () => new fx.Conv([3, 3], 61, 43, { pad: 1, stride: 2 }), [5, 61, 5, 6]],
    ["a large convolution in blocks", () => new fx.CrossCor([5, 5], 81, 9, { pad: [2, 1] }), [2, 81, 25, 27]],
  ],
  "convolution/winograd": [
    [
      "Winograd's convolution with a large weight",
      () => new fx.Conv([3, 3], 132, 128, fx.tanh, { pad: 1 }),
      [2, 132, 15, 18],
      1e-4,
    ],
    ["Winograd's convolution of many channels", () => new fx.CrossCor([3, 3], 260, 16), [2, 260, 39, 41], 1e-4],
  ],
  "convolution/winogradBlocks": [
    ["Winograd's convolution", () => new fx.Conv([3, 3], 36, 44, fx.tanh, { pad: 1 }), [5, 36, 19, 22], 1e-4],
    [
      "Winograd's convolution in parts",
      () => new fx.CrossCor([3, 3], 64, 32, { pad: [0, 0, 2, 1] }),
      [3, 64, 45, 41],
      1e-4,
    ],
    [
      "Winograd's convolution that fills the scratch",
      () => new fx.Conv([3, 3], 68, 240, { pad: 2 }),
      [2, 68, 13, 14],
      1e-4,
    ],
  ],
  crossEntropy: [
    ["cross-entropy over few classes", () => labelled(7), [1001, 7]],
    ["cross-entropy over many", () => labelled(2500), [9, 2500]],
  ],
  layerNorm: [
    ["layer normalisation", () => new fx.LayerNorm(1031, { initGamma: fx.randn, initBeta: fx.randn }), [37, 1031]],
    ["layer normalisation of many rows", () => new fx.LayerNorm([3, 7], { initGamma: fx.randn }), [1111, 3, 7]],
  ],
  normalisation: [
    ["batch normalisation", () => new fx.BatchNorm(7, fx.relu, RANDOM), [5, 7, 19, 21]],
    ["batch normalisation of vectors", () => new fx.BatchNorm(37, fx.hardTanh, RANDOM), [301, 37]],
    ["batch normalisation of wide vectors", () => new fx.BatchNorm(1101, fx.swish, RANDOM), [67, 1101]],
    ["batch normalisation of vectors in use", () => withStatistics(new fx.BatchNorm(7, fx.hardSwish, RANDOM)), [9, 7]],
    ["batch normalisation of pairs", () => new fx.BatchNorm(5, fx.relu, RANDOM), [31, 5, 2]],
    ["batch normalisation in use", () => withStatistics(new fx.BatchNorm(7, fx.relu6, RANDOM)), [5, 7, 3, 3]],
    ["group normalisation", () => new fx.GroupNorm(12, 3, fx.swish, RANDOM), [5, 12, 19, 21]],
    ["batch normalisation with hardSwish", () => new fx.BatchNorm(9, fx.hardSwish, RANDOM), [5, 9, 19, 21]],
    ["instance normalisation", () => new fx.InstanceNorm(5, fx.gelu), [3, 5, 70]],
  ],
  pooling: [
    ["max-pooling", () => new fx.MaxPool([3, 3], { stride: 2, pad: 1 }), [7, 9, 21, 19]],
    ["mean-pooling", () => new fx.AdaptiveMeanPool([5, 4]), [7, 9, 21, 19]],
  ],
  recurrence: [
    ["an LSTM", () => new fx.LSTM(7, 70), [19, 6, 7]],
    ["an LSTM too large to pack", () => new fx.LSTM(3, 470), [5, 2, 3]],
    ["a GRU", () => new fx.GRU(7, 70), [59, 6, 7]],
    ["a GRU with a recurrent bias", () => new fx.GRU(7, 13, { recurrentBias: true }), [3, 9, 7]],
    ["an RNN", () => new fx.RNN(7, 301), [19, 6, 7]],
    ["an RNN with relu", () => new fx.RNN(7, 30, fx.relu), [19, 6, 7]],
  ],
  resample: [
    ["bilinear upsampling", () => new fx.Upsample("bilinear", { size: [23, 37] }), [3, 3, 7, 41]],
    ["nearest upsampling", () => new fx.Upsample([2, 3]), [3, 3, 7, 5]],
  ],
  rmsNorm: [
    ["RMS normalisation", () => new fx.RMSNorm(1031, { initGamma: fx.randn }), [37, 1031]],
    ["RMS normalisation over two axes", () => new fx.RMSNorm([3, 7], { initGamma: fx.randn }), [1111, 3, 7]],
    ["RMS normalisation of one row without γ", () => new fx.RMSNorm(5, { affine: false }), [5]],
  ],
  fourier: [
    ...[[9, 2048], [6, 1001], [67, 360], [5, 1021], [3, 1366], [1, 24_571], [1, 50_000]].map((shape) => [
      `real transforms of [${shape}]`,
      () => (x) => fx.irfft(fx.rfft(x).mul(fx.complex(fx.tensor(0.6), fx.tensor(0.8))), { size: shape[1] }),
      shape,
      1e-4,
    ]),
    ["a transform along two axes", () => (x) => fx.fft(x, { axes: [0, 1] }).im.div(50), [43, 62, 3]],
  ],
  rotary: [
    ["rotary positions from a late offset", () => (x) => fx.rotaryEmbedding(x, { nHeads: 2, offset: 1e6 }), [
      3,
      67,
      28,
    ]],
    ["rotary positions for each step", () => turningAt([67]), [3, 67, 30]],
    ["rotary positions for each step of each sequence", () => turningAt([3, 67]), [3, 67, 192]],
  ],
  softmax: [
    ["softmax", () => (x) => fx.softmax(x.mul(3)), [67, 131]],
    ["log-softmax along an inner axis", () => (x) => fx.logSoftmax(x, 1), [33, 7, 19]],
  ],
  standardisation: [
    ["layer normalisation without γ and β", () => new fx.LayerNorm(77, { affine: false }), [301, 77]],
  ],
};

/** The kernels that a GPU has. It has one way to convolve, where the CPU has several. */
export const GPU_KERNELS = ["compact", "convolution", "crossEntropy", "pooling", "softmax", "standardisation"];

/** A row of `convolution/winograd` must reach both `convolution` and that method. */
export const twinCases = Object.entries(casesByKernel).flatMap(([path, rows]) =>
  rows.map(([name, make, shape, tolerance = 1e-5]) => ({
    name,
    make,
    shape,
    tolerance,
    kernels: [...new Set([path.split("/")[0], path])],
  }))
);

/** The twin runs on the CPU, and the kernel wherever `move` puts it. Every function of the row's kernels must be called. */
export async function checkTwins({ make, shape, tolerance, kernels }, move = (tree) => tree) {
  fx.seed(1);
  const run = (layer, x) =>
    watchingKernels(x.backend, () => {
      const { value, grads } = fx.withGradient((layer, x) => [layer(x).sin().sum(), layer(x)], layer, x);
      return [value[1], ...fx.trainables(grads)];
    });
  const given = [make(), fx.randn(shape)];
  const [expected, calledByTwin] = withoutFusedKernels(() => run(...given));
  assert.deepEqual(calledByTwin, [], `the twin used ${calledByTwin}`);

  const [layer, x] = await move(given);
  const [results, called] = run(layer, x);
  const idle = entryPoints(x.backend).filter(({ kernel, label }) =>
    kernels.includes(kernel) && !called.includes(label)
  );
  assert.equal(idle.length, 0, `${idle.map(({ label }) => label)} did not run, only [${called}]`);

  assert.equal(results.length, expected.length);
  for (const [i, actual] of results.entries()) {
    const scale = Math.max(1, expected[i].abs().max().item());
    assertClose(await actual.read(), expected[i], 0, tolerance * scale, `result ${i}`);
  }
}
