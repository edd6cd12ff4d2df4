// Metrics, validation, the best epoch, resumed schedules, and copies and averages of models.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

/** With Descent(0.25), each step takes the weight half way to the target. */
const loss = ({ w }, y) => ({ loss: w.sub(y).square().mean(), weight: w.sum(), rows: y.size, predictions: y.add(w) });

testOnEachDevice("train reports metrics and validation, and keeps the best epoch", async (device) => {
  const [model, data, validation] = await device([{ w: fx.zeros([1]) }, [[tensor([8])]], [[tensor([6, 6, 6])], [
    tensor([2]),
  ]]]);
  const seen = [];
  const options = { epochs: 3, firstEpoch: 6, validation, keepBest: true, onEpoch: (epoch) => void seen.push(epoch) };
  const history = await fx.train(loss, model, data, new fx.Descent(0.25), options);
  assert.deepEqual(history, [
    { epoch: 6, loss: 64, weight: 0, rows: 1, validation: { loss: 4, weight: 4, rows: 2.5 } },
    { epoch: 7, loss: 16, weight: 4, rows: 1, validation: { loss: 4, weight: 6, rows: 2.5 } },
    { epoch: 8, loss: 4, weight: 6, rows: 1, validation: { loss: 7, weight: 7, rows: 2.5 } },
  ]);
  assert.deepEqual([seen, await valuesOf(model.w)], [history, [4]]);
});

test("keepBest brings back running statistics too, when training stops early", async () => {
  const model = new fx.BatchNorm(1, { momentum: 0.5 });
  const objective = (m, x) => m(x).sum().square();
  const options = { epochs: 9, validation: [[tensor([[6]])]], keepBest: true, onEpoch: ({ epoch }) => epoch === 4 };
  await fx.train(objective, model, [[tensor([[7], [9]])]], new fx.Descent(0), options);
  assertValues(model.mean, [6]);
});

test("evaluate runs in test mode, even under the loss's own gradient, and leaves the modes as they were", async () => {
  const model = fx.trainMode(new fx.Dropout(0.9));
  const slope = (m, x) => fx.gradient((x) => m(x).sum(), x)[0].square().mean();
  assert.deepEqual(await fx.evaluate(slope, model, new fx.DataLoader(fx.ones([10, 3]), { batchSize: 4 })), { loss: 1 });
  assert.equal(model.active, true);
});

class Growing extends fx.Layer {
  w = tensor([0]);
  scale = 1;
  trail = fx.zeros([0]);
  counts = new Int32Array(5000);
  trainable() {
    return ["w"];
  }
  forward(k) {
    if (k === "validate") return this.w.sub(2).square().sum();
    const old = this.trail;
    this.trail = fx.concat([old, this.w.detach()]);
    fx.dispose(old);
    this.scale *= 2;
    this.counts[0]++;
    if (this.scale > 4) this.late = true;
    return this.w.sum().mul(k);
  }
}

/** What happens after the fourth epoch, and the error that training ends with. */
const ENDINGS = {
  "a stop": [() => true],
  "divergence": [({ data }) => void (data[0] = [NaN]), /NaN at epoch 5/],
  "an abort": [({ controller }) => controller.abort(new Error("enough")), /enough/],
  "an onEpoch that throws": [() => assert.fail("no disk"), /no disk/],
};

testOnEachDevice("keepBest brings back every field of the best epoch, however training ends", async (device) => {
  for (const [name, [end, message]] of Object.entries(ENDINGS)) {
    const model = await device(new Growing());
    const run = { data: [[-1]], controller: new AbortController() };
    const training = fx.train((m, k) => m(k), model, run.data, new fx.Descent(1), {
      epochs: 9,
      validation: [["validate"]],
      keepBest: true,
      signal: run.controller.signal,
      onEpoch: ({ epoch }) => epoch === 4 && end(run),
    });
    await (message ? assert.rejects(training, message) : training);
    const found = [await valuesOf(model.w), await valuesOf(model.trail), model.scale, model.counts[0], "late" in model];
    assert.deepEqual(found, [[2], [0, 1], 4, 2, false], name);
  }
});

