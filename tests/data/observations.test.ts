// The examples of MLUtils and of Flux's guides to batching, in our axis order.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange, chunk, getObs, numObs, obsView, splitObs, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, i) => start + i);
const tens = { length: 10, get: (i) => 10 * (i + 1) };

test("numObs and getObs on tensors, records, Maps, tables, lists and custom data", () => {
  const matrix = tensor([[1, 3, 5], [2, 4, 6]]);
  const b = arange(6).reshape([3, 2]);
  same([numObs(matrix), getObs(matrix, 0), getObs(matrix)], [2, [1, 3, 5], [[1, 3, 5], [2, 4, 6]]]);
  for (const x of [{ a: [1, 2, 3], b }, new Map([["a", [1, 2, 3]], ["b", b]])]) {
    same([numObs(x), getObs(x, 1), getObs(x, [0, 2])], [3, { a: 2, b: [2, 3] }, { a: [1, 3], b: [[0, 1], [4, 5]] }]);
  }
  const table = fx.toTable([..."abcd"].map((y, i) => ({ x: i + 1, y })));
  same([numObs(table), getObs(table, 2)], [4, { x: 3, y: "c" }]);
  same([numObs(tens), getObs(tens, 1), getObs(tens, tensor([0, 2]))], [10, 20, [10, 30]]);
  assert.deepEqual(getObs(Uint8Array.of(5, 6, 7), [2, 0]), Uint8Array.of(7, 5));
  same([numObs([b, ["x", "y", "z"]]), numObs(fx.observations([b, b])), numObs([[1, 2, 3], [4, 5, 6]])], [3, 2, 2]);
});

test("getObs fills a buffer", () => {
  const data = { x: arange(6).reshape([3, 2]), y: Int32Array.of(7, 8, 9) };
  const buffer = getObs(data, [0, 1]);
  const { x, y } = buffer;
  assert.equal(getObs(data, [2, 2], { buffer }), buffer);
  same([x, y], [[[4, 5], [4, 5]], [9, 9]]);
});

test("obsView takes part of a data set, along any axis", () => {
  same(obsView(tensor([[1, 4], [2, 5], [3, 6]]), [0, 1]), [[1, 4], [2, 5]]);
  const steps = obsView(arange(1, 25).reshape([2, 4, 3]), { axis: 1 });
  same([numObs(steps), getObs(steps, 0), getObs(steps, [3, 0]).shape], [4, [[1, 2, 3], [13, 14, 15]], [2, 2, 3]]);
  same([[...obsView(tens, [3, 1])], getObs(obsView(obsView(arange(9), [8, 6, 4]).slice([1, 3]), [1]))], [[40, 20], [
    4,
  ]]);
});

test("views copy nothing, and keep the values they were made from", () => {
  const x = fx.randn([2000, 500]);
  const first = x.slice(0).toArray();
  const before = fx.info().liveBytes;
  const [train, test] = splitObs(fx.shuffleObs([x, arange(2000)]), { at: 0.8, shuffle: true });
  const view = obsView(x, [0]);
  const [rows, ids] = getObs(test, [0, 1]);
  assert.deepEqual([train[0].shape, rows.shape], [[1600, 500], [2, 500]]);
  assertClose(rows, getObs(x, ids), 0);
  assert.ok(fx.info().liveBytes < before + 100_000);
  fx.update(fx.setup(new fx.Descent(1), [x]), [x], [fx.onesLike(x)]);
  assertValues(view, [first]);
  assertClose(getObs(x, 0), first.map((value) => value - 1));
  assertValues(fx.gradient((x) => getObs(x, [1, 1]).sum(), tensor([0, 0]))[0], [0, 2]);
});

