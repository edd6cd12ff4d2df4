import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { BatchNorm, Chain, Conv, Dense, ones, outputSize } from "../../mod.ts";
import { testRefusals } from "../support/refusals.ts";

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

testRefusals("outputSize", [
  [() => outputSize(new Chain(new Dense(2, 2), new Dense(3, 1)), [9, 2]), /at layers\.1/],
  [() => outputSize((x) => x.mul(x.sum().item()), [2]), /only shapes/],
]);