testOnEachDevice("a loader's batches count by their observations, whatever their shapes", async (device) => {
  const graphs = [[2, 1], [98, 0], [5, 0], [1, 1], [30, 1]].map(([nodes, y]) => ({ nodes, y }));
  const collate = (list) => [fx.concat(list.map(({ nodes }) => fx.zeros([nodes]))), tensor(list.map(({ y }) => y))];
  const mean = ({ w }, _, y) => ({ loss: w.mul(y).mean(), twice: y.mean().mul(2) });
  const model = await device({ w: tensor(1) });
  for (const batchSize of [1, 2, 3, 5]) {
    const data = await device(new fx.DataLoader(graphs, { batchSize, collate, shuffle: true, rng: new fx.Rng(1) }));
    const [epoch] = await fx.train(mean, model, data, new fx.Descent(0), { validation: data });
    const reports = [epoch, epoch.validation, await fx.evaluate(mean, model, data)];
    assertClose(reports.map(({ loss, twice }) => [loss, twice]), Array(3).fill([0.6, 1.2]), 1e-6);
  }
});

testOnEachDevice("batchWeight decides every mean, and a batch of weight 0 is left out", async (device) => {
  const mean = ({ w }, y) => w.mul(y).sum().div(y.ne(0).sum());
  const batchWeight = (y) => y.ne(0).sum();
  const [model, data] = await device([{ w: tensor(1) }, [[tensor([0, 0])], [tensor([1, 0])], [tensor([3, 5])]]]);
  const [epoch] = await fx.train(mean, model, data, new fx.Descent(0), { validation: data, batchWeight });
  const { loss } = await fx.evaluate(mean, model, data, { batchWeight });
  assert.deepEqual([epoch.loss, epoch.validation.loss, loss], [3, 3, 3]);
});

class Stateful extends fx.Layer {
  recur = new fx.Recur(new fx.RNNCell(2, 2));
  norm = new fx.BatchNorm(2);
  dropout = new fx.Dropout(0.3);
  attention = new fx.MultiHeadAttention(2, { nHeads: 1 });
  cache = new fx.KvCache();
  rng = new fx.Rng(5);
  calls = 0;
  total = tensor(0, { dtype: "int32" });
  forward(x) {
    this.total.assign(this.total.add(1));
    const noisy = x.add(fx.randnLike(x)).add(fx.randnLike(x, { rng: this.rng })).add(this.total).div(++this.calls);
    const h = this.dropout(this.norm(this.recur(noisy)));
    return this.attention(h.unsqueeze(1), { cache: this.cache })[0];
  }
}

testOnEachDevice("training ends with the same weights with validation as without", async (device) => {
  const run = async (validates) => {
    fx.seed(1);
    const model = await device(new Stateful());
    const data = await device(new fx.DataLoader(fx.randn([6, 2]), { batchSize: 3, shuffle: true }));
    const options = { epochs: 3, validation: validates ? data : undefined };
    await fx.train((m, x) => m(x).square().mean(), model, data, new fx.Descent(0.1), options);
    return [await valuesOf(fx.destructure(model)[0]), await valuesOf(model.norm.mean), model.cache.length];
  };
  assert.deepEqual(await run(true), await run(false));
});

test("state carries through an evaluation, and is put back however that ends", async () => {
  const model = { sum: tensor(10), recur: new fx.Recur((x, h = 0) => [x.add(h), x.add(h)]) };
  const running = (m, x) => m.sum.assign(m.sum.add(1)).add(m.recur(x).sum());
  model.recur(tensor([100]));
  const controller = new AbortController();
  function* batches(end) {
    yield* [[tensor([1])], [tensor([2])]];
    end();
  }
  await assert.rejects(fx.evaluate(running, model, batches(() => assert.fail("broken"))), /broken/);
  await assert.rejects(fx.evaluate(running, model, batches(() => controller.abort()), {
    signal: controller.signal,
  }));
  assert.deepEqual(await fx.evaluate(running, model, batches(() => {})), { loss: (11 + 101 + 12 + 103) / 2 });
  assert.deepEqual([model.sum.item(), model.recur(tensor([0])).item()], [10, 100]);
});

