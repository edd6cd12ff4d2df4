// What the tables cannot show: modes, state, sizes, printing and refusals.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import {
  BatchNorm,
  Chain,
  Conv,
  Dense,
  Dropout,
  gradient,
  ones,
  outputSize,
  randn,
  relu,
  tensor,
  zeros,
} from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { evaluate, SLOW } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { ACTIVATIONS } from "../tables/activations.ts";

const underGradient = (f) => fx.withGradient((k) => [k, f()], 1).value[1];

test("layers train under differentiation only, unless their mode is forced", () => {
  const model = new Chain(new Dropout(1));
  const x = ones([3]);
  const drops = () => [model(x), underGradient(() => model(x))].map((y) => y.sum().item() === 0);
  assert.deepEqual(drops(), [false, true]);
  assert.deepEqual((fx.trainMode(model), drops()), [true, true]);
  assert.deepEqual((fx.testMode(model), drops()), [false, false]);
  assert.deepEqual((fx.testMode(model, "auto"), drops()), [false, true]);
  assertValues(underGradient(() => fx.noGradient(() => model(x))), [1, 1, 1]);
  assertValues(model(fx.tracker.param(x)), [0, 0, 0]);
});

test("dropout keeps the mean, follows its axes and its stream, and is its own gradient", () => {
  const layer = (options) => new Dropout(0.25, { active: true, rng: new fx.Rng(1), ...options });
  const x = ones([200, 200]);
  const y = layer()(x);
  assertClose([y.eq(0).mean().item(), y.mean().item(), y.max().item()], [0.25, 1, 4 / 3], 0, 0.01);
  assertClose(gradient((x) => layer()(x).sum(), x)[0], y, 0);
  assertValues(layer({ axes: 0 })(x).std(1).max().lt(1e-6), 1);
  const own = new Chain(new Dense(fx.eye(50)), layer());
  const masks = [0, 1].map(() => fx.withGradient((m) => [m(ones([50])).sum(), m(ones([50]))], own));
  assert.ok(!masks[0].value[1].allClose(masks[1].value[1]));
});

test("AlphaDropout keeps a standard normal standard", () => {
  const y = new fx.AlphaDropout(0.3, { active: true, rng: new fx.Rng(2) })(randn([200_000], { rng: new fx.Rng(1) }));
  assertClose([y.mean().item(), y.std().item()], [0, 1], 0, 0.01);
  assertValues(new fx.AlphaDropout(1, { active: true })(ones([2])).abs(), [0, 0]);
});

test("rrelu draws its slopes in training, and attention drops its weights", () => {
  const slopes = underGradient(() => fx.rrelu(fx.full([5000], -1))).neg();
  assertClose([slopes.min().item(), slopes.max().item()], [1 / 8, 1 / 3], 0, 0.002);
  const attention = new fx.MultiHeadAttention(4, { nHeads: 1, dropoutProb: 0.5 });
  const x = randn([1, 40, 4]);
  assertClose(
    [attention(x)[1], underGradient(() => attention(x)[1])].map((w) => w.eq(0).mean().item()),
    [0, 0.5],
    0,
    0.08,
  );
});

test("running statistics follow training, and survive a call that fails", () => {
  const norm = new BatchNorm(1);
  const model = new Chain(norm, new Dense(1, 1));
  const x = tensor([[1], [3]]);
  const state = fx.setup(new fx.Descent(), model);
  const statistics = () => [norm.mean.item(), norm.variance.item()];
  fx.trainStep((m) => m(x).sum(), model, [], state);
  assertClose(statistics(), [0.2, 1.1]);
  model(x);
  assert.throws(
    () => gradient((m) => m([[1]]), model),
    /BatchNorm\(1\) at layers\.0: training needs more than one value/,
  );
  assert.throws(() => gradient((m) => m(x), model), /scalar/);
  fx.trainStep((m) => m(x.mul(NaN)).sum(), model, [], state);
  assert.throws(() => fx.trainMode(new Chain(norm, norm, new Dense(5, 1)))(x), /Dense/);
  assertClose(statistics(), [0.2, 1.1]);
  assert.deepEqual([fx.testMode(model)([[1]]).shape, state.layers[0].mean], [[1, 1], null]);
});

