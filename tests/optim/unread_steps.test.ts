// On a GPU, the host learns late that a step was refused. Built-in rules must go on as if it had known.
import assert from "node:assert/strict";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { device, instrumented, testOnGpu } from "../support/gpu.ts";
import { countingRules } from "../support/rules.ts";
import { sampleOf } from "../support/sweeps.ts";

const INPUTS = [NaN, 1, 2, NaN, -1, NaN, NaN, 3, 0.5, -2, NaN, 1, 2, 1.5];

async function start(on, rule, inputs = INPUTS) {
  const model = await on({ w: fx.tensor([1, -2, 3]), b: fx.tensor(0.5) });
  return { model, state: fx.setup(rule, model), batches: await on(inputs.map((x) => fx.tensor(x))) };
}

const loss = (m, x) => m.w.mul(x).sin().sum().add(m.b.mul(x).square());
const step = ({ model, state }, x) => fx.trainStep(loss, model, [x], state);

/** The tensors of a run, and its plain values, as a file has them. */
async function contentsOf(bytes) {
  const saved = await fx.load(await bytes);
  return [fx.destructure(saved)[0], fx.fmap((leaf) => leaf instanceof fx.Tensor ? null : leaf, saved)];
}

const bytesOf = ({ model, state }) => fx.toSafetensors({ model, state });

async function assertSame(bytes, expected, what) {
  const [[values, plain], [wantedValues, wantedPlain]] = await Promise.all([bytes, expected].map(contentsOf));
  assertClose(values, wantedValues, 1e-4, 1e-5, what);
  assert.deepEqual(plain, wantedPlain, what);
}

/** The CPU's run, which never meets the bad batches. */
async function withoutRefusals(rule, inputs = INPUTS) {
  const run = await start(fx.cpuDevice(), rule, inputs.filter(Number.isFinite));
  for (const x of run.batches) step(run, x);
  return run;
}

for (const [name, rule] of sampleOf(Object.entries(countingRules), 0.25)) {
  testOnGpu(`${name} passes refused steps by, however seldom a loss is read`, async () => {
    const expected = bytesOf(await withoutRefusals(rule));
    for (const period of [Infinity, 4]) {
      const run = await start(device, rule);
      for (const [i, x] of run.batches.entries()) {
        const value = step(run, x);
        if (i % period === 3) await value.read();
      }
      await assertSame(bytesOf(run), expected, "saved before a read");
      await assertSame(bytesOf(run), expected, "saved after a read");
    }
  });
}

const ACCUMULATING = countingRules["AccumGrad, then Adam"];

testOnGpu("AccumGrad takes the mean of the gradients that were not refused", async () => {
  const model = await device({ w: fx.tensor(0) });
  const state = fx.setup(new fx.OptimiserChain(new fx.AccumGrad(2), new fx.Descent(1)), model);
  for (const x of await device([1, NaN, 3, 10].map((x) => fx.tensor(x)))) {
    fx.trainStep((m) => m.w.mul(x), model, [], state);
  }
  assert.deepEqual([...await model.w.read(), state.w.state[0].count], [-2, 1]);
});

testOnGpu("RAdam changes over at the right step, with a β₂ that float32 can hardly tell from 1", async () => {
  const rule = new fx.RAdam(0.1, [0.9, 0.9999]);
  const run = await start(device, rule);
  run.batches.forEach((x) => step(run, x));
  await assertSame(bytesOf(run), bytesOf(await withoutRefusals(rule)));
});

testOnGpu("steps may go on while a read or a save is under way", async () => {
  const run = await start(device, ACCUMULATING);
  run.batches.slice(0, 5).forEach((x) => step(run, x));
  const early = bytesOf(run);
  run.batches.slice(5, 9).forEach((x) => step(run, x));
  await assertSame(early, bytesOf(await withoutRefusals(ACCUMULATING, INPUTS.slice(0, 5))));
  run.batches.slice(9).forEach((x) => step(run, x));
  await assertSame(bytesOf(run), bytesOf(await withoutRefusals(ACCUMULATING)));
});

testOnGpu("settings may change between unread steps, in place or in a copy", async () => {
  for (const change of [fx.adjust, fx.adjusted]) {
    const runs = [await start(device, ACCUMULATING), await start(fx.cpuDevice(), ACCUMULATING)];
    for (const run of runs) {
      run.batches.forEach((x, i) => {
        run.state = change(run.state, { beta: [0.9 - i / 20, 0.99], eta: 0.1 + i / 100 });
        step(run, x);
      });
    }
    await assertSame(...runs.map(bytesOf), change.name);
  }
});

testOnGpu("train carries on from unread steps", async () => {
  const run = await start(device, ACCUMULATING);
  run.batches.slice(0, 11).forEach((x) => step(run, x));
  await fx.train(loss, run.model, run.batches.slice(11).map((x) => [x]), run.state);
  await assertSame(bytesOf(run), bytesOf(await withoutRefusals(ACCUMULATING)));
});

testOnGpu("an update with a fault behind its gradient is not counted", async () => {
  const run = await start(device, ACCUMULATING, []);
  const expected = await start(fx.cpuDevice(), ACCUMULATING, []);
  const update = ({ model, state }, at) => fx.update(state, model, { w: model.w.take(at), b: null });
  for (const last of [2, 7, 1, 0, 2]) {
    const at = fx.tensor([0, 1, last], { dtype: "int32" });
    update(run, (await device(at)).add(0));
    if (last < 3) update(expected, at);
  }
  await assert.rejects(run.model.w.read(), /out of range/);
  await assertSame(bytesOf(run), bytesOf(expected));
});

testOnGpu("a count that is written or loaded outranks the unread steps", async () => {
  const run = await start(device, new fx.Adam(), [1, NaN]);
  run.batches.forEach((x) => step(run, x));
  run.state.w.state.t = 10;
  await run.model.w.read();
  assert.deepEqual([run.state.w.state.t, run.state.b.state.t], [10, 2]);

  const rule = new fx.OptimiserChain(new fx.InvDecay());
  const bytes = await bytesOf(await withoutRefusals(rule, [1, 2]));
  const { model, state, batches } = await start(device, rule, [1, NaN]);
  batches.forEach((x) => step({ model, state }, x));
  await fx.load(bytes, { model, state });
  await assertSame(bytesOf({ model, state }), bytes);
});

testOnGpu("a user's rule after AccumGrad is called only when the mean is due", async () => {
  let calls = 0;
  const own = { init: () => null, apply: (state, _x, dx) => (calls++, [state, dx]) };
  const run = await start(device, new fx.OptimiserChain(new fx.AccumGrad(3), own), [1, 2, 3, 4, 5, 6, 7]);
  await run.batches.map((x) => step(run, x)).at(-1).read();
  assert.equal(calls, 2 * Object.keys(run.model).length);
});

testOnGpu("counting on the device takes no wait, and no kernel for each parameter", async () => {
  const { device, counts } = await instrumented();
  const costOf = async (rule) => {
    const model = await device(Array.from({ length: 12 }, () => fx.ones([3])));
    const state = fx.setup(rule, model);
    const step = () => fx.trainStep((m) => fx.stack(m).sum(), model, [], state);
    await step().read();
    const before = { ...counts };
    const last = [step(), step(), step()].at(-1);
    assert.equal(counts.maps, before.maps);
    await last.read();
    return counts.dispatches - before.dispatches;
  };
  const extra = await costOf(new fx.Adam()) - await costOf(new fx.AdaDelta());
  assert.ok(extra <= 3 * 3, `three steps took ${extra} more kernels`);
});
