import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { Descent, setup, tensor, train, trainStep } from "../../mod.ts";
import { evaluate, SLOW } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const squaredError = (m, x, y) => m.w.mul(x).sub(y).square();
const line = () => ({ w: tensor(1) });

test("trainStep returns the loss from before its update", () => {
  const model = line();
  const state = setup(new Descent(0.125), model);
  assertValues(trainStep(squaredError, model, [2, 6], state), 16);
  assertValues(model.w, 3);
});

test("train returns each epoch's mean loss", async () => {
  const model = line();
  const history = await train(squaredError, model, [[1, 3], [1, 3]], setup(new Descent(0.25), model), { epochs: 2 });
  assert.deepEqual(history, [{ epoch: 1, loss: (4 + 1) / 2 }, { epoch: 2, loss: (0.25 + 0.0625) / 2 }]);
});

test("train takes async iterables, a bare rule, and losses with extras", async () => {
  const model = line();
  const batches = (async function* () {
    yield [1, 3];
    yield await Promise.resolve([1, 3]);
  })();
  await train((m, x, y) => [squaredError(m, x, y), "extra"], model, batches, new Descent(0.25));
  assertValues(model.w, 2.5);
});

test("a schedule sets the rate by epoch or by step", async () => {
  for (const [scheduleBy, end] of [["epoch", 1 - (1 + 1 + 2 + 2)], ["step", 1 - (1 + 2 + 3 + 4)]]) {
    const model = line();
    await train((m) => m.w, model, [[], []], new Descent(), { epochs: 2, schedule: (t) => t + 1, scheduleBy });
    assertValues(model.w, end);
  }
});

test("onEpoch can stop training", async () => {
  const scores = [3, 2, 2, 2.5, 1];
  const stop = fx.earlyStopping(({ epoch }) => tensor(scores[epoch - 1]), 2);
  const history = await train((m) => m.w, line(), [[]], new Descent(), {
    epochs: Infinity,
    onEpoch: (e) => Promise.resolve(stop(e)),
  });
  assert.equal(history.length, 4);
});

test("timers run during training, and can abort it", async () => {
  const controller = new AbortController();
  setTimeout(() => controller.abort(new Error("enough")), 5);
  await assert.rejects(
    train((m) => m.w, line(), [[]], new Descent(0), { epochs: Infinity, signal: controller.signal }),
    /enough/,
  );
});

test("an abort does not wait for a source or a callback, and closes the source", async () => {
  const never = () => new Promise(() => {});
  const stalled = (close) => ({ [Symbol.asyncIterator]: () => ({ next: never, return: () => (close(), never()) }) });
  function* endless(close) {
    try {
      while (true) yield [];
    } finally {
      close();
    }
  }
  const waits = {
    data: (close) => [stalled(close), {}],
    stream: (close) => [new ReadableStream({ cancel: close }), {}],
    validation: (close) => [[[]], { validation: stalled(close) }],
    onStep: (close) => [endless(close), { onStep: never }],
    onEpoch: (close) => [[[]], { onEpoch: () => (close(), never()) }],
  };
  for (const [name, wait] of Object.entries(waits)) {
    let isClosed = false;
    const [data, options] = wait(() => void (isClosed = true));
    const controller = new AbortController();
    setTimeout(() => controller.abort(new Error("enough")), 30);
    await assert.rejects(
      train((m) => m.w, line(), data, new Descent(), { ...options, signal: controller.signal }),
      /enough/,
    );
    assert.ok(isClosed, name);
  }
});

test("with a signal, a stream is read to its end and let go", async () => {
  const model = line();
  const stream = new ReadableStream({ start: (queue) => (queue.enqueue([]), queue.enqueue([]), queue.close()) });
  await train((m) => m.w, model, stream, new Descent(1), { signal: new AbortController().signal });
  assert.deepEqual([model.w.item(), stream.locked], [-1, false]);
});

test("a loss that is not finite stops training before its step", async () => {
  const model = line();
  const state = setup(new fx.Momentum(1, 0), model);
  const factors = [1, 1, 1, NaN];
  await assert.rejects(
    train((m) => m.w.mul(factors.shift()), model, [[], []], state, { epochs: 3 }),
    /NaN at epoch 2, step 2/,
  );
  assertValues(trainStep((m) => m.w.mul(Infinity), model, [], state), -Infinity);
  assert.deepEqual([model.w.item(), state.w.state.v.item()], [-2, 1]);
});