test("mapObs, filterObs, groupObs, joinObs, randObs and slidingWindow", () => {
  const rankOf = (batched) =>
    fx.mapObs((x) => batched === "always" ? fx.fillLike(x, x.rank) : x.rank, arange(3), { batched });
  same(["auto", "never", "always"].map((batched) => [getObs(rankOf(batched), 0), getObs(rankOf(batched), [0, 1])]), [
    [0, 1],
    [0, [0, 0]],
    [1, [1, 1]],
  ]);
  same(fx.filterObs(([x]) => x.gt(1), [arange(4), [..."abcd"]]), [[2, 3], ["c", "d"]]);
  same(fx.groupObs((x) => x % 2 ? "odd" : "even", upTo(5)), { even: [0, 2, 4], odd: [1, 3] });
  const joined = fx.joinObs([arange(2), ["a", "b"]], [arange(0), []], [arange(5, 8), ["c", "d", "e"]]);
  same([joined.length, joined.get(2), getObs(joined, [4, 0])], [5, [5, "c"], [[7, 0], ["e", "a"]]]);
  assert.deepEqual(new Set(fx.randObs([1, 2, 3], 100, { rng: new fx.Rng(1) })), new Set([1, 2, 3]));
  assert.equal(fx.randObs(["only"]), "only");
  const windows = fx.slidingWindow(arange(8), { size: 3, stride: 2 });
  same([[...windows], getObs(windows, [2]), fx.slidingWindow(fx.zeros([2, 5]), { size: 4, axis: 1 }).get(1).shape], [
    [[0, 1, 2], [2, 3, 4], [4, 5, 6]],
    [[4, 5, 6]],
    [2, 4],
  ]);
});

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

test("batchTimeseries and its inverse", () => {
  const series = arange(1, 101);
  const pair = fx.stack([series, series.neg()], 1);
  const windows = fx.batchTimeseries(pair, 20, 10);
  same([fx.batchTimeseries(series, 20, 20).slice(null, 0, 0), fx.batchTimeseries(series, 20, 1).shape], [[
    1,
    21,
    41,
    61,
    81,
  ], [81, 20, 1]]);
  same([windows.shape, windows.slice(1, 0), fx.batchTimeseries(upTo(7), 3).squeeze(2)], [[9, 20, 2], [11, -11], [[
    1,
    2,
    3,
  ], [4, 5, 6]]]);
  assertClose(fx.unbatchTimeseries(windows, 10), pair, 0);
  assertClose(fx.unbatchTimeseries(fx.batchTimeseries(series, 20)), series, 0);
});

test("the stateful LSTM of the time-series guide trains through params", () => {
  fx.seed(1);
  const m = new fx.Chain(new fx.Recur(new fx.LSTMCell(12, 64)), new fx.Recur(new fx.LSTMCell(64, 1)));
  const ps = fx.params(m);
  const state = fx.setup(new fx.Adam(), ps);
  const [[first, ...xs], [, ...ys]] = [12, 1].map((k) => fx.unstack(fx.batchTimeseries(fx.randn([100, k]), 20, 20), 1));
  const losses = upTo(10).map(() => {
    fx.reset(m);
    const { value, grads } = fx.withGradient(
      () => (m(first), fx.stack(xs.map((x, t) => fx.mse(m(x), ys[t]))).mean()),
      ps,
    );
    fx.update(state, ps, grads);
    return value.item();
  });
  assert.ok(losses.every((loss, i) => i === 0 || loss < losses[i - 1]));
});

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

testRefusals("data", [
  [() => numObs({ a: [1, 2, 3, 4], b: fx.rand([3, 6]) }), /same number of observations.*"a" has 4 and "b" has 3/],
  [() => numObs(upTo(9).map(() => fx.zeros([2]))), /observations\(list\)/],
  [() => numObs("text"), /expected a tensor, a list/],
  [() => getObs(tens, 10), /index 10 is out of range for 10/],
  [() => getObs([1, 2], [0.5]), /out of range/],
  [() => getObs(arange(3), [0], { buffer: fx.zeros([2]) }), /does not fit/],
  [() => splitObs(10, { at: [0.7, 0.4] }), /more than the 10/],
  [() => splitObs(10, { at: 0.5, stratified: [1] }), /10 observations but 1 labels/],
  [() => fx.kFolds(3), /at least 5/],
  [() => fx.kFolds(6, { k: 3, stratified: [0, 0, 0, 0, 1, 1] }), /every class/],
  [() => fx.leavePOut(5, 3), /half/],
  [() => fx.slidingWindow([1], { size: 2 }), /does not fit/],
  [() => chunk(upTo(6), { size: [2, 3] }), /add up to 5, not 6/],
  [() => chunk(upTo(2), [1, 0]), /in order/],
  [() => fx.batch([{ a: 1 }, { b: 1 }]), /observation 1/],
  [() => fx.oneHotBatch(["z"], ["a", "b"]), /"z" is not among the classes \["a", "b"\]/],
  [() => fx.oneHot("a", ["a", "a"]), /twice/],
  [() => fx.oneCold(fx.zeros([2, 3]), ["a", "b"]), /\[\.\.\., 2\]/],
  [() => fx.batchTimeseries(fx.zeros([3, 100]), 20), /time comes first/],
  [() => new fx.Standardise(tensor([[NaN]])), /NaN/],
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
