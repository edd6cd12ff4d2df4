// Caches, recurrent state and running statistics are in the tree: they are copied, moved, mapped and undone with it.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { copy, gradient, KvCache, ones, tensor, vmap } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const attention = () => new fx.MultiHeadAttention(4, { nHeads: 1 });
const summing = () => new fx.Recur((x, total) => [x.add(total ?? 0), x.add(total ?? 0)]);
const stacked = (model) => fx.fmap((x) => x instanceof fx.Tensor ? fx.stack([x, x]) : x, model);

testOnEachDevice("a copy of a cache is a fork, and a cache moves with its layer", async (device) => {
  const [layer, x] = [attention(), fx.randn([1, 4, 4])];
  const whole = layer(x, { causal: true })[0].slice(null, [3, 4]);
  const prompt = new KvCache();
  layer(x.slice(null, [0, 3]), { causal: true, cache: prompt });
  const [moved, cache, token] = await device([layer, prompt, x.slice(null, [3, 4])]);
  for (const fork of [copy(cache), copy(cache)]) {
    assertClose(await valuesOf(moved(token, { causal: true, cache: fork })[0]), whole);
    assert.deepEqual([fork.length, cache.length], [4, 3]);
  }
});

testOnEachDevice("a refused step leaves a cache as it was, full or empty", async (device) => {
  const [layer, x] = await device([attention(), ones([1, 2, 4])]);
  const cache = new KvCache();
  const state = fx.setup(new fx.Descent(), layer);
  for (const length of [0, 2]) {
    await fx.trainStep((m) => m(x, { cache })[0].sum().mul(NaN), layer, [], state).read();
    assert.equal(cache.length, length);
    assert.ok((await valuesOf(layer(x, { cache })[0])).every(Number.isFinite));
  }
});

test("a cache in a model does not train, and is not saved", async () => {
  const make = () => ({ layer: attention(), cache: new KvCache() });
  const model = make();
  model.layer(ones([1, 2, 4]), { cache: model.cache });
  assert.equal(fx.trainables(model).length, 4);
  assert.equal((await fx.load(await fx.toSafetensors(model), make())).cache.length, 0);
});

test("a mapped cache keeps each observation's keys from call to call", () => {
  const [layer, x] = [attention(), fx.randn([2, 3, 4])];
  const cache = new KvCache();
  const decode = vmap((tokens, cache) => layer(tokens, { causal: true, cache })[0]);
  const parts = x.split(3, 1).map((tokens) => decode(tokens, cache));
  assertClose(fx.concat(parts, 1), layer(x, { causal: true })[0]);
});

test("each member of an ensemble keeps its own state, on the axis that was mapped", () => {
  const model = { scale: ones([1, 2]), sum: summing() };
  const step = vmap((m, x) => m.sum(x.mul(m.scale)), { axes: [1, 0] });
  step(model, tensor([[1], [2]]));
  assertValues(step(model, tensor([[10], [20]])), [[11], [22]]);
  assertValues(model.sum.state, [[11, 22]]);

  const norms = stacked(new fx.BatchNorm(1));
  gradient((all) => vmap((m, x) => m(x))(all, tensor([[[4], [6]], [[0], [20]]])).sum(), norms);
  assertClose(norms.mean, [0.5, 1]);
});

test("a field that all observations write has each one's value, and can be saved", async () => {
  class Noting extends fx.Layer {
    forward(x) {
      this.blank = fx.zerosLike(x);
      return this.latest = x.mul(2);
    }
  }
  const model = new Noting();
  vmap((x) => model(x))(tensor([1, 2]));
  assertValues((await fx.load(await fx.toSafetensors(model))).latest, [2, 4]);
  assertValues(model.blank.add(1).min(), 1);
});

testOnEachDevice("a mask that all observations share is checked under vmap", async (device) => {
  const [x, good, bad] = await device([ones([2, 3, 4]), tensor([1, 1, 0]), tensor([1, -1, 0])]);
  const attend = (mask) => valuesOf(vmap((x) => fx.dotProductAttention(x, x, x, { mask })[0])(x));
  assertClose(await attend(good), Array(24).fill(1));
  await assert.rejects(async () => await attend(bad), /a mask is true or 1/);
});

testOnEachDevice("a state that would overflow past its sequence's end cannot spoil the gradient", async (device) => {
  for (const activation of [fx.relu, fx.identity, (x) => x.abs()]) {
    const rnn = new fx.RNN(1, 1, activation);
    rnn.cell.Wi.assign(1);
    rnn.cell.Wh.assign(8);
    const [model, x] = await device([rnn, ones([1, 64, 1])]);
    // The outputs add up to 3 + 2w + w².
    assertClose(await valuesOf(gradient((m) => m(x, { lengths: [3] }).sum(), model)[0].cell.Wh), [18]);
  }
});

function afterSharing(prepare) {
  const sum = summing();
  prepare(sum);
  vmap((x) => sum(x))(ones([2]));
  sum(ones([]));
}

testRefusals("shared state", [
  [() => afterSharing(() => {}), /vmap: a Recur or a KvCache/],
  [() => afterSharing((sum) => sum(ones([]))), /vmap: a Recur or a KvCache/],
]);

testOnEachDevice("a step whose running variance overflows is refused", async (device) => {
  for (const make of [() => new fx.BatchNorm(1), () => new fx.InstanceNorm(1, { affine: true, trackStats: true })]) {
    const [model, wild, tame] = await device([make(), tensor([[[1, 2, 1e30]]]), tensor([[[1, 2, 3]]])]);
    const state = fx.setup(new fx.Descent(), model);
    const loss = (m, x) => m(x).square().mean();
    assert.ok(!Number.isFinite((await valuesOf(fx.trainStep(loss, model, [wild], state)))[0]));
    await assert.rejects(fx.train(loss, model, [[tame], [wild]], state, { accumulate: 2 }), /step was not taken/);
    assert.deepEqual([await valuesOf(model.mean), await valuesOf(model.variance)], [[0], [1]]);
    await fx.train(loss, model, [[tame]], state);
    assertClose(await valuesOf(model.mean), [0.2]);
  }
});