test("frozen parameters stay put, and their gradients are not computed", () => {
  const model = { a: tensor(1), b: tensor(1) };
  const state = setup(new Descent(1), model);
  const forbidden = fx.customGradient((x) => x, () => assert.fail("computed"));
  fx.freeze(state.a);
  trainStep((m) => forbidden(m.a).add(m.b), model, [], state);
  assert.deepEqual([model.a.item(), model.b.item()], [1, 0]);
});

test("progress is a bar on a terminal, lines when asked for elsewhere, and otherwise nothing", SLOW, async () => {
  const written = (isTTY, progress) =>
    evaluate(
      `let text = "";
      console.error = (line) => text += line + "\\n";
      Object.defineProperty(process, "stderr", { value: { isTTY: ${isTTY}, columns: 100, write: (part) => text += part } });
      await fx.train((m) => m.w, { w: fx.tensor(1) }, [[], []], new fx.Descent(), { epochs: 2, progress: ${progress} });
      answer(text);`,
    );
  assert.match(
    await written(true, undefined),
    /^\r█{5}░{15} epoch 1\/2 {2}loss 1\.000 {2}[\d.]+ steps\/s {2}[\d.]+s left[^]*█{20} epoch 2\/2.*\n$/,
  );
  assert.match(await written(false, true), /^epoch 1\/2 {2}loss 0\.9500.*\nepoch 2\/2.*\n$/);
  assert.deepEqual([await written(false, undefined), await written(true, false)], ["", ""]);
});

const dense = new fx.Dense(1, 1);
const fit = (m, x) => m(x).sum();
const batch = [fx.ones([1, 1])];
const denseState = setup(new Descent(), dense);

testRefusals("arguments in the wrong order", [
  [
    () => train(dense, fit, [batch], denseState),
    /expected \(loss, model, data, state\), got \(model, loss, data, state\)/,
  ],
  [() => train(line(), squaredError, [[1, 2]], new Descent()), /got \(model, loss, data, state\)/],
  [() => train(fit, dense, new Descent(), [batch]), /got \(loss, model, state, data\)/],
  [() => train(fit, new fx.DataLoader(batch), dense, new Descent()), /got \(loss, data, model, state\)/],
  [() => train(dense, [batch], fit, new Descent()), /got \(model, data, loss, state\)/],
  [() => train(fit, dense, [batch], { epochs: 2 }, new Descent()), /got \(loss, model, data, options, state\)/],
  [() => train(fit, dense, [batch], { epochs: 2 }), /fourth argument must be the state.*options come after/],
  [() => train(fit, dense, [batch], fx.Adam), /new Adam\(\), got the function/],
  [() => trainStep(dense, fit, batch, denseState), /got \(model, loss, batch, state\)/],
  [() => trainStep(fit, dense, denseState, batch), /got \(loss, model, state, batch\)/],
  [() => trainStep(fit, batch, dense, denseState), /got \(loss, batch, model, state\)/],
  [() => fx.evaluate(dense, fit, [batch]), /got \(model, loss, data\)/],
  [() => fx.evaluate(fit, [batch], dense), /got \(loss, data, model\)/],
]);

const outside = line();

testRefusals("training", [
  [() => train(() => outside.w.square(), outside, [[]], new Descent()), /does not depend on the model/],
  [() => train(squaredError, outside, [[1, 2]].values(), new Descent(), { epochs: 2 }), /only once/],
  [() => train(squaredError, outside, [tensor([1]), tensor([2])], new Descent()), /\[\[x, y\]\]/],
  [() => train(squaredError, outside, tensor([1]), new Descent()), /batches to iterate over/],
  [() => train(squaredError, outside, [], new Descent()), /no batches/],
  [() => train(squaredError, outside, [[1, 2]], new Descent(), { epoch: 2 }), /unknown option "epoch"/],
  [() => train(squaredError, outside, [[1, 2]], new Descent(), { schedule: -1 }), /at least 0/],
  [() => fx.accuracy(fx.zeros([3, 1]), [0, 0, 0]), /one logit/],
  [() => fx.accuracy(fx.zeros([1, 2]), [2]), /out of range/],
  [() => fx.accuracy(fx.zeros([1, 2]), [2], { ignoreIndex: -100 }), /out of range/],
  [() => fx.accuracy(fx.zeros([1, 2]), [[0, 1]], { ignoreIndex: 0 }), /one-hot rows/],
]);
