// Picking by value, and writing in place.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { tensor } from "../../../mod.ts";
import { testOnEachDevice, valuesOf } from "../../support/devices.ts";
import { device, testOnGpu } from "../../support/gpu.ts";
import { assertValues, testRefusals } from "../../support/refusals.ts";

test("filter and nonzero pick by the values", () => {
  const x = tensor([[1, 0], [0, 4], [5, 6]]);
  assertValues(x.filter(x.gt(1)), [4, 5, 6]);
  assertValues(x.filter(x.sum(1).lt(5)), [[1, 0], [0, 4]]);
  assertValues(x.nonzero(), [[0, 0], [1, 1], [2, 0], [2, 1]]);
  assertValues(fx.gradient((x) => x.filter(x.gt(4)).square().sum(), x)[0], [[0, 0], [0, 0], [10, 12]]);
});

testOnGpu("filter and nonzero say why they cannot run", () => {
  const x = fx.ones([2], { device });
  for (const call of [() => x.nonzero(), () => x.filter(x.gt(0))]) assert.throws(call, /size depends on the values/);
});

testOnEachDevice("assignSlice writes in place, and no other tensor changes", async (device) => {
  const buffer = fx.zeros([3, 2], { device });
  const { storage } = buffer.view;
  buffer.assignSlice([1], tensor([1, 2], { device })).assignSlice([null, 0], 7);
  assert.equal(buffer.view.storage, storage);
  const [row, snapshot] = [buffer.slice(1), fx.copy(buffer)];
  buffer.assignSlice([[1, 3]], buffer.slice([0, 2]));
  assert.deepEqual(await Promise.all([buffer, row, snapshot].map(valuesOf)), [[7, 0, 7, 0, 7, 2], [7, 2], [
    7,
    0,
    7,
    2,
    7,
    0,
  ]]);
});

testOnEachDevice("a write to a slice is undone with a step that is refused", async (device) => {
  class Logging extends fx.Layer {
    dense = new fx.Dense(1, 1);
    seen = fx.zeros([4], { dtype: "int32" });
    forward(x) {
      this.seen.assignSlice([[0, 2]], 1).assignSlice([[1, 3]], 2);
      return this.dense(x);
    }
  }
  const model = await device(new Logging());
  const step = (x) => fx.trainStep((m) => m([x]).sum(), model, [], fx.setup(new fx.Descent(), model)).read();
  await step(NaN);
  assert.deepEqual(await valuesOf(model.seen), [0, 0, 0, 0]);
  await step(1);
  assert.deepEqual(await valuesOf(model.seen), [1, 2, 2, 0]);
});

test("a batch that was drawn from a buffer keeps its values when the buffer is written to", () => {
  const buffer = fx.arange(4);
  const drawn = fx.getObs(buffer, [1, 2]);
  buffer.assignSlice([1], 9);
  assertValues(fx.concat([drawn, fx.getObs(buffer, [1, 2])]), [1, 2, 9, 2]);
});

const matrix = fx.ones([2, 3]);
testRefusals("indexing", [
  [() => matrix.filter(tensor([1, 0])), /expected booleans/],
  [() => matrix.assignSlice(0, 1), /a list of slices/],
  [() => matrix.assignSlice([0], fx.ones([2])), /cannot broadcast/],
  [() => matrix.scatter([0], 1, 0, { reduce: "mean" }), /reduce must be one of/],
]);
