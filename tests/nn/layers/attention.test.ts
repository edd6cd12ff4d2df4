import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { testOnEachDevice, valuesOf } from "../../support/devices.ts";
import { device, testOnGpu } from "../../support/gpu.ts";
import { testRefusals } from "../../support/refusals.ts";

test("a cache is as it was after a call that fails, and holds little more memory than its contents", () => {
  const [attention, other] = [0, 1].map(() => new fx.MultiHeadAttention(4, { nHeads: 2 }));
  const cache = new fx.KvCache();
  const token = fx.randn([1, 1, 4]);
  attention(token, { cache });
  const before = fx.info().liveBytes;
  for (let i = 1; i < 100; i++) fx.scope(() => void attention(token, { cache }));
  assert.ok(fx.info().liveBytes - before <= 2 * 128 * 16);
  assert.throws(() => other(token, { cache }), /another layer/);
  assert.throws(() => attention(fx.randn([2, 1, 4]), { cache }), /batch of \[1\], got \[2\]/);
  assert.throws(() => new fx.Chain((x) => attention(x, { cache })[0], new fx.Dense(5, 1))(token), /Dense/);
  assert.equal(cache.length, 100);
  assert.deepEqual(attention(token, { cache })[1].shape, [1, 2, 1, 101]);
  cache.reset();
  assert.deepEqual(other(fx.randn([2, 1, 4]), { cache })[1].shape, [2, 2, 1, 1]);
});

/** With equal scores, the output is the mean of all the values so far. */
function meanAfter(cache, value, options = {}) {
  const zero = fx.zerosLike(value);
  return fx.dotProductAttention(zero, zero, value, { cache, ...options })[0];
}

const pairOf = (value) => fx.tensor([[[value]], [[-value]]]);

testOnEachDevice("a cache moves its past only when it runs out of room", async (device) => {
  const layer = await device(new fx.MultiHeadAttention(8, { nHeads: 2, nKvHeads: 1, rotary: true }));
  const x = await device(fx.randn([2, 70, 8]));
  const cache = new fx.KvCache();
  const storages = new Set();
  const outputs = x.split(70, 1).map((token) => {
    const [y] = layer(token, { cache });
    storages.add(cache.memory.state[0].view.storage);
    return y;
  });
  assert.equal(storages.size, 3);
  assertClose(await valuesOf(fx.concat(outputs, 1)), await valuesOf(layer(x, { causal: true })[0]));
});

testOnEachDevice("forks share a past, and never see each other's tokens", async (device) => {
  const next = async (cache, value) => valuesOf(meanAfter(cache, await device(pairOf(value))));
  for (const order of [[0, 1, 2], [2, 1, 0]]) {
    const prompt = new fx.KvCache();
    await next(prompt, 1);
    await next(prompt, 2);
    const forks = [prompt, fx.copy(prompt), fx.copy(prompt)];
    assert.equal(new Set(forks.map(({ memory }) => memory.state[1].view.storage)).size, 1);
    for (const i of order) assertClose(await next(forks[i], 3 * i), [1 + i, -1 - i]);
    for (const i of order) assertClose(await next(forks[i], 1 + i), [1 + i, -1 - i]);
  }
});

test("a token that was refused or undone leaves no trace in a cache", () => {
  const cache = new fx.KvCache();
  for (const value of [1, 2]) meanAfter(cache, pairOf(value));
  assert.throws(() => meanAfter(cache, pairOf(NaN), { mask: fx.tensor([1, 1, -1]) }), /a mask is true or 1/);
  assert.throws(() => meanAfter(cache, pairOf(NaN), { mask: fx.ones([2]) }), /the mask/);
  assert.throws(() => new fx.Chain((x) => meanAfter(cache, x), new fx.Dense(5, 1))(pairOf(NaN)), /Dense/);
  assertClose(meanAfter(cache, pairOf(6)), [3, -3]);
});

testOnGpu("a fault in one fork's token does not reach the other", async () => {
  const [one, indices] = await device([pairOf(1), fx.tensor([0, 9], { dtype: "int32" })]);
  const cache = new fx.KvCache();
  for (let i = 0; i < 2; i++) meanAfter(cache, one);
  const fork = fx.copy(cache);
  await assert.rejects(meanAfter(cache, one.take(indices.add(0), 0)).read(), /range/);
  assertClose(await valuesOf(meanAfter(fork, one)), [1, -1]);
});

function afterOtherSizes() {
  const cache = new fx.KvCache();
  for (const size of [2, 3]) meanAfter(cache, fx.ones([1, size]));
}

const wide = fx.ones([2, 4]);
const positions = fx.tensor([0, 1], { dtype: "int32" });
const matrix = fx.ones([2, 3]);
testRefusals("attention", [
  [() => new fx.MultiHeadAttention(8, { nHeads: 4, nKvHeads: 3 }), /nKvHeads must divide/],
  [() => fx.rotaryEmbedding(matrix), /even size/],
  [() => fx.dotProductAttention(wide, wide, wide, { nHeads: 2, nKvHeads: 1 }), /k \[N, Tk, F \/ 2\]/],
  [() => fx.dotProductAttention(wide, wide, wide, { nKvHeads: 2 }), /nKvHeads must divide/],
  [() => fx.dotProductAttention(wide, wide, wide, { cache: [] }), /cache must be a new KvCache/],
  [afterOtherSizes, /keys and values of sizes \[2, 2\], got \[3, 3\]/],
  [() => fx.rotaryEmbedding(wide, { positions, offset: 0 }), /offset or positions, not both/],
  [() => fx.rotaryEmbedding(wide, { positions: fx.ones([2]) }), /positions must be integers/],
  [() => fx.rotaryEmbedding(wide, { positions: positions.slice([0, 1]) }), /expected positions \[T\] or \[N, T\]/],
  [() => fx.rotaryEmbedding(wide, { frequencies: [1] }), /a list of 2 numbers/],
  [() => fx.rotaryEmbedding(wide, { frequencies: [1, 2], base: 5 }), /base or frequencies, not both/],
]);
