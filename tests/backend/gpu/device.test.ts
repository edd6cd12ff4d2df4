import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { Adam, Chain, cpu, Dense, setup, tensor } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { device, instrumented, testOnGpu } from "../../support/gpu.ts";
import { DENO, evaluate, run, SLOW, thoroughly } from "../../support/processes.ts";

const values = async (t) => [...await t.read()];
const item = async (t) => (await t.read())[0];

test("with no usable GPU, everything stays on the CPU unless one is demanded", SLOW, async () => {
  const result = await evaluate(
    `const x = fx.tensor([1]), refusal = (options) => fx.gpuDevice({ force: true, ...options }).catch((error) => error.message);
    answer([(await fx.gpu(x)) === x, await fx.gpuDevice() === x.device, await fx.gpuAvailable(), await refusal(), await refusal({ gpu: { requestAdapter: () => null } })]);`,
    { before: `Object.defineProperty(globalThis, "navigator", { value: {} });` },
  );
  assert.deepEqual(result.slice(0, 3), [true, true, false]);
  assert.match(result[3], /no usable GPU.*no navigator\.gpu/);
  assert.match(result[4], /no adapter/);
});

testOnGpu("FLUXION_DEVICE=cpu turns it off, and is read only with permission", async () => {
  const source = "answer((await fx.gpuDevice({ software: true })).kind);";
  const env = { FLUXION_DEVICE: "cpu" };
  assert.deepEqual([await evaluate(source, { env, permissions: ["--allow-env"] }), await evaluate(source, { env })], [
    "cpu",
    "gpu",
  ]);
  assert.equal((await fx.gpuDevice()).kind, device.software ? "cpu" : "gpu");
  assert.equal(await fx.gpuDevice({ software: true }), device);
});

testOnGpu("a move goes through any tree, keeps ties and types, and narrows float64", async () => {
  const w = tensor([[1, 2]], { dtype: "float64" });
  const others = [tensor([true, false]), tensor(Uint8Array.of(255)), tensor(Int32Array.of(-7)), fx.zeros([0, 2])];
  const tree = { model: new Chain(new Dense(w), fx.relu), again: new Map([["w", w]]), others, note: "kept" };
  const moved = await device(tree);
  assert.ok(
    moved.model.layers[0].weight === moved.again.get("w") && moved.model instanceof Chain && moved.note === "kept",
  );
  assert.deepEqual([fx.getDevice(moved), fx.getDevice(tree), fx.getDevice([1]), moved.again.get("w").dtype], [
    device,
    fx.cpuDevice(),
    null,
    "float32",
  ]);
  assert.deepEqual(await values(moved.model([3, 4])), [11]);
  const described = (tensors) => tensors.map((t) => [t.dtype, t.shape, t.toArray()]);
  assert.deepEqual(described((await cpu(moved)).others), described(others));
  assert.match(String(moved.others[0]), /bool \[2\] on the gpu/);

  const { device: second } = await instrumented();
  const across = await second(moved.again.get("w"));
  assert.deepEqual([across.device, await values(across)], [second, [1, 2]]);
  assert.throws(() => across.add(moved.again.get("w")), /two different GPU devices/);
});

testOnGpu("training carries on where it was after the model and its state move", async () => {
  const step = (model, state, x) => fx.trainStep((m) => fx.mse(m(x), 1), model, [], state);
  const x = fx.randn([4, 2]);
  const model = new Dense(2, 1);
  const state = setup(new fx.OptimiserChain(new fx.ClipNorm(0.5), new Adam(0.1)), model);
  step(model, state, x);
  const moved = await device([model, state, x]);
  assert.throws(() => step(moved[0], state, moved[2]), /different devices/);
  step(model, state, x);
  step(...moved);
  assertClose(await moved[0].weight.read(), model.weight);
});

testOnGpu("a moved loader uploads each batch and frees the one before", async () => {
  const loader = await device(new fx.DataLoader([fx.arange(5), ["a", "b", "c", "d", "e"]], { batchSize: 2 }));
  const seen = [];
  for (const [x, names] of loader) seen.push([x, await values(x), names]);
  assert.deepEqual([loader.length, seen.map(([, ...rest]) => rest)], [3, [[[0, 1], ["a", "b"]], [[2, 3], ["c", "d"]], [[
    4,
  ], ["e"]]]]);
  assert.throws(() => seen[0][0].add(1), /released/);
  const back = [];
  for await (const [x] of await cpu(loader)) back.push(x.toArray());
  assert.deepEqual(back, [[0, 1], [2, 3], [4]]);
});

testOnGpu("random numbers and dropout follow the CPU's stream", async () => {
  const x = fx.ones([1001]);
  const there = await device(x);
  for (
    const [draw, tolerance] of [[fx.randLike, 0], [fx.randnLike, 1e-5], [
      (x, { rng }) => new fx.Dropout(0.3, { rng, active: true })(x),
      0,
    ]]
  ) {
    assertClose(
      await draw(there, { rng: new fx.Rng(2 ** 40 + 5) }).read(),
      draw(x, { rng: new fx.Rng(2 ** 40 + 5) }),
      tolerance,
    );
  }
});

