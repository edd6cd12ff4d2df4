// A step is all or nothing, and a schedule keeps the ratios of rates.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { adjust, Descent, OptimiserChain, setup, tensor, train, trainStep } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { device as gpu, testOnGpu } from "../support/gpu.ts";
import { assertValues } from "../support/refusals.ts";

testOnEachDevice("a refused step leaves a recurrent state as it was", async (device) => {
  const lossesOn = async (inputs, awaitEach) => {
    fx.seed(1);
    const model = await device(new fx.Recur(new fx.LSTMCell(1, 2)));
    const state = setup(new Descent(), model);
    const losses = [];
    for (const x of await device(inputs.map((x) => tensor([[x]])))) {
      losses.push(trainStep((m) => m(x).square().sum(), model, [], state));
      if (awaitEach) await losses.at(-1).read();
    }
    return valuesOf(fx.stack(losses));
  };
  const [a, b, c] = await lossesOn([1, 1, 1]);
  assert.deepEqual(await lossesOn([1, NaN, 1, 1], false), [a, NaN, b, c]);
  assert.deepEqual(await lossesOn([NaN, 1, 1, 1], true), [NaN, a, b, c]);
});

testOnEachDevice(
  "a finite loss with a gradient that is not changes nothing, and names the parameter",
  async (device) => {
    const model = await device(new fx.Chain(new fx.Dense(tensor([[1, 1]]), tensor([0]), fx.tanh)));
    const state = setup(new fx.Adam(), model);
    const [good, bad] = await device([[tensor([[1, 2]])], [tensor([[1, -Infinity]])]]);
    const loss = (m, x) => m(x).sum();
    trainStep(loss, model, good, state);
    const before = await fx.toSafetensors({ model, state });
    await assert.rejects(async () => await trainStep(loss, model, bad, state).read(), /trainStep.*layers.0.weight/);
    assert.deepEqual(await fx.toSafetensors({ model, state }), before);
    await assert.rejects(train(loss, model, [good, bad, good], state), /layers.0.weight.*at epoch 1, step 2/);
    assert.equal(state.layers[0].weight.state.t, 3);
  },
);

testOnEachDevice("one bad value is found in a gradient of any size, and large finite ones pass", async (device) => {
  for (const size of [1, 511, 512, 1003, 70_000]) {
    const model = await device({ others: Array.from({ length: 9 }, () => tensor(0)), w: fx.zeros([size]) });
    const state = setup(new Descent(0), model);
    const stepWith = async (last) => {
      const slope = await device(tensor(new Float32Array(size).fill(3e38).fill(last, size - 1)));
      const tilted = fx.customGradient((w) => w.sum(), () => [slope]);
      await trainStep((m) => tilted(m.w).add(fx.stack(m.others).sum()), model, [], state).read();
    };
    await stepWith(3e38);
    for (const bad of [NaN, Infinity, -Infinity]) await assert.rejects(stepWith(bad), /gradient of w is not finite/);
  }
});

testOnEachDevice("ClipGrad still clips an infinite gradient", async (device) => {
  const model = await device({ w: tensor(0) });
  trainStep((m) => m.w.sqrt(), model, [], setup(new OptimiserChain(new fx.ClipGrad(2), new Descent(1)), model));
  assert.deepEqual(await valuesOf(model.w), [-2]);
});

/** Makes the step fail in the `way` given, at its nth chance. */
class Saboteur {
  way = null;
  chances = 0;
  strikes(way) {
    return way === this.way && this.chances-- === 0;
  }
  throwIf(way) {
    if (this.strikes(way)) throw new Error("sabotage");
  }
  /** A function to put anywhere in a model. */
  trap() {
    const backward = (dy) => {
      this.throwIf("backward throws");
      return [this.strikes("gradient is NaN") ? dy.mul(NaN) : dy];
    };
    const pass = fx.customGradient((x) => x, backward);
    return (x) => {
      this.throwIf("forward throws");
      return pass(this.strikes("loss is NaN") ? x.mul(NaN) : x);
    };
  }
}

const WAYS = ["forward throws", "backward throws", "rule throws", "loss is NaN", "gradient is NaN"];

/** Changes state in every way that a layer can. */
class Busy extends fx.Layer {
  dense = new fx.Dense(3, 3);
  steps = 0;
  log = [];
  seen = new Set();
  counts = new Int32Array(2);
  total = fx.zeros([3]);
  trainable() {
    return ["dense"];
  }
  forward(x) {
    this.log.push(++this.steps);
    this.seen.add(this.steps);
    this.counts[this.steps % 2]++;
    this.total.assign(this.total.add(x.detach().sum(0)));
    this.latest = x.mean(0);
    this.dense.bias.assign(this.dense.bias.clamp(-0.01, 0.01));
    return this.dense(x);
  }
}

