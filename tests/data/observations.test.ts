// The examples of MLUtils, in our axis order.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange, getObs, numObs, obsView, splitObs, tensor } from "../../mod.ts";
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

testRefusals("observations", [
  [() => numObs({ a: [1, 2, 3, 4], b: fx.rand([3, 6]) }), /same number of observations.*"a" has 4 and "b" has 3/],
  [() => numObs(upTo(9).map(() => fx.zeros([2]))), /observations\(list\)/],
  [() => numObs("text"), /expected a tensor, a list/],
  [() => getObs(tens, 10), /index 10 is out of range for 10/],
  [() => getObs([1, 2], [0.5]), /out of range/],
  [() => getObs(arange(3), [0], { buffer: fx.zeros([2]) }), /does not fit/],
  [() => fx.slidingWindow([1], { size: 2 }), /does not fit/],
]);
