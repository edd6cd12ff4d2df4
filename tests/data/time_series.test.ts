import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testRefusals } from "../support/refusals.ts";

const replacer = (_, value) =>
  value instanceof Map ? Object.fromEntries(value) : ArrayBuffer.isView(value) ? [...value] : value;
const same = (actual, expected) => assert.deepEqual(JSON.parse(JSON.stringify(actual, replacer)), expected);
const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, i) => start + i);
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

testRefusals("time series", [
  [() => fx.batchTimeseries(fx.zeros([3, 100]), 20), /time comes first/],
]);
