import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

test("each initialiser has its spread and its bounds, from the fans of a kernel", () => {
  const shape = [100, 50, 3, 3];
  const [fanIn, fanOut] = [450, 900];
  const { sqrt } = Math;
  for (
    const [name, options, deviation, bound] of [
      ["glorotUniform", {}, sqrt(2 / (fanIn + fanOut)), sqrt(6 / (fanIn + fanOut))],
      ["glorotNormal", { gain: 2 }, 2 * sqrt(2 / (fanIn + fanOut))],
      ["kaimingUniform", {}, sqrt(2 / fanIn), sqrt(6 / fanIn)],
      ["kaimingNormal", {}, sqrt(2 / fanIn)],
      ["lecunNormal", {}, sqrt(1 / fanIn)],
      // The variance of a normal cut at ±2 is 1 − 4·φ(2) / (2·Φ(2) − 1).
      ["truncatedNormal", {}, 0.87963, 2],
      ["randn32", {}, 1],
    ]
  ) {
    const w = fx[name](shape, { ...options, rng: new fx.Rng(1) });
    assert.deepEqual([w.shape, w.dtype], [shape, "float32"]);
    assertClose([w.mean().item() / deviation, w.std().item() / deviation], [0, 1], 0, 0.015, name);
    if (bound) assertClose(w.abs().max(), 0.9975 * bound, 0.00251, 0, name);
  }
  assertClose(fx.glorotUniform([5000]).abs().max(), Math.sqrt(6 / 5001), 0.005, 0);
  assertClose(
    fx.truncatedNormal([40_000], { mean: 5, lo: 5, hi: 50, rng: new fx.Rng(1) }).mean(),
    5 + Math.sqrt(2 / Math.PI),
    0,
    0.01,
  );
});

test("an initialiser can be given its options first", () => {
  const layer = new fx.Dense(3, 2, { init: fx.kaimingNormal({ gain: 3, rng: new fx.Rng(1) }) });
  assertClose(layer.weight, fx.randn([2, 3], { rng: new fx.Rng(1) }).mul(Math.sqrt(3)));
});

test("Embedding and Bilinear are initialised as the Dense layers that they are", () => {
  const shapes = [];
  const init = (shape) => (shapes.push(shape), fx.ones(shape));
  const embedding = new fx.Embedding(3, 2, { init, paddingIdx: 1 });
  assert.deepEqual([new fx.Bilinear(2, 3, 4, { init }).weight.shape, shapes], [[4, 2, 3], [[2, 3], [4, 6]]]);
  assertValues(embedding.weight, [[1, 1], [0, 0], [1, 1]]);
});

test("orthogonal has orthonormal rows or columns", () => {
  const tall = fx.orthogonal([40, 7]);
  const wide = fx.orthogonal([5, 3, 2, 2], { gain: 2 }).reshape([5, 12]);
  assertClose(tall.T.matmul(tall), fx.eye(7));
  assertClose(wide.matmul(wide.T), fx.eye(5).mul(4));
});

test("sparseInit zeroes the same number in each column, at different places", () => {
  const zeroed = fx.sparseInit([10, 50], { sparsity: 0.21 }).eq(0);
  assertValues(zeroed.sum(0), Array(50).fill(3));
  assert.ok(zeroed.any(1).all().item());
});

test("identityInit passes the input through", () => {
  assertValues(fx.identityInit([3, 2], { gain: 2, shift: 1 }), [[0, 0], [2, 0], [0, 2]]);
  assertValues(fx.identityInit([2]), [0, 0]);
  for (const kernel of [[3, 3], [2, 4]]) {
    const x = fx.randn([1, 2, 5, 5]);
    assertClose(new fx.Conv(kernel, 2, 2, { init: fx.identityInit, pad: "same" })(x), x);
  }
});

testRefusals("initialisers", [
  [() => fx.orthogonal([3]), /two axes/],
  [() => fx.sparseInit([3, 3]), /sparsity must be a number/],
  [() => fx.truncatedNormal([3], { lo: 9, hi: 10 }), /too many deviations/],
  [() => fx.glorotUniform([3], { gian: 1 }), /unknown option/],
  [() => new fx.Dense(2, 3, { init: () => fx.ones([2, 3]) }), /must have shape \[3, 2\]/],
]);