function randomRun(saboteur, pick) {
  const layers = [
    () => new Busy(),
    () => new fx.BatchNorm(3),
    () => new fx.Recur(new fx.GRUCell(3, 3)),
    () => new fx.Dropout(0.25, { rng: new fx.Rng(1) }),
    () => new fx.WeightNorm(new fx.Dense(3, 3)),
  ];
  const impure = {
    init: (x) => ({ calls: 0, sum: fx.zerosLike(x) }),
    apply(state, _x, dx) {
      state.calls++;
      state.sum.assign(state.sum.add(dx));
      saboteur.throwIf("rule throws");
      return [state, dx];
    },
  };
  const rules = [new fx.Adam(), new fx.Momentum(), new fx.AccumGrad(2), new fx.InvDecay(), new fx.RAdam()];
  const parts = Array.from({ length: 4 }, () => [pick(layers)(), saboteur.trap()]).flat();
  const model = new fx.Chain(new fx.Dense(3, 3), new fx.Dense(3, 3), ...parts);
  return { model, rule: new OptimiserChain(impure, pick(rules), pick(rules)) };
}

testOnEachDevice("a step that fails at a random point leaves the model and its state bit for bit", async (device) => {
  for (let seed = 0; seed < (device.kind === "cpu" ? 100 : 15); seed++) {
    fx.seed(seed);
    const pick = (choices) => choices[Math.floor(fx.rand([]).item() * choices.length)];
    const saboteur = new Saboteur();
    const run = randomRun(saboteur, pick);
    const model = await device(run.model);
    const state = setup(run.rule, model);
    const x = await device(fx.randn([4, 3]));
    const step = async () => (await trainStep((m) => m(x).square().mean(), model, [], state).read())[0];
    // A file leaves out recurrent states, so they are added.
    const bytes = () => fx.toSafetensors({ model, state, carried: model.layers.map((layer) => layer.state) });
    for (let i = pick([0, 1, 2]); i > 0; i--) await step();
    const before = await bytes();
    Object.assign(saboteur, { way: WAYS[seed % WAYS.length], chances: pick([0, 1, 2, 3]) });
    const outcome = await step().catch((error) => error.message);
    assert.match(String(outcome), /^NaN$|sabotage|not finite/, `seed ${seed}`);
    assert.deepEqual(await bytes(), before, `seed ${seed}: ${saboteur.way}`);
    assert.ok(Number.isFinite(await step()), `seed ${seed}`);
  }
});

testOnGpu("counts go back when a step proves to have been refused, though later ones have run", async () => {
  const model = await gpu(new Busy());
  const state = setup(new fx.Adam(0.001, [0.5, 0.25]), model);
  const batches = await gpu([1, NaN, NaN, 1].map((value) => fx.full([2, 3], value)));
  await batches.map((x) => trainStep((m) => m(x).sum(), model, [], state)).at(-1).read();
  const { t, betaT } = state.dense.weight.state;
  assert.deepEqual([t, betaT], [3, [0.5 ** 3, 0.25 ** 3]]);
  assert.deepEqual(await valuesOf(model.total), [4, 4, 4]);
});

test("a call that throws leaves the fields of a model as they were", () => {
  const model = new fx.Chain(new Busy(), new fx.Dense(5, 1));
  assert.throws(() => model(fx.ones([2, 3])), /Dense\(5, 1\)/);
  assert.deepEqual([model.layers[0].steps, "latest" in model.layers[0]], [0, false]);
  assertValues(model.layers[0].total, [0, 0, 0]);
});

/** Each gradient is 1, so a weight ends at minus the sum of its rates. */
const descend = ({ model, state }, options) => train((m) => m.body.add(m.head), model, [[]], state, options);

function fineTuning(rule = new Descent(0.125)) {
  const model = { body: tensor(0), head: tensor(0) };
  return { model, state: setup(rule, model) };
}

test("a schedule sets the largest rate, and the others keep their ratio through zero and a resume", async () => {
  const run = fineTuning();
  adjust(run.state.body, 0.125 / 8);
  await descend(run, { epochs: 4, schedule: (t) => [0, 0.5, 0.25, 0][t] });
  assert.deepEqual([run.model.body.item(), run.model.head.item()], [-0.75 / 8, -0.75]);
  const resumed = await fx.load(await fx.toSafetensors(run), fineTuning());
  await descend(resumed, { schedule: 1 });
  assert.deepEqual([resumed.model.body.item(), resumed.model.head.item()], [-1.75 / 8, -1.75]);
});

test("a rate that is adjusted during a schedule keeps its new ratio, and a rate of zero stays so", async () => {
  const run = fineTuning(new Descent(0));
  const onEpoch = ({ epoch }) => void adjust(run.state.body, [0.5, 0, 0][epoch - 1]);
  await descend(run, { epochs: 3, schedule: (t) => 2 ** t, onEpoch });
  assert.deepEqual([run.model.body.item(), run.model.head.item()], [-(1 + 1 + 0), -(1 + 2 + 4)]);
});

test("in a chain, a new rate is that of the whole step", async () => {
  const chains = [
    [new Descent(0.125), new fx.ExpDecay(1)],
    [new Descent(1), new fx.ExpDecay(0.5)],
    [new fx.ExpDecay(0.5)],
    [new fx.Adam(), new fx.ExpDecay(1)],
    [new fx.ExpDecay(), new OptimiserChain(new fx.Adam())],
  ];
  for (const rules of chains) {
    const scheduled = fineTuning(new OptimiserChain(...rules));
    await descend(scheduled, { schedule: 0.125 });
    const byHand = fineTuning(new OptimiserChain(...rules));
    adjust(byHand.state, 0.125);
    await descend(byHand);
    assertClose([scheduled.model.head.item(), byHand.model.head.item()], [-0.125, -0.125]);
  }
});
