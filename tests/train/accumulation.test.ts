// Steps made of several batches, batches that count by a weight, clipping, and the call after each step.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { Descent, tensor, train } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { instrumented, testOnGpu } from "../support/gpu.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

/** The mean of w·y over the y that are not 0, so NaN if there are none. Its gradient is the mean of those y. */
const maskedMean = ({ w }, y) => w.mul(y).sum().div(y.ne(0).sum());
const labelled = (y) => y.ne(0).sum();
const batchesOf = (...lists) => lists.map((list) => [tensor(list)]);

/** Batches, options, and where Descent(1) takes w from 0. */
const WINDOWS = {
  "rows are the default weight": [[[1], [2, 3, 6]], { accumulate: 2 }, -3],
  "a short last window counts": [[[1], [3], [5]], { accumulate: 2 }, -(2 + 5)],
  "a window does not cross epochs": [[[1], [3], [5]], { accumulate: 2, epochs: 2 }, -14],
  "a window longer than the data": [[[1], [3]], { accumulate: 9 }, -2],
  "a tensor as the weight": [[[1, 0, 0], [2, 6, 0]], { accumulate: 2, batchWeight: labelled }, -3],
  "a number as the weight": [[[1], [2, 2]], { accumulate: 2, batchWeight: (y) => y.size === 1 ? 0.75 : 0.25 }, -1.25],
  "weight 0 in a window": [[[0, 0], [2, 4], [0]], { accumulate: 3, batchWeight: labelled }, -3],
  "weight 0 alone": [[[2], [0], [4]], { batchWeight: labelled }, -6],
  "an empty batch": [[[2], [], [4]], { accumulate: 3 }, -3],
  "the mean is clipped, not each batch": [[[8], [-2]], { accumulate: 2, clipNorm: 2 }, -2],
  "a small gradient is not clipped": [[[8], [-7]], { accumulate: 2, clipNorm: 2 }, -0.5],
  "a schedule counts windows, and resumes": [
    [[1], [1], [1]],
    { accumulate: 2, firstEpoch: 3, schedule: (t) => t, scheduleBy: "step" },
    -(4 + 5),
  ],
};

testOnEachDevice("a window's step is that of its batches as one", async (device) => {
  for (const [name, [lists, options, expected]] of Object.entries(WINDOWS)) {
    const [model, data] = await device([{ w: tensor(0) }, batchesOf(...lists)]);
    await train(maskedMean, model, data, new Descent(1), options);
    assert.ok(Math.abs((await valuesOf(model.w))[0] - expected) < 1e-5, name);
  }
});

testOnEachDevice("every option at once gives what a loop over whole batches does", async (device) => {
  const rng = new fx.Rng(1);
  const tokens = fx.randInt(0, 12, [10], { rng });
  const labels = tensor([0, -100, -100, -100, 2, 1, -100, 1, 0, 2]);
  const objective = (m, x, y) => {
    const scores = m(x);
    const options = { ignoreIndex: -100 };
    return { loss: fx.logitCrossEntropy(scores, y, options), accuracy: fx.accuracy(scores, y, options) };
  };
  const start = async () => {
    fx.seed(2);
    const layers = [new fx.Embedding(12, 4, { sparse: true }), new fx.Dense(4, 4, fx.tanh), new fx.Dense(4, 3)];
    const model = await device(new fx.Chain(...layers));
    const state = fx.setup(new fx.AdamW({ eta: 0.1, lambda: 0.1 }), model);
    fx.freeze(state.layers[1]);
    return [model, state];
  };
  const rates = [0.1, 0.05];

  const [expected, byHand] = await start();
  const sums = { loss: 0, accuracy: 0 };
  for (const [i, [rows, count]] of [[[0, 6], 3], [[6, 10], 3]].entries()) {
    const batch = await device([tokens.slice(rows), labels.slice(rows)]);
    const scalars = await fx.cpu(objective(expected, ...batch));
    for (const name in sums) sums[name] += scalars[name].item() * count / 6;
    const [slopes] = fx.gradient((m) => objective(m, ...batch), expected);
    slopes.layers[1] = null;
    fx.update(fx.adjust(byHand, rates[i]), expected, fx.clipGlobalNorm(slopes, 0.05));
  }

  const [model, state] = await start();
  const data = await device(new fx.DataLoader([tokens, labels], { batchSize: 2 }));
  const [epoch] = await train(objective, model, data, state, {
    accumulate: 3,
    batchWeight: (_, y) => y.ne(-100).sum(),
    clipNorm: 0.05,
    schedule: (t) => rates[t],
    scheduleBy: "step",
  });
  assertClose(await valuesOf(fx.destructure(model)[0]), await valuesOf(fx.destructure(expected)[0]), 1e-4);
  assertClose([epoch.loss, epoch.accuracy], [sums.loss, sums.accuracy], 1e-5);
});

