// Splits, folds and balanced samples.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange, splitObs } from "../../mod.ts";
import { testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, i) => start + i);
test("splitObs cuts by fractions or counts, and by class", () => {
  same(splitObs(10, { at: [0.25, 0.5] }), [[0, 1], [2, 3, 4, 5, 6], [7, 8, 9]]);
  same(splitObs([arange(3), ["a", "b", "c"]], { at: 2 }), [[[0, 1], ["a", "b"]], [[2], ["c"]]]);
  const labels = [..."aabaabaabaab"];
  same(splitObs(12, { at: 0.75, stratified: labels }), [[0, 1, 3, 4, 6, 7, 2, 5, 8], [9, 10, 11]]);
  const parts = splitObs(labels, { at: 0.5, shuffle: true, stratified: fx.oneHotBatch(labels, "ab") });
  same(parts.map((part) => part.join("")), ["aaaabb", "aaaabb"]);
});

test("folds", () => {
  same(fx.kFolds(7, 3), [[[3, 4, 5, 6], [0, 1, 2]], [[0, 1, 2, 5, 6], [3, 4]], [[0, 1, 2, 3, 4], [5, 6]]]);
  same(fx.kFolds(6, { k: 2, stratified: [0, 0, 1, 1, 0, 0] }), [[[3, 4, 5], [0, 1, 2]], [[0, 1, 2], [3, 4, 5]]]);
  same(fx.kFolds(arange(10), { shuffle: true }).flatMap(([, held]) => held.toArray()).sort(), upTo(10));
  same([...fx.leavePOut(5, 2)], [[[3, 4], [0, 1, 2]], [[0, 1, 2], [3, 4]]]);
  same(fx.timeSeriesKFolds(10, { k: 2, gap: 1, maxTrainSize: 4 }), [[[0, 1, 2], [4, 5, 6]], [[2, 3, 4, 5], [7, 8, 9]]]);
});

test("oversample and undersample", () => {
  const classes = [..."abaaaba"];
  same(fx.oversample(upTo(7), classes, { shuffle: false }), [[...upTo(7), 1, 5, 1], [...classes, "b", "b", "b"]]);
  same(fx.groupCounts(fx.oversample(upTo(7), classes, { fraction: 0.6 })[1].sort()), { a: 5, b: 3 });
  same(fx.undersample(arange(7), classes, { shuffle: false }), [[0, 1, 2, 5], [..."abab"]]);
  const [kept, labels] = fx.undersample(upTo(7), classes);
  same([kept.map((i) => classes[i]), new Set(kept).size], [labels, 4]);
});

testRefusals("resampling", [
  [() => splitObs(10, { at: [0.7, 0.4] }), /more than the 10/],
  [() => splitObs(10, { at: 0.5, stratified: [1] }), /10 observations but 1 labels/],
  [() => fx.kFolds(3), /at least 5/],
  [() => fx.kFolds(6, { k: 3, stratified: [0, 0, 0, 0, 1, 1] }), /every class/],
  [() => fx.leavePOut(5, 3), /half/],
]);

test("stratified parts and folds have the sizes that were asked for", () => {
  const classesOf = (count, size) => upTo(count * size).map((i) => i % count);
  const lengths = (parts) => parts.map((part) => part.length);
  for (const shuffle of [false, true]) {
    for (const [at, sizes] of [[0.9, [360, 40]], [0.1, [40, 360]], [37, [37, 363]], [[0.7, 0.15], [280, 60, 60]]]) {
      const parts = splitObs(400, { at, shuffle, stratified: classesOf(100, 4) });
      assert.deepEqual(lengths(parts), sizes);
      assert.deepEqual(parts.flat().sort((a, b) => a - b), upTo(400));
      for (const part of parts) {
        const counts = upTo(100).map((label) => part.filter((i) => i % 100 === label).length);
        assert.ok(Math.max(...counts) - Math.min(...counts) <= 1, `classes are uneven at ${at}`);
      }
    }
    const held = fx.kFolds(707, { k: 5, shuffle, stratified: classesOf(101, 7) }).map(([, validation]) => validation);
    assert.deepEqual(lengths(held), [142, 142, 141, 141, 141]);
    assert.deepEqual(held.flat().sort((a, b) => a - b), upTo(707));
  }
});
