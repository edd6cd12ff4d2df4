// An optimiser's state takes no room until a step writes to it, and is there for whoever looks.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { instrumented, testOnGpu } from "../support/gpu.ts";
import { builtInRules } from "../support/rules.ts";

const MODEL_BYTES = 4 * 500_000;
/** 1% of it is the head. */
const makeModel = () => ({ base: fx.ones([495, 1000]), head: fx.ones([5, 1000]) });
const step = (model, state) => fx.trainStep((m) => m.base.mean().add(m.head.square().sum()), model, [], state);

function fineTuned(rule, model) {
  const state = fx.setup(rule, model);
  fx.freeze(state.base);
  fx.dispose(step(model, state));
  return state;
}

function assertShare(bytes, share, what) {
  const found = bytes / MODEL_BYTES;
  assert.ok(found >= share * 0.95 && found < share + 0.005, `${what} takes ${found} of the model's size`);
}

/** The bytes of the distinct storages in a tree. */
function bytesIn(tree) {
  const storages = new Set(fx.trainables(tree).map((x) => x.view.storage));
  return [...storages].reduce((total, { size }) => total + 4 * size, 0);
}

const ownRule = {
  init: (x) => ({ slow: fx.zerosLike(x), fast: fx.onesLike(x) }),
  apply: ({ slow, fast }, _x, dx) => [{ slow: slow.add(dx), fast: fast.add(dx) }, dx],
};

test("with 1% of a model trainable, two moments take 2% of its size, in memory and saved", async () => {
  for (const rule of [new fx.Adam(), new fx.Rprop(), ownRule]) {
    const state = fineTuned(rule, makeModel());
    assertShare(bytesIn(state), 0.02, "the state");
    assertShare((await fx.toSafetensors(state)).length, 0.02, "its file");
  }
});

testOnGpu("the state of what is frozen takes no buffers", async () => {
  const { device, counts } = await instrumented();
  const model = await device(makeModel());
  fineTuned(new fx.Descent(), model);
  await model.head.read();
  const before = counts.bufferBytes;
  const state = fineTuned(new fx.Adam(), model);
  await model.head.read();
  assert.ok(counts.bufferBytes - before < 0.1 * MODEL_BYTES);
  assertShare((await fx.toSafetensors(state)).length, 0.02, "its file");
});

test("no built-in rule takes room before a step", () => {
  for (const [name, rule] of Object.entries(builtInRules)) assert.ok(bytesIn(fx.setup(rule, makeModel())) < 100, name);
});

const ways = {
  copy: (state) => fx.copy(state),
  adjusted: (state) => fx.adjusted(state, 0.5),
  updated: (state, model) => fx.updated(state, model, model)[0],
  fmap: (state) => fx.fmap((leaf) => leaf, state),
  printing: (state) => (String(state.base.state.m), state),
  reading: (state) => (state.base.state.m.toArray(), state),
  "loading into a tree": async (state, model) => fx.load(await fx.toSafetensors(state), fx.setup(new fx.Adam(), model)),
  "loading with no tree": async (state) => fx.load(await fx.toSafetensors(state)),
};

for (const [name, way] of Object.entries(ways)) {
  test(`${name} leaves a frozen parameter's state free`, async () => {
    const model = makeModel();
    const state = fineTuned(new fx.Adam(), model);
    const result = await way(state, model);
    for (const tree of [state, result]) assertShare(bytesIn(tree), 0.02, "the state");
    assert.deepEqual([result.base.state.v.shape, result.base.state.v.abs().max().item()], [[495, 1000], 0]);
  });
}

testOnEachDevice("moves and changes of type leave a state free", async (device) => {
  const state = fx.setup(new fx.AdaGrad(0.1, 0.5), makeModel());
  const moved = await device(state);
  for (const tree of [moved, await fx.cpu(moved), fx.f64(state), fx.f32(fx.f64(state))]) {
    assert.equal(bytesIn(tree), 8);
    assert.deepEqual([tree.head.state.total.shape, await valuesOf(tree.head.state.total.mean())], [[5, 1000], [0.5]]);
  }
  assert.equal(fx.f64(state).head.state.total.dtype, "float64");
});

testOnEachDevice("a fresh state can be read and written", async (device) => {
  const model = await device({ a: fx.zeros([3]), b: fx.zeros([3]), c: fx.zeros([3]) });
  const state = fx.setup(new fx.Momentum(1, 0.5), model);
  assert.deepEqual(await valuesOf(state.a.state.v), [0, 0, 0]);
  state.a.state.v.assign(2);
  state.b.state.v.assignSlice([1], 4);
  const held = state.c.state.v;
  fx.update(state, model, fx.fmap((x) => x.add(1), model));
  const values = await Promise.all([model.a, model.b, held].map(valuesOf));
  assert.deepEqual(values, [[-2, -2, -2], [-1, -3, -1], [1, 1, 1]]);
});