testOnEachDevice("clipNorm measures all that trains together, and nothing frozen", async (device) => {
  const model = await device({ a: tensor(0), b: tensor(0), frozen: tensor(0) });
  const state = fx.setup(new Descent(1), model);
  fx.freeze(state.frozen);
  await train((m) => m.a.mul(3e25).add(m.b.mul(4e25)).add(m.frozen.mul(1e30)), model, [[]], state, { clipNorm: 1 });
  assertClose(await valuesOf(fx.stack(Object.values(model))), [-0.6, -0.8, 0], 1e-6);
});

test("clipNorm adds up a sparse row that is met twice before measuring it", async () => {
  for (const [data, accumulate] of [[[[[1, 1, 1, 2]]], 1], [[[[1, 1]], [[1, 2]]], 2]]) {
    const table = new fx.Embedding(500, 1, { sparse: true });
    table.weight.assign(0);
    await train((m, ids) => m(ids).mean(), table, data, new Descent(1), { accumulate, clipNorm: Math.sqrt(0.1) });
    assertClose(table.weight.slice([0, 4]).toArray().flat(), [0, -0.3, -0.1, 0], 1e-6);
  }
});

testOnEachDevice("under clipNorm, a refusal names the parameter at fault", async (device) => {
  for (const bad of [Infinity, NaN].map((slope) => fx.customGradient((b) => b, (dy) => [dy.mul(slope)]))) {
    const model = await device({ a: tensor(1), b: tensor(0) });
    await assert.rejects(train((m) => m.a.add(bad(m.b)), model, [[]], new Descent(), { clipNorm: 1 }), /gradient of b/);
  }
});

testOnEachDevice("a step of weight 0 moves no weight and no moment, and state passes through it", async (device) => {
  const run = async (...lists) => {
    const model = await device({ w: tensor(1), seen: tensor(0, { dtype: "int32" }) });
    const objective = (m, y) => (m.seen.assign(m.seen.add(1)), { loss: maskedMean(m, y), mean: maskedMean(m, y) });
    const rule = new fx.AdamW({ eta: 0.1, lambda: 0.5 });
    const history = await train(objective, model, await device(batchesOf(...lists)), rule, { batchWeight: labelled });
    return [await valuesOf(model.w), history, await valuesOf(model.seen)];
  };
  const [weights, history] = await run([2], [-4, 1]);
  assert.deepEqual(await run([0], [2], [0, 0], [-4, 1], [0]), [weights, history, [5]]);
});

testOnEachDevice("a user's rule does not count a step of weight 0", async (device) => {
  const growing = { init: () => ({ n: 0 }), apply: ({ n }, _, dx) => [{ n: n + 1 }, dx.mul(n + 1)] };
  const [model, data] = await device([{ w: tensor(0) }, batchesOf([1], [0], [2], [0], [3])]);
  await train(maskedMean, model, data, growing, { batchWeight: labelled });
  assert.deepEqual(await valuesOf(model.w), [-(1 + 4 + 9)]);
});

class Counting extends fx.Layer {
  norm = new fx.BatchNorm(1, { momentum: 0.5 });
  calls = 0;
  forward(x) {
    this.calls++;
    this.last = x.sum();
    return this.norm(x);
  }
}

/** What the fourth batch does, in the middle of the second window. */
const MISHAPS = {
  "is not finite": [() => tensor([[NaN], [1]]), /NaN at epoch 1, step 2/],
  "has the wrong shape": [() => tensor([[1, 2], [3, 4]]), /BatchNorm/],
  "is never made": [() => assert.fail("no more"), /no more/],
  "comes after an abort": [(controller) => (controller.abort(new Error("enough")), tensor([[1], [2]])), /enough/],
};

