// Ordinary programs on a GPU: their constants follow them there, and their faults come back to the right place.
import assert from "node:assert/strict";
import * as fx from "../../../mod.ts";
import { tensor } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { valuesOf } from "../../support/devices.ts";
import { device, instrumented, testOnGpu } from "../../support/gpu.ts";

class Improviser extends fx.Layer {
  embedding = new fx.Embedding(4, 4);
  lstm = new fx.LSTM(4, 4);
  conv = new fx.Conv([1], 4, 4);
  norm = new fx.LayerNorm(4);
  attention = new fx.MultiHeadAttention(4, { nHeads: 2 });

  forward(x) {
    this.table ??= fx.linspace(0, 1, 4).sin();
    const positions = fx.arange(4);
    const total = fx.zeros([2, 4, 4]);
    total.assign(total.add(x));
    const parts = [
      total,
      this.embedding(positions).mul(this.table),
      this.lstm(fx.ones([2, 4, 4]), [fx.ones([4]), fx.zeros([4])]),
      this.conv(fx.randn([2, 4, 4])),
      this.norm(fx.eye(4)),
      this.attention(x, { mask: fx.makeCausalMask(4), bias: positions })[0],
      fx.concat([x.slice(null, [1, null]), fx.zeros([2, 1, 4])], 1).matmul(fx.eye(4)),
      x.take(positions.flip(), 1).scatterAdd(positions, fx.ones([]), 1),
      fx.where(positions.gt(1), x, tensor(2)),
    ];
    assert.deepEqual(positions.toArray(), [0, 1, 2, 3]);
    return parts.reduce((a, b) => a.add(b));
  }
}

testOnGpu("constants made in a layer or a loss follow the tensors that they meet", async () => {
  const outcomeOn = async (device) => {
    fx.seed(1);
    const [model, x] = await device([new Improviser(), fx.randn([2, 4, 4])]);
    const loss = (m, x) => {
      const [slope] = fx.gradient((t) => m.embedding.weight.mul(fx.softmax(t)).square().sum(), fx.linspace(0, 1, 4));
      return fx.logitCrossEntropy(m(x), fx.ones([2, 4])).add(slope.square().sum());
    };
    await fx.train(loss, model, [[x], [x]], new fx.Descent(0.01));
    return valuesOf(model(x));
  };
  assertClose(await outcomeOn(device), await outcomeOn(fx.cpuDevice()), 1e-4);
});

testOnGpu("a batch or a layer that was not moved is still an error, whatever is done to it first", async () => {
  const model = await device(new fx.Dense(2, 2));
  const [x, forgotten] = [fx.ones([2, 2]), new fx.Dense(2, 2)];
  const ways = [
    () => x,
    () => x.T,
    () => x.div(255).add(fx.ones([2])),
    () => fx.concat([fx.ones([1, 2]), x]),
    () => fx.eye(2).take(x.slice(0)),
    () => fx.getObs(x, [1, 0]),
    () => forgotten(fx.ones([2])),
  ];
  for (const way of ways) {
    assert.throws(() => fx.gradient((m) => m(way()).sum(), model), /cannot mix tensors/, String(way));
  }
});

testOnGpu("every function that makes a tensor takes a device", async () => {
  const x = tensor([[1, 2], [3, 4]]);
  const makers = [
    ...["zeros", "ones", "rand", "randn", "glorotUniform", "kaimingNormal", "orthogonal"].map((name) => [name, [2, 3]]),
    ...["zerosLike", "onesLike", "randLike", "randnLike", "tensor", "makeCausalMask"].map((name) => [name, x]),
    ["tensor", [1, 2]],
    ["tensor", Float64Array.of(1, 2)],
    ["full", [2], 3],
    ["fillLike", x, 3],
    ["arange", 3],
    ["linspace", 0, 1, 3],
    ["eye", 2],
    ["oneHot", 1, 3],
    ["oneHotBatch", ["a"], "ab"],
  ];
  for (const [name, ...args] of makers) {
    const make = (options) => (fx.seed(1), fx[name](...args, options));
    assert.equal(make({ device }).device, device, name);
    assertClose(await valuesOf(make({ device })), make({}), 1e-5, 1e-6, name);
    assert.throws(() => make({ device: "gpu" }), /device must be like x.device/, name);
  }
});