testOnGpu("a read gives the values as they were when it began", async () => {
  const model = await device([tensor([1])]);
  const state = setup(new fx.Descent(1), model);
  const before = model[0].read();
  fx.update(state, model, [model[0]]);
  const after = model[0].read();
  fx.dispose(model);
  await device(tensor([9]));
  assert.deepEqual([[...await before], [...await after]], [[1], [0]]);
});

testOnGpu("mistakes are refused, by the next read at the latest", async () => {
  const x = await device(tensor([[1, 2, 3, 4, 5]]));
  const five = await device(tensor([5]));
  const embedding = await device(new fx.Embedding(5, 2));
  for (const read of [() => x.data(), () => x.toArray(), () => x.sum().item()]) assert.throws(read, /await cpu\(t\)/);
  assert.throws(() => x.add(tensor(1)), /cannot mix tensors on the gpu and the cpu/);
  assert.throws(() => x.cast("float64"), /no float64/);
  assert.throws(() => fx.getDevice([x, tensor(1)]), /different devices/);
  await assert.rejects(embedding(five).read(), /Embedding: index 5 is out of range for 5/);
  await assert.rejects(fx.logitCrossEntropy(x, five).read(), /index 5 is out of range/);
  await assert.rejects(x.scatterAdd(five.div(-10), 1).read(), /index -0\.5/);
  await assert.rejects(x.cast("int32").mul(2 ** 28).sum().read(), /does not fit in int32/);
  await assert.rejects(new fx.ClipNorm().apply(null, x, x.div(0))[1].read(), /not finite/);
  assert.equal(await item(x.sum()), 15);
});

testOnGpu("a step whose loss is not finite reaches no weight, state or statistic", async () => {
  const make = () => (fx.seed(1), new Chain(new fx.BatchNorm(1), new Dense(1, 1)));
  const loss = (m, x) => fx.mse(m(x), x);
  const batches = [[[1], [2]], [[3], [7]], [[NaN], [1]], [[4], [5]]].map((x) => [tensor(x)]);
  const outcomes = [];
  for (const move of [device, fx.cpuDevice()]) {
    const [model, data] = await move([make(), batches]);
    const state = setup(new fx.OptimiserChain(new fx.AccumGrad(1), new fx.Momentum()), model);
    await assert.rejects(fx.train(loss, model, data, state), /NaN at epoch 1, step 3/);
    fx.trainStep(loss, model, data[2], state);
    outcomes.push(fx.concat([fx.destructure(await cpu([model, state]))[0], await cpu(model.layers[0].variance)]));
  }
  assertClose(...outcomes);
});

thoroughly(testOnGpu)("a steady step of mlp is cheap, leaks nothing, and is not waited for", async () => {
  const { device, counts } = await instrumented();
  const during = async (work) => {
    const before = { ...counts };
    await work();
    return Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, count - before[name]]));
  };
  const trainer = async (batch, widths) => {
    const model = await device(
      new Chain(...widths.slice(1).map((width, i) => new Dense(widths[i], width, i < 2 ? fx.relu : undefined))),
    );
    const state = setup(new Adam(), model);
    const loss = (m, x, y) => fx.logitCrossEntropy(m(x), y);
    return async (steps) => {
      const data = await device(
        new fx.DataLoader([fx.randn([steps * batch, widths[0]]), fx.zeros([steps * batch])], { batchSize: batch }),
      );
      await fx.train(loss, model, data, state, { schedule: (t) => 1e-3 / (t + 1), scheduleBy: "step" });
    };
  };
  const mlp = await trainer(128, [784, 256, 128, 10]);
  const small = await trainer(8, [8, 16, 16, 3]);
  await mlp(2);
  const one = await during(() => mlp(1));
  assert.ok(one.submits <= 2 && one.dispatches <= 30 && one.compiles === 0, JSON.stringify(one));

  await small(100);
  assert.equal((await during(() => small(100))).maps, 1);
  const long = await during(() => small(1000));
  assert.ok(long.bufferBytes < 16_384 && long.compiles === 0, JSON.stringify(long));
  const fifty = await device(Array.from({ length: 50 }, (_, i) => tensor([i])));
  assert.equal((await during(() => cpu(fifty))).maps, 1);
});

