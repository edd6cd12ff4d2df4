import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
test("one-hot encoding", () => {
  const hot = fx.oneHotBatch(["b", "a", "z"], ["a", "b", "c"], { default: "c" });
  same([hot, fx.oneHot(1, 3), fx.oneHotBatch([[0, 1]], 2), fx.oneHotBatch(tensor([0.1]), [0.2, 0.1])], [
    [[0, 1, 0], [1, 0, 0], [0, 0, 1]],
    [0, 1, 0],
    [[[1, 0], [0, 1]]],
    [[0, 1]],
  ]);
  same([fx.oneCold(hot, "abc"), fx.oneCold(hot), fx.oneCold(tensor([0.3, 0.3, 0.1]), "abc")], [["b", "a", "c"], [
    1,
    0,
    2,
  ], "a"]);
});

testRefusals("one-hot encoding", [
  [() => fx.oneHotBatch(["z"], ["a", "b"]), /"z" is not among the classes \["a", "b"\]/],
  [() => fx.oneHot("a", ["a", "a"]), /twice/],
  [() => fx.oneCold(fx.zeros([2, 3]), ["a", "b"]), /\[\.\.\., 2\]/],
]);
