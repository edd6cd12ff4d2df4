// The examples of MLUtils and of Flux's guide to batching, in our axis order.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange, chunk, tensor } from "../../mod.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, i) => start + i);
test("unsqueeze, flatten, stack and unstack", () => {
  const xs = [[1, 2], [3, 4], [5, 6]];
  const tensors = xs.map((x) => tensor(x));
  same([fx.unsqueeze([[1, 3], [2, 4]], 1), fx.unsqueeze(xs, 1).shape], [[[[1, 3]], [[2, 4]]], [3, 1, 2]]);
  same([fx.unsqueeze({ axis: 2 })(fx.rand([23, 22, 21])).shape, fx.flatten(fx.rand([5, 4, 3])).shape], [
    [23, 22, 1, 21],
    [5, 12],
  ]);
  same([fx.stack(tensors, 1), fx.stack(tensors), fx.stack(tensors.map((x) => x.unsqueeze(0))).shape], [
    [[1, 3, 5], [2, 4, 6]],
    xs,
    [3, 1, 2],
  ]);
  same(fx.unstack(fx.stack(tensors)), xs);
});

test("every form of chunk", () => {
  same(chunk(upTo(11, 1), 3), [[1, 2, 3, 4], [5, 6, 7, 8], [9, 10]]);
  same(chunk(upTo(11, 1), { size: 2 }), [[1, 2], [3, 4], [5, 6], [7, 8], [9, 10]]);
  const x = arange(1, 21).reshape([4, 5]);
  same(chunk(x, 2, { axis: 1 }), [[[1, 2, 3], [6, 7, 8], [11, 12, 13], [16, 17, 18]], [[4, 5], [9, 10], [14, 15], [
    19,
    20,
  ]]]);
  same(chunk(x, { size: 2 })[1], [upTo(16, 11), upTo(21, 16)]);
  same([chunk(upTo(7, 1), { size: [2, 4] }), chunk(arange(6), 4).length], [[[1, 2], [3, 4, 5, 6]], 3]);
  same(chunk(arange(1, 11).reshape([5, 2]), [0, 1, 1, 2, 2]), [[[1, 2]], [[3, 4], [5, 6]], [[7, 8], [9, 10]]]);
  same(chunk(["a", "b"], [0, 2], { parts: 4 }), [["a"], [], ["b"], []]);
});

test("groups, batches and padding", () => {
  same([fx.groupCounts(["a", "b", "b"]), fx.groupIndices(["yes", "no", "maybe", "yes"])], [{ a: 1, b: 2 }, {
    yes: [0, 3],
    no: [1],
    maybe: [2],
  }]);
  const records = [{ a: [1, 2], b: [3, 4] }, { a: [5, 6], b: [7, 8] }];
  const tuple = fx.batch([[[1, 2], 0, "x"], [[3, 4], 1, "y"]]);
  assertValues(fx.batch([[1, 2, 3], [4, 5, 6]]), [[1, 2, 3], [4, 5, 6]]);
  same([fx.batch(records), fx.unbatch(fx.batch(records))], [{ a: [[1, 2], [5, 6]], b: [[3, 4], [7, 8]] }, records]);
  same([tuple[0].shape, tuple[1].shape, tuple[2]], [[2, 2], [2], ["x", "y"]]);
  same([fx.batchSeq([[1, 2, 3], [4, 5]], 0), fx.batchSequence([[[1, 2]], []], -1)], [[[1, 4], [2, 5], [3, 0]], [[[
    1,
    2,
  ]], [[-1, -1]]]]);
  same([fx.rpad([1, 2], 4, 0), fx.rpad([1, 2, 3], 2), fx.rpad(tensor([[1]]), 2, 9)], [[1, 2, 0, 0], [1, 2, 3], [
    [1, 9],
    [9, 9],
  ]]);
});

test("Batch and Seq read as lists over one tensor", () => {
  const xs = new fx.Batch([[1, 2, 3], [4, 5, 6]]);
  const images = new fx.Batch([[[1, 2], [3, 4]], [[5, 6], [7, 8]]]);
  same([xs.length, xs.get(0), fx.rawBatch(xs), fx.rawBatch(images).shape], [2, [1, 2, 3], [[1, 2, 3], [4, 5, 6]], [
    2,
    2,
    2,
  ]]);
  same(images.map((image) => image.reshape([-1])), [[1, 2, 3, 4], [5, 6, 7, 8]]);
  const strands = [[[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]], [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 1, 0]]];
  const dna = new fx.Batch(strands.map((x) => new fx.Seq(x)));
  same([fx.rawBatch(dna).shape, fx.rawBatch(dna.get(0)), [...dna].map((strand) => [...strand])], [
    [2, 3, 4],
    strands[0],
    strands,
  ]);
  assert.match(String(dna), /^2-element Batch of Seq of Tensor/);
  same([new fx.Dense(fx.ones([1, 3]))(xs), new fx.LSTM(4, 5)(dna).shape], [[[6], [15]], [2, 3, 5]]);
});

testRefusals("batching", [
  [() => chunk(upTo(6), { size: [2, 3] }), /add up to 5, not 6/],
  [() => chunk(upTo(2), [1, 0]), /in order/],
  [() => fx.batch([{ a: 1 }, { b: 1 }]), /observation 1/],
]);
