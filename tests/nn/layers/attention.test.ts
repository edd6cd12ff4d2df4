import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { testRefusals } from "../../support/refusals.ts";

test("a cache is as it was after a call that fails, and holds no more memory than its contents", () => {
  const [attention, other] = [0, 1].map(() => new fx.MultiHeadAttention(4, { nHeads: 2 }));
  const cache = new fx.KvCache();
  const token = fx.randn([1, 1, 4]);
  attention(token, { cache });
  const before = fx.info().liveBytes;
  for (let i = 1; i < 100; i++) fx.scope(() => void attention(token, { cache }));
  assert.ok(fx.info().liveBytes - before <= 2 * 100 * 16);
  assert.throws(() => other(token, { cache }), /another layer/);
  assert.throws(() => attention(fx.randn([2, 1, 4]), { cache }), /batch of \[1\], got \[2\]/);
  assert.throws(() => new fx.Chain((x) => attention(x, { cache })[0], new fx.Dense(5, 1))(token), /Dense/);
  assert.equal(cache.length, 100);
  assert.deepEqual(attention(token, { cache })[1].shape, [1, 2, 1, 101]);
  cache.reset();
  assert.deepEqual(other(fx.randn([2, 1, 4]), { cache })[1].shape, [2, 2, 1, 1]);
});

const matrix = fx.ones([2, 3]);
testRefusals("attention", [
  [() => new fx.MultiHeadAttention(8, { nHeads: 4, nKvHeads: 3 }), /nKvHeads must divide/],
  [() => fx.rotaryEmbedding(matrix), /even size/],
]);
