import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
test("scaling", () => {
  const x = tensor([[1, 5], [3, 5]]);
  const layer = new fx.Standardise(x);
  const model = new fx.Chain(layer, new fx.Dense(2, 1));
  assertClose(fx.normalise(x), [-1 / 1.00001, 0, 1 / 1.00001, 0], 1e-7);
  assertClose(fx.rescale(x, { axis: 1, eps: 0 }), [0, 1, 0, 1]);
  same([layer([[4, 7]]), layer.restore(layer(x)), fx.trainables(model).length, new fx.Standardise(2)(x)], [
    [[2, 2]],
    x.toArray(),
    2,
    x.toArray(),
  ]);
});

testRefusals("scaling", [
  [() => new fx.Standardise(tensor([[NaN]])), /NaN/],
]);