test("a state starts from the settings and the values that setup saw", () => {
  const model = { w: fx.tensor([1, 2]) };
  const anchored = { init: (x) => x.mul(2), apply: (state, _x, dx) => [state, dx] };
  const state = fx.setup(new fx.OptimiserChain(anchored, new fx.Rprop(0.25)), model);
  model.w.assign(0);
  fx.adjust(state, 0.5);
  assert.deepEqual([state.w.state[0].toArray(), state.w.state[1].size.toArray()], [[2, 4], [0.25, 0.25]]);
  assert.throws(() => fx.setup({ ...anchored, init: () => assert.fail("no state") }, model), /no state/);
});

testOnEachDevice("a refused first step leaves the state free", async (device) => {
  const model = await device(makeModel());
  const state = fx.setup(new fx.Adam(), model);
  await fx.trainStep((m) => m.base.sum().mul(NaN), model, [], state).read();
  assert.ok(bytesIn(state) < 100);
});

testOnEachDevice("a file without moments resets a used state, and one with them fills a fresh one", async (device) => {
  const model = await device({ w: fx.zeros([2]) });
  const state = fx.setup(new fx.AdaGrad(0.1, 0.5), model);
  const fresh = await fx.toSafetensors(state);
  fx.update(state, model, await device({ w: fx.tensor([1, 2]) }));
  const used = await fx.toSafetensors(state);
  assert.deepEqual(await valuesOf((await fx.load(fresh, state)).w.state.total), [0.5, 0.5]);
  assert.equal(bytesIn(state), 4);
  assert.deepEqual(await valuesOf((await fx.load(used, state)).w.state.total), [1.5, 4.5]);
  assert.deepEqual(fx.fromSafetensors(fresh)["w.state.total"].toArray(), [0.5, 0.5]);
  await assert.rejects(fx.load(fresh, fx.setup(new fx.AdaGrad(), { w: fx.zeros([3]) })), /is \[3\].* but got \[2\]/);
});

test("a damaged list of uniform tensors is refused", async () => {
  const bytes = await fx.toSafetensors(fx.setup(new fx.Momentum(), { w: fx.zeros([22]) }));
  const text = String.fromCharCode(...bytes).replace(",[22]]]", ",[-2]]]");
  assert.throws(() => fx.fromSafetensors(Uint8Array.from(text, (c) => c.charCodeAt(0))), /damaged/);
});

test("a run that is resumed and then thawed ends bit for bit the same", async () => {
  const loss = (m) => m.base.mul(m.head).sin().sum();
  for (const [name, rule] of Object.entries(builtInRules)) {
    const [whole, resumed] = [0, 1].map(() => {
      const model = { base: fx.tensor([1, 2, 3]), head: fx.tensor([0.5, -1, 2]) };
      return { model, state: fx.setup(rule, model) };
    });
    const steps = ({ model, state }) => [1, 2, 3, 4, 5].forEach(() => fx.trainStep(loss, model, [], state));
    fx.freeze(whole.state.base);
    steps(whole);
    await fx.load(await fx.toSafetensors(whole), resumed);
    for (const run of [whole, resumed]) steps({ ...run, state: fx.thaw(run.state) });
    assert.deepEqual(await fx.toSafetensors(resumed), await fx.toSafetensors(whole), name);
  }
});

test("a state outlives the scope that returns it, with its first step taken in another", () => {
  const model = { w: fx.tensor([1, 2]) };
  const state = fx.scope(() => fx.setup(new fx.Momentum(1), model));
  fx.scope(() => void fx.update(state, model, { w: fx.tensor([3, 4]) }));
  assert.deepEqual(state.w.state.v.toArray(), [3, 4]);
});

test("a schedule's largest rate is not that of a frozen layer", async () => {
  const model = { base: fx.tensor(0), head: fx.tensor(0) };
  const state = fx.setup(new fx.Descent(1), model);
  const descend = (schedule) => fx.train((m) => m.base.add(m.head), model, [[]], state, { schedule });
  fx.adjust(state.head, 0.25);
  await descend(0);
  fx.freeze(state.base);
  await descend(0.5);
  await descend(0.5);
  assertClose([model.base.item(), model.head.item()], [0, -1]);
  fx.thaw(state);
  await descend(2);
  assertClose([model.base.item(), model.head.item()], [-2, -1.5]);
});