thoroughly(testOnGpu)(
  "work past the default limits gives the right values, or an error that names the limit",
  async () => {
    // A device that asks for nothing has WebGPU's default limits.
    const { device } = await instrumented();
    const one = await device(tensor(1));
    const added = one.sub(1).broadcastTo([16_776_961]).add(1);
    assert.deepEqual([await item(added.slice(-1)), await item(added.min()), await item(added.sum())], [
      1,
      1,
      16_776_961,
    ]);
    assert.throws(() => one.broadcastTo([33_554_433]).add(1), /134217728.*maxStorageBufferBindingSize/);

    const stacked = fx.randn([70_000, 2, 2]);
    const there = await device(stacked);
    assertClose(await there.matmul(there).read(), stacked.matmul(stacked));
    assertClose(await fx.softmax(there.reshape([-1, 4])).read(), fx.softmax(stacked.reshape([-1, 4])));
    const long = stacked.reshape([-1]);
    const longThere = there.reshape([-1]);
    assert.deepEqual([await item(longThere.argmax()), await values(longThere.argsort().slice([0, 9]))], [
      long.argmax().item(),
      long.argsort().slice([0, 9]).toArray(),
    ]);

    const forty = await device(
      Array.from({ length: 40 }, (_, i) => tensor([i, 1], { dtype: i % 2 ? "int32" : "float32" })),
    );
    const running = fx.fuse((...xs) => xs.map((_, i) => xs.slice(0, i + 1).reduce((a, b) => a.add(b))))(...forty);
    assert.deepEqual([await values(running[39]), await values(running[3]), await item(fx.concat(forty).sum())], [
      [780, 40],
      [6, 4],
      820,
    ]);
    assert.equal(await item((await device(fx.zeros([0, 3]))).sum()), 0);
  },
);

testOnGpu("a shader that fails rejects the read and names its operation, even into a reused buffer", async () => {
  let broken = false;
  const { device } = await instrumented({
    device(handle) {
      const compile = handle.createShaderModule;
      handle.createShaderModule = (descriptor) =>
        compile({ ...descriptor, code: broken ? "not WGSL" : descriptor.code });
    },
  });
  const x = await device(tensor([1, 2]));
  fx.dispose(x.add(1));
  await x.read();
  broken = true;
  const y = x.cumsum();
  broken = false;
  for (let i = 0; i < 2; i++) await assert.rejects(y.read(), /compiling the kernel for cumsum/);
  assert.throws(() => y.add(1), /cumsum/);
  assert.deepEqual(await values(x.add(1)), [2, 3]);
});

testOnGpu("running out of memory is reported, and later work succeeds", async () => {
  let exhausted = false;
  const { device } = await instrumented({
    device(handle) {
      const pop = handle.popErrorScope.bind(handle);
      let pops = 0;
      // The middle of each three scopes is the one for memory.
      handle.popErrorScope =
        () => (pop(), Promise.resolve(pops++ % 3 === 1 && exhausted ? { message: "no room" } : null));
    },
  });
  const x = await device(tensor(1));
  await x.add(1).read();
  exhausted = true;
  const y = x.broadcastTo([100_000]).neg();
  exhausted = false;
  await assert.rejects(y.read(), /out of memory/);
  assert.equal(await item(x.add(1)), 2);
});

testOnGpu("a lost device rejects its pending reads and all further work", async () => {
  const { promise, resolve } = Promise.withResolvers();
  let hanging = false;
  const { device } = await instrumented({
    device(handle) {
      Object.defineProperty(handle, "lost", { value: promise });
      const create = handle.createBuffer;
      handle.createBuffer = (descriptor) =>
        Object.assign(create(descriptor), hanging && { mapAsync: () => new Promise(() => {}) });
    },
  });
  const x = await device(tensor([1]));
  hanging = true;
  const pending = x.read();
  setTimeout(() => resolve({ message: "unplugged" }), 10);
  await assert.rejects(pending, /lost: unplugged/);
  assert.throws(() => x.add(1), /lost/);
});

testOnGpu("runtimes' quirks do not stop it from starting, and wrong values do", async () => {
  for (
    const tamper of [
      { device: (handle) => Object.defineProperty(handle, "lost", { value: undefined }) },
      { adapter: (adapter, handle) => adapter.requestDevice = () => handle },
      { adapter: (adapter) => delete adapter.info },
      {
        adapter: (adapter, handle) =>
          adapter.requestDevice = () => {
            for (const field of ["info", "limits"]) {
              Object.defineProperty(adapter, field, { get: () => assert.fail("read too late") });
            }
            return handle;
          },
      },
    ]
  ) assert.deepEqual(await values((await (await instrumented(tamper)).device(tensor([1]))).add(1)), [2]);
  await assert.rejects(
    instrumented({ device: (handle) => handle.queue.writeBuffer = () => {} }),
    /computes wrong values/,
  );
});

testOnGpu("a script can end with work still queued", async () => {
  const source =
    "const x = await fx.gpu(fx.ones([9, 9]), { software: true }); for (let i = 0; i < 100; i++) x.matmul(x); answer(x.device.kind);";
  assert.equal(await evaluate(source), "gpu");
});

thoroughly(testOnGpu)("the demo reaches 96%", () => {
  const output = run([DENO, "task", "demo", "--software"]);
  assert.ok(/Training on the gpu/.test(output) && Number(output.match(/Test accuracy: ([\d.]+)%/)[1]) >= 96, output);
});