test("a Recur carries its state through gradients and scopes, until it is reset", () => {
  const sum = (x, total) => [total = x.add(total ?? 0), total];
  const model = new Chain(new Dense(fx.eye(1)), new fx.Recur(sum));
  model([1]);
  assertValues(gradient((m) => (m([2]), m([4])), model)[0].layers[0].weight, [[6]]);
  assertValues(model.layers[1].state, [7]);
  const copy = fx.f64(model);
  assertValues(copy([1]), [8]);
  assertValues(model([2]), [9]);
  assertValues(fx.reset(model)([1]), [1]);
});

test("a Chain slices and lists its activations", () => {
  const chain = new Chain({ double: (x) => x.mul(2), next: (x) => x.add(1), square: (x) => x.square() });
  assert.deepEqual(fx.activations(chain, tensor(1)).map((y) => y.item()), [2, 3, 9]);
  assert.deepEqual([chain.length, Object.keys(chain.slice(1).layers), chain.slice(0, -1)(tensor(1)).item()], [3, [
    "next",
    "square",
  ], 3]);
  assert.equal(new fx.Maxout(() => new Dense(2, 2), 3).layers.length, 3);
});

test("WeightNorm starts as its layer, and can be baked in", () => {
  for (
    const [layer, x] of [[new Dense(3, 2), randn([4, 3])], [
      new fx.ConvTranspose([2], 4, 6, { groups: 2 }),
      randn([1, 4, 3]),
    ]]
  ) {
    const wrapped = new fx.WeightNorm(layer);
    assertClose(wrapped(x), layer(x));
    assert.equal(wrapped.g.size, layer.bias.size);
    wrapped.g.assign(wrapped.g.mul(2));
    const [baked] = fx.removeWeightNorms(new Chain(wrapped)).layers;
    assert.equal(baked.constructor, layer.constructor);
    assertClose(baked(x), layer(x).mul(2));
  }
});

test("outputSize needs no memory, nothing from a user's layer, and changes nothing", () => {
  class Mine extends fx.Layer {
    forward(x) {
      return fx.concat([x, fx.randLike(x).matmul(ones([x.shape[1], 3]))], 1);
    }
  }
  const norm = new BatchNorm(6, { active: true });
  const recur = new fx.Recur(new fx.GRUCell(9, 2));
  const rng = fx.seed(1);
  const model = new Chain(
    new Conv([5, 5], 1, 6),
    norm,
    new fx.MaxPool([2, 2]),
    new fx.GlobalMeanPool(),
    fx.flatten,
    new Mine(),
    recur,
  );
  const { heapBytes } = fx.info();
  const { draws } = rng;
  assert.deepEqual(outputSize(model, [1e6, 1, 2000, 2000]), [1e6, 2]);
  assert.deepEqual(outputSize(model.slice(0, 3), [1, 28, 28], { padBatch: true }), [1, 6, 12, 12]);
  assert.deepEqual([fx.info().heapBytes, norm.variance.min().item(), recur.state, rng.draws], [
    heapBytes,
    1,
    null,
    draws,
  ]);
  assert.deepEqual(outputSize(new fx.MultiHeadAttention(8, { nHeads: 2 }), [3, 5, 8], [3, 7, 8]), [[3, 5, 8], [
    3,
    2,
    5,
    7,
  ]]);
  assert.deepEqual(outputSize(new Chain(new fx.Embedding(9, 4), new fx.LSTM(4, 6), new fx.LayerNorm(6)), [2, 50]), [
    2,
    50,
    6,
  ]);
});

test("each layer prints as a call that would make it", () => {
  for (
    const call of [
      "Scale([2, 3], tanh, { bias: false })",
      "Bilinear(2, 3, 4)",
      "Embedding(5, 2, { paddingIdx: 0 })",
      'EmbeddingBag(5, 2, { reduction: "sum" })',
      "Conv([5, 5], 2, 6, relu, { stride: 2, pad: [0, 1, 2, 2], groups: 2 })",
      "ConvTranspose([3], 4, 2, { stride: 2, outpad: 1 })",
      "DepthwiseConv([3, 3], 2, 4)",
      "MaxPool([2, 2])",
      "MeanPool([3, 2], { stride: 1 })",
      "AdaptiveMaxPool([7])",
      "GlobalMeanPool()",
      'Upsample("bilinear", { scale: 2 })',
      "PixelShuffle(2)",
      "RNN(2, 3, relu, { bias: false, returnState: true })",
      "GRU(2, 3, { recurrentBias: true })",
      "LSTMCell(2, 3)",
      "MultiHeadAttention(8, { nHeads: 2, bias: true })",
      "BatchNorm(6, relu, { momentum: 0.2 })",
      "InstanceNorm(6)",
      "GroupNorm(6, 2, { affine: false })",
      "LayerNorm(64)",
      "Dropout(0.5, { axes: 0 })",
    ]
  ) {
    const layer = new Function(...Object.keys(fx), `return new ${call}`)(...Object.values(fx));
    assert.equal(String(layer).split("  //")[0], call);
  }
  assert.match(String(new BatchNorm(6)), /12 parameters, plus 12 not trained, in 4 arrays of 96 bytes/);
});