testOnGpu("of concurrent requests, only the one with a bad index fails", async () => {
  const model = await device(new fx.Chain(new fx.Embedding(5, 2), (x) => x.gt(0).sum()));
  const serve = async (index) => (await model([index]).read()).length;
  for (const indices of [[1, 7, 2], [9, 8, 0], Array.from({ length: 1500 }, (_, i) => i % 701 === 700 ? 5 : 1)]) {
    const answers = await Promise.allSettled(indices.map(serve));
    const expected = indices.map((i) =>
      i < 5 ? 1 : `Embedding: index ${i} is out of range for 5 entries, or not a whole number`
    );
    assert.deepEqual(answers.map(({ value, reason }) => value ?? reason.message), expected);
  }
});

testOnGpu("a fault stays with its result, and with all that is computed from it", async () => {
  const table = fx.arange(3, { device });
  const bad = table.take([3]);
  assert.deepEqual(await valuesOf(table.take([1])), [1]);
  const later = Array.from({ length: 40 }, () => table.take([0])).reduce((a, b) => a.add(b), bad.isNaN());
  for (const x of [bad, bad, later, fx.concat([table, bad])]) await assert.rejects(x.read(), /index 3 is out of range/);
});

testOnGpu("a fault stops its own step, and no other", async () => {
  const make =
    () => (fx.seed(1), device(new fx.Chain(new fx.Embedding(5, 2), new fx.BatchNorm(2), new fx.Dense(2, 3))));
  const loss = (m, x, y) => fx.logitCrossEntropy(m(x), y);
  const [good, badInput, badLabel] = await device(
    [[[0, 1], [0, 1]], [[0, 5], [0, 1]], [[0, 1], [0, 3]]].map((pair) => pair.map((x) => tensor(x))),
  );
  const savedAfter = async (steps) => {
    const model = await make();
    const state = fx.setup(new fx.Momentum(), model);
    await steps((batch) => fx.trainStep(loss, model, batch, state), model, state);
    return fx.toSafetensors({ model, state });
  };
  const expected = await savedAfter((step) => [good, good].forEach(step));
  for (const bad of [badInput, badLabel]) {
    const byReaders = async (step) => {
      const [first, second, third] = [good, bad, good].map((batch) => step(batch));
      await Promise.all([third.read(), first.read()]);
      await assert.rejects(second.read(), /is out of range/);
    };
    const byNobody = async (step, model) => {
      [good, bad, good].forEach((batch) => step(batch));
      await assert.rejects(fx.cpu(model), /is out of range/);
    };
    const inTrain = (_, model, state) =>
      assert.rejects(fx.train(loss, model, [good, good, bad, good], state), /is out of range.*at epoch 1, step 3/);
    for (const steps of [byReaders, byNobody, inTrain]) assert.deepEqual(await savedAfter(steps), expected, steps.name);
  }
});

testOnGpu("an update that ClipNorm refuses changes neither the weights nor a count of steps", async () => {
  const model = await device({ a: fx.ones([2]), b: fx.ones([2]) });
  const state = fx.setup(new fx.OptimiserChain(new fx.ClipNorm(), new fx.Adam()), model);
  const before = await fx.toSafetensors({ model, state });
  fx.update(state, model, { a: model.a, b: model.b.div(0) });
  await assert.rejects(model.a.read(), /ClipNorm/);
  assert.deepEqual(await fx.toSafetensors({ model, state }), before);
  fx.update(state, model, model);
  assertClose([await valuesOf(model.b), state.b.state[1].t], [0.999, 0.999, 2]);
});

testOnGpu("train does not send more than a few large batches ahead of the device", async () => {
  let ahead = 0;
  let most = 0;
  const { device, counts } = await instrumented({
    device({ queue }) {
      const write = queue.writeBuffer.bind(queue);
      queue.writeBuffer = (...args) => (most = Math.max(most, ahead += args[4]), write(...args));
    },
  });
  const batch = [fx.zeros([2048, 1024])];
  function* batches() {
    for (let step = 0; step < 40; step++) {
      const { maps } = counts;
      yield batch;
      if (counts.maps > maps) ahead = 0;
    }
  }
  await fx.train(
    (m, x) => m(x.slice(0)).sum(),
    await device(new fx.Dense(1024, 1)),
    await device(batches()),
    new fx.Descent(),
  );
  assert.ok(most > 8e6 && most < 80e6, `${most} bytes`);
});

testOnGpu("an adapter that was missing at first is asked for again", async () => {
  let asked = 0;
  const gpu = { requestAdapter: () => asked++ === 0 ? null : navigator.gpu.requestAdapter() };
  assert.equal((await fx.gpuDevice({ gpu, software: true })).kind, "cpu");
  assert.equal((await fx.gpuDevice({ gpu, software: true })).kind, "gpu");
});