testOnEachDevice("a window that fails leaves weights, statistics and fields as they were before it", async (device) => {
  for (const [name, [fourth, message]] of Object.entries(MISHAPS)) {
    for (const batchWeight of [undefined, (x) => x.eq(x).sum()]) {
      const controller = new AbortController();
      const batches = function* () {
        yield* batchesOf([[3], [5]], [[7], [9]], [[100], [200]]);
        yield [fourth(controller)];
      };
      const model = await device(new Counting());
      const options = { accumulate: 2, batchWeight, signal: controller.signal };
      await assert.rejects(
        train((m, x) => m(x).mean(), model, await device(batches()), new Descent(1), options),
        message,
      );
      const { norm, last } = await fx.cpu(model);
      assert.deepEqual([norm.mean.item(), norm.beta.item(), last.item(), model.calls], [5, -1, 16, 2], name);
    }
  }
});

testOnEachDevice("onStep follows each update, carries on after firstEpoch, and can stop", async (device) => {
  const [model, data] = await device([{ w: tensor(0) }, batchesOf([1], [3], [0], [0], [4])]);
  const seen = [];
  const onStep = async ({ step, epoch, loss }) => seen.push([step, epoch, loss, ...await valuesOf(model.w)]) === 3;
  const options = { accumulate: 2, batchWeight: labelled, epochs: 5, firstEpoch: 2, onStep };
  const history = await train(maskedMean, model, data, new Descent(1), options);
  assert.deepEqual(seen, [[4, 2, 0, -2], [5, 2, -8, -6], [6, 3, -12, -8]]);
  assert.deepEqual(history, [{ epoch: 2, loss: -8 / 3 }, { epoch: 3, loss: -12 }]);
});

testOnEachDevice("onStep does not hear of a refused step", async (device) => {
  const [model, data] = await device([{ w: tensor(0) }, batchesOf([1], [NaN], [1])]);
  const steps = [];
  await assert.rejects(train(maskedMean, model, data, new Descent(), { onStep: ({ step }) => steps.push(step) }));
  assert.deepEqual(steps, [1]);
});

testOnEachDevice("a weight that is negative or not finite is refused, with its step", async (device) => {
  for (const weight of [-1, NaN, Infinity]) {
    const [model, data] = await device([{ w: tensor(0) }, batchesOf([1], [weight])]);
    const options = { batchWeight: (y) => y.sum() };
    await assert.rejects(train(({ w }) => w, model, data, new Descent(1), options), /batchWeight must give a finite/);
    await assert.rejects(fx.evaluate(({ w }) => w, model, data, options), /batchWeight must give a finite/);
    assert.deepEqual(await valuesOf(model.w), [-1]);
  }
});

testOnGpu("weights on the device are not waited for", async () => {
  const { device, counts } = await instrumented();
  const readsFor = async (length) => {
    const [model, data] = await device([{ w: tensor(0) }, batchesOf(...Array(length).fill([1, 0]))]);
    const before = counts.maps;
    await train(maskedMean, model, data, new fx.Adam(), { accumulate: 2, batchWeight: labelled, clipNorm: 1 });
    return counts.maps - before;
  };
  assert.ok(await readsFor(40) <= 4);
});

test("a batch may reach only frozen parameters, or be any object", async () => {
  const model = { a: tensor(0), b: tensor(0) };
  const state = fx.setup(new Descent(1), model);
  fx.freeze(state.a);
  const node = { head: "b" };
  node.parent = node;
  await train((m, { head }) => m[head], model, [{ head: "a" }, node], state, { accumulate: 2 });
  assertValues(model.b, -0.5);
});

const fit = (options, data = batchesOf([1])) => train(maskedMean, { w: tensor(0) }, data, new Descent(), options);
testRefusals("windows and weights", [
  [() => fit({ accumulate: 0 }), /accumulate must be a whole number/],
  [() => fit({ clipNorm: 0 }), /leave it out/],
  [() => fit({ clipNorm: NaN }), /clipNorm must be a number/],
  [() => fit({ onStep: true }), /onStep must be a function/],
  [() => fit({ signal: new AbortController() }), /controller\.signal/],
  [() => fit({ batchWeight: 2 }), /batchWeight must be a function/],
  [() => fit({ batchWeight: (y) => y.ne(0) }, batchesOf([1, 2])), /add \.sum\(\)/],
  [() => fit({ batchWeight: () => {} }), /got undefined/],
  [() => fit({ batchWeight: () => 0 }), /every batch of epoch 1/],
  [() => train(() => tensor(1), { w: tensor(0) }, [[], []], new Descent(), { accumulate: 2 }), /does not depend/],
]);