test("weights that change while evaluate waits for a batch are not put back", async () => {
  const model = { w: tensor([0]) };
  function* batches() {
    yield [tensor([1])];
    model.w.assign(7);
  }
  await fx.evaluate(loss, model, batches());
  assertValues(model.w, [7]);
});

test("evaluate leaves a user's field called active alone", async () => {
  class Gated extends fx.Layer {
    active = true;
    forward(x) {
      return this.active ? x.add(1) : x;
    }
  }
  assert.deepEqual(await fx.evaluate((m, x) => m(x).sum(), new Gated(), [[fx.zeros([1])]]), { loss: 1 });
});

test("a resumed schedule carries on, by epoch and by step", async () => {
  const data = [[tensor([1])], [tensor([2])]];
  for (const [scheduleBy, expected] of [["epoch", [2, 3]], ["step", [4, 5, 6, 7]]]) {
    const steps = [];
    const schedule = (t) => steps.push(t) / 100;
    await fx.train(loss, { w: fx.zeros([1]) }, data, new fx.Descent(), {
      epochs: 2,
      firstEpoch: 3,
      schedule,
      scheduleBy,
    });
    assert.deepEqual(steps, expected);
  }
});

test("a warm-up climbs to a cosine, which stays at its end", () => {
  const rates = fx.warmup(4, fx.cosineDecay({ l0: 8, l1: 2, steps: 6 }));
  assertClose([0, 3, 4, 6, 7, 10, 99].map(rates), [2, 8, 8, 6.5, 5, 2, 2], 1e-12);
});

testOnEachDevice(
  "a copy is independent, keeps classes and ties, and can follow its model as an average",
  async (device) => {
    const weight = fx.ones([1, 1]);
    const model = await device(
      new fx.Chain(new fx.Dense(weight, false), new fx.BatchNorm(1), new fx.Dense(weight, false)),
    );
    const average = fx.copy(model);
    fx.update(fx.setup(new fx.Descent(1), model), model, {
      layers: [{ weight: fx.full([1, 1], -8, { device }) }, null, null],
    });
    model.layers[1].mean.assign(4);
    fx.updateAverage(average, model, 0.75);
    const [first, norm, last] = average.layers;
    assert.ok(norm instanceof fx.BatchNorm && first.weight === last.weight && first.weight.device === device);
    assert.deepEqual(await Promise.all([first.weight, norm.mean, model.layers[0].weight].map(valuesOf)), [[3], [1], [
      9,
    ]]);
  },
);

const model = { w: fx.zeros([1]) };
testRefusals("validation and averages", [
  [
    () => fx.train(loss, model, [[tensor([1])]], new fx.Descent(), { keepBest: true }),
    /keepBest.*needs \{ validation \}/,
  ],
  [() => fx.train(loss, model, [[tensor([1])]], new fx.Descent(), { epochs: 2, validation: [].values() }), /only once/],
  [
    () => fx.train(loss, model, new Set(), new fx.Descent(), { firstEpoch: 2, schedule: 1, scheduleBy: "step" }),
    /needs a length/,
  ],
  [() => fx.evaluate(loss, model, []), /no observations/],
  [() => fx.evaluate(loss, model, [[tensor([1])]], { batchWeight: () => 0 }), /no observations with any weight/],
  [() => fx.evaluate(loss, model, [[tensor([1])]], { weight: 1 }), /unknown option "weight"/],
  [() => fx.updateAverage(new fx.Dense(2, 1), new fx.Dense(3, 1), 0.9), /"weight" is \[1, 2\]/],
  [() => fx.updateAverage(model, model, 99), /from 0 to 1/],
]);