test("no activation or loss has a NaN gradient at a finite input in its domain", () => {
  const magnitudes = [0, 1e-40, 1e-20, 0.5, 1, 3, 6, 88, 200, 1e10, 1e20, 3e38];
  const wide = tensor(magnitudes.flatMap((m) => [m, -m]));
  const check = (name, f, x) => assertValues(gradient((x) => f(x).sum(), x)[0].isNaN().any(), 0, name);
  for (
    const name of [
      "relu",
      "tanh",
      "sigmoid",
      "softmax",
      "logSoftmax",
      "rrelu",
      "glu",
      ...ACTIVATIONS.map(([name]) => name),
    ]
  ) check(name, (x) => fx[name](x), wide);
  const probabilities = tensor([0, 1e-40, 1e-7, 0.5, 1 - 2 ** -23, 1 - 2 ** -24, 1]);
  for (const target of [0, 1]) {
    for (
      const name of [
        "mae",
        "mse",
        "huberLoss",
        "logitBinaryCrossEntropy",
        "logitCrossEntropy",
        "hingeLoss",
        "squaredHingeLoss",
        "siameseContrastiveLoss",
      ]
    ) {
      check(name, (p) => fx[name](p, fx.fillLike(p, target)), wide);
    }
    for (
      const name of [
        "msle",
        "poissonLoss",
        "crossEntropy",
        "klDivergence",
        "binaryCrossEntropy",
        "diceCoeffLoss",
        "tverskyLoss",
      ]
    ) {
      check(name, (p) => fx[name](p, fx.fillLike(p, target)), probabilities);
    }
    for (const name of ["focalLoss", "binaryFocalLoss"]) {
      for (const gamma of [0, 0.5, 2]) {
        check(name, (p) => fx[name](p, fx.fillLike(p, target), { gamma }), probabilities);
      }
    }
  }
  check("ctcLoss", (p) => fx.ctcLoss(p.reshape([-1, 3]), [0, 0, 1]), wide.clamp(-1e10, 1e10));
});

test("no loss broadcasts its prediction against its target", () => {
  const names = Object.keys(fx).filter((name) =>
    /Loss$|Entropy$|^(mae|mse|msle|klDivergence)$/.test(name) && name !== "ctcLoss"
  );
  assert.equal(names.length, 17);
  for (const name of names) {
    const [prediction, target] = /^(crossEntropy|logitCrossEntropy|klDivergence|focalLoss)$/.test(name)
      ? [[3, 2], [3, 1]]
      : [[3, 1], [3]];
    assert.throws(
      () => fx[name](zeros(prediction), zeros(target)),
      new RegExp(`${name}: .*\\[${prediction.join(", ")}\\].*\\[${target.join(", ")}\\]`),
    );
  }
});

test("a masked item leaves the rest of its batch as when run alone", () => {
  const layer = new fx.MultiHeadAttention(4, { nHeads: 2 });
  const x = randn([2, 3, 4]);
  const mask = tensor([true, false]).reshape([2, 1, 1, 1]);
  const { value: [, y, weights], grads } = fx.withGradient((m) => [m(x, { mask })[0].sum(), ...m(x, { mask })], layer);
  assertClose(y.slice(0), layer(x.slice(0))[0]);
  assert.deepEqual([weights.slice(1).abs().max().item(), fx.destructure(grads)[0].isFinite().all().item()], [0, 1]);
});

test("a convolution's scratch does not grow with the batch", SLOW, async () => {
  const [needed, grown] = await evaluate(`
    const layer = new fx.Conv([9, 9], 2, 2, { pad: 4 }), x = fx.randn([500, 2, 32, 32]), before = fx.info().heapBytes;
    fx.gradient((layer, x) => layer(x).sum(), layer, x);
    answer([4 * x.size, fx.info().heapBytes - before]);`);
  // All the patches at once would take 81 times the input.
  assert.ok(grown < 8 * needed, `${grown} bytes`);
});

