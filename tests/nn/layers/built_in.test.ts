// What the tables cannot show of the built-in layers.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { BatchNorm, Chain, Conv, Dense, Dropout, gradient, ones, randn, relu, tensor, zeros } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { evaluate, SLOW } from "../../support/processes.ts";
import { assertValues, testRefusals } from "../../support/refusals.ts";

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

testRefusals("built-in layers", [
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
]);