const images = zeros([2, 3, 4, 4]);

testRefusals("nn", [
  [
    () => new Chain(relu, new Conv([3, 3], 1, 2))(images),
    /^Conv\(\[3, 3\], 1, 2\) at layers\.1: expected input of shape \[N, 1, H, W\], got \[2, 3, 4, 4\]/,
  ],
  [() => new Conv([3, 3], 4, 2)(images), /channels come before/],
  [() => new Conv([5, 5], 3, 2)(images), /window of 5 does not fit axis 2/],
  [() => new Conv(3, 3, 2), /such as \[3, 3\]/],
  [() => new Conv([3], 3, 2, { groups: 2 }), /2 groups do not divide 3/],
  [() => new Conv([3, 3], 3, 2, { stride: [1, 1, 1] }), /one number or 2/],
  [() => new fx.MaxPool([2])(images), /\[N, C, length\]/],
  [() => new fx.MaxPool([2], { pad: 2 }), /less than the window/],
  [() => new fx.Upsample({ size: 6 })(images), /whole factors/],
  [() => new fx.Upsample({ scale: 2, size: 2 }), /either scale or size/],
  [() => new fx.PixelShuffle(2)(images), /multiple of 4 channels/],
  [() => new fx.Embedding(5, 2)([5]), /Embedding\(5, 2\): index 5 is out of range for 5/],
  [() => new fx.Embedding(5, 2)(tensor([-1])), /out of range/],
  [() => new fx.EmbeddingBag(5, 2)([0, 1], [0, 0]), /rise strictly/],
  [() => new fx.EmbeddingBag(5, 2)([[0], []]), /empty/],
  [() => new fx.Scale(3)(zeros([3, 1])), /\[\.\.\., 3\], got \[3, 1\]/],
  [() => new fx.Bilinear(2, 2, 1)(zeros([3, 2]), zeros([1, 2])), /only in their last axis/],
  [() => new fx.LSTM(3, 2)(zeros([2, 5, 4])), /LSTM\(3, 2\): expected input of shape \[N, T, 3\].*got \[2, 5, 4\]/],
  [() => new fx.LSTM(3, 2)(zeros([2, 5, 3]), zeros([2])), /the state is \[h, c\]/],
  [() => new fx.GRU(3, 2)(zeros([2, 5, 3]), zeros([3, 2])), /state of shape \[2, 2\], got \[3, 2\]/],
  [() => new fx.LSTMCell(3, 2)(zeros([2, 5, 3])), /one step/],
  [() => new fx.Recur(new Dense(1, 1))([1]), /expected a cell/],
  [() => new fx.MultiHeadAttention(6, { nHeads: 4 }), /4 heads do not divide 6/],
  [() => new fx.MultiHeadAttention(8)(zeros([1, 2, 4])), /at qProj: expected input of shape \[\.\.\., 8\]/],
  [() => new fx.MultiHeadAttention(8)(zeros([1, 2, 8]), { mask: ones([3, 3]) }), /the mask: cannot broadcast/],
  [() => new BatchNorm(4)(images), /\[N, 4, \.\.\.\], got \[2, 3, 4, 4\]/],
  [() => new fx.InstanceNorm(3)(zeros([2, 3])), /length/],
  [() => new fx.GroupNorm(2, 6), /channels come first/],
  [() => new fx.LayerNorm(3)(images), /\[\.\.\., 3\]/],
  [() => new fx.WeightNorm(new Dense(zeros([2, 2]))), /no direction/],
  [() => new Dropout(1.5), /from 0 to 1/],
  [() => new fx.Parallel(fx.concat, relu, relu)(images, images, images), /1 or 2 inputs, got 3/],
  [() => fx.ctcLoss(zeros([4, 3]), [2]), /index 2 is out of range/],
  [() => fx.labelSmoothing([0, 2, 1], 0.1), /not class indices/],
  [() => outputSize(new Chain(new Dense(2, 2), new Dense(3, 1)), [9, 2]), /at layers\.1/],
  [() => outputSize((x) => x.mul(x.sum().item()), [2]), /only shapes/],
]);
