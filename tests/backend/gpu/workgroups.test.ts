// Real GPUs cannot be timed here, so these test what makes one fast and safe: many workgroups, short loops, and short dispatches.
import { thoroughly } from "../../support/processes.ts";
import assert from "node:assert/strict";
import { resNet18, Transformer, uNet } from "../../../bench/workloads/models.ts";
import * as fx from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { valuesOf } from "../../support/devices.ts";
import { device, instrumented, testOnGpu } from "../../support/gpu.ts";

/** The turns of an invocation's longest loop, from the parameters of each kernel whose loops depend on them. */
const LOOPS = {
  "matmul": ({ depth }, lanes) => depth / lanes,
  "convolution": ({ depth }, lanes) => depth / lanes,
  "the sum of a product's parts": ({ parts }) => parts,
  "a reduction": ({ part_length }, lanes) => part_length / lanes,
  "softmax": ({ length }, lanes) => length / lanes,
  "cross-entropy": ({ length }, lanes) => length / lanes,
  "normalisation": ({ length }, lanes) => length / lanes,
  "pooling": ({ taps }) => taps,
  "sort": ({ run }) => Math.log2(run) + 1,
  "scatter": (_, lanes) => lanes,
};

function longestLoop({ name, source, parameters }) {
  const text = source();
  if (name in LOOPS) return LOOPS[name](parameters, Number(text.match(/const (?:LANES|FAN_IN) = (\d+)/)?.[1]));
  assert.doesNotMatch(text, /(for|while) \([^{]*\bp\.|\bloop \{/, `${name} has a loop that this test does not know`);
  return 0;
}

/** The dispatches that `work` makes of its `inputs`, on a device that allocates and computes nothing. */
async function dispatchesOf(inputs, work) {
  const { device, handle } = await instrumented();
  const moved = await device(inputs);
  const { dispatcher } = fx.zeros([], { device }).backend;
  const dispatches = [];
  let kernel;
  const { run } = dispatcher;
  dispatcher.run = (given) => run.call(dispatcher, kernel = given);
  dispatcher.queue.dispatch = (_pipeline, _words, _buffers, [across, down]) => {
    const elements = Object.values({ ...kernel.reads, ...kernel.writes }).map(({ size }) => size);
    // These touch only a part of their table.
    const operations = kernel.work
      ? 2 * kernel.work
      : /gather|scatter/.test(kernel.name)
      ? kernel.size
      : Math.max(...elements);
    dispatches.push({ name: kernel.name, groups: across * down, operations, loop: longestLoop(kernel) });
  };
  dispatcher.queue.pool.take = (bytes) => ({ bytes, handle: { destroy() {} } });
  handle.queue.writeBuffer = handle.createComputePipeline = handle.createShaderModule = () => {};
  work(...moved);
  return dispatches;
}

const classes = (...shape) => fx.zeros(shape, { dtype: "int32" });
const transformer = { words: 10_000, steps: 128, size: 256, heads: 4, blocks: 2, outputs: 10_000, causal: true };

const STEPS = {
  "a ResNet": () => [resNet18(1000), fx.zeros([16, 3, 224, 224]), classes(16), fx.logitCrossEntropy],
  "a transformer": () => [new Transformer(transformer), classes(16, 128), classes(16, 128), fx.logitCrossEntropy],
  "a U-Net": () => [uNet(3, [32, 64, 128]), fx.zeros([16, 3, 128, 128]), fx.zeros([16, 3, 128, 128]), fx.mse],
};

for (const [name, make] of Object.entries(STEPS)) {
  testOnGpu(`a step of ${name} has no narrow dispatch and no long loop`, async () => {
    const step = (model, x, y, loss) => fx.trainStep((m) => loss(m(x), y), model, [], fx.setup(new fx.Adam(), model));
    const dispatches = await dispatchesOf(make(), step);
    assert.ok(dispatches.filter(({ operations }) => operations > 1e7).length > 20);
    assert.deepEqual(dispatches.filter(({ operations, groups }) => operations > 1e7 && groups < 64), []);
    assert.deepEqual(dispatches.filter(({ loop }) => !(loop <= 2048)), []);
  });
}

testOnGpu("deep products and long rows are shared among hundreds of workgroups", async () => {
  const apply = (layer, x) => layer(x);
  for (const batch of [1, 8, 64]) {
    const [{ groups }] = await dispatchesOf([new fx.Dense(9216, 128, fx.relu), fx.zeros([batch, 9216])], apply);
    assert.ok(groups >= (batch > 1 ? 200 : 64), `${groups} workgroups at batch ${batch}`);
  }
  const normalising = await dispatchesOf([new fx.GroupNorm(8, 8), fx.zeros([1, 8, 512, 512])], apply);
  assert.deepEqual(normalising.filter(({ operations, groups }) => operations > 1e6 && groups < 200), []);
});

testOnGpu("a very large product goes in many dispatches, and padding tokens make no long loop", async () => {
  const square = (x) => x.broadcastTo([5792, 8192]).matmul(x.broadcastTo([8192, 5792]));
  const slices = await dispatchesOf([fx.ones([])], square);
  assert.equal(
    slices.reduce((total, { operations }) => total + operations, 0).toPrecision(6),
    (2 * 5792 ** 2 * 8192).toPrecision(6),
  );
  assert.deepEqual(slices.filter(({ operations }) => operations > 2e10), []);

  const scattering = await dispatchesOf([fx.zeros([9, 4]), classes(1e6)], (table, rows) => table.scatterAdd(rows, 1));
  assert.deepEqual(scattering.filter(({ loop }) => !(loop <= 32)), []);
});

testOnGpu("sums by sorted runs agree with the CPU's, whatever the runs", async () => {
  fx.seed(1);
  for (const [count, entries] of [[1, 3], [32, 2], [33, 40], [1025, 3], [40_000, 50]]) {
    const draw = (...shape) => fx.rand(shape).pow(4).mul(entries).cast("int32");
    const values = fx.randn([2, count, 3]).mul(100).cast("int32");
    for (const indices of [draw(count), draw(2, count, 3)]) {
      const inputs = [fx.ones([2, entries, 3], { dtype: "int32" }), indices, values];
      const scatter = (table, indices, values) => valuesOf(table.scatterAdd(indices, values, 1));
      assert.deepEqual(await scatter(...await device(inputs)), await scatter(...inputs));
    }
  }
});

const N = 3_000_000;
const MIDDLE = 1_234_567;
const ones = (...shape) => fx.ones(shape, { device });
const ramp = () => fx.arange(N, { device });
/** Zeros, with 1 at MIDDLE. */
const spike = () => ramp().eq(MIDDLE).cast("float32");
const last = (x) => x.reshape([-1]).slice(-1);
const slopeAt = (i, f, x) => fx.gradient((x) => f(x).sum(), x)[0].reshape([-1]).slice(i);
const signs = () => ramp().mul(0.5).floor().mul(2).sub(ramp()).mul(2).add(1);

/** Mesa ends any loop after 65,535 turns. Each is a function, and its answer by hand. */
const LONG = {
  "sum, mean and norm": [() => [ones(N).sum(), ones(N, 2).sum(0), ramp().mean(), ones(N).norm()], [
    N,
    N,
    N,
    (N - 1) / 2,
    N ** 0.5,
  ]],
  "extremes": [() => [ramp().max(), ramp().neg().min(), spike().argmax(), spike().neg().argmin()], [
    N - 1,
    1 - N,
    MIDDLE,
    MIDDLE,
  ]],
  "any, all and prod": [() => [spike().any(), spike().not().all(), spike().add(1).prod()], [1, 0, 2]],
  "std and logSumExp": [() => [signs().std(), ones(N).logSumExp()], [1, 1 + Math.log(N)]],
  "cumsum": [() => [last(ones(N).cumsum())], [N]],
  "sort and topK": [() => spike().topK(2), [1, 0, MIDDLE, 0]],
  "take and its gradient": [
    () => [last(ramp().take(ramp().flip())), slopeAt(0, (x) => x.take(fx.zeros([N], { device })), ones(2))],
    [0, N],
  ],
  "softmax": [
    () => [
      last(fx.softmax(ones(N))),
      last(fx.logSoftmax(ones(N))),
      slopeAt(0, (x) => fx.logSoftmax(x).slice(1), ones(N)),
    ],
    [1 / N, -Math.log(N), -1 / N],
  ],
  "cross-entropy": [() => [fx.logitCrossEntropy(ones(1, N), [MIDDLE])], [Math.log(N)]],
  "normalisation": [
    () =>
      [
        new fx.LayerNorm(N, { affine: false })(signs()),
        new fx.GroupNorm(1, 1, { affine: false })(signs().reshape([1, 1, N])),
      ].map(last),
    [-1, -1],
  ],
  "pooling": [() => {
    const x = spike().reshape([1, 1, N]);
    return [new fx.GlobalMaxPool()(x), new fx.MeanPool([N])(x), slopeAt(MIDDLE, new fx.GlobalMaxPool(), x)];
  }, [1, 1 / N, 1]],
  "a thin product": [() => [new fx.Dense(ones(1, N), ones(1), fx.relu)(ones(N)), ones(1, N).matmul(ones(N, 2))], [
    N + 1,
    N,
    N,
  ]],
  "a tiled product": [() => [last(ones(N).broadcastTo([12, N]).matmul(ones(N, 1).broadcastTo([N, 12])))], [N]],
  "a product of integers": [() => [ones(N).cast("int32").matmul(ones(N).cast("int32"))], [N]],
  "a convolution and its weight's gradient": [
    () => [
      new fx.Conv(ones(1, 1, N), false)(ones(1, 1, N)),
      slopeAt(0, (w) => new fx.Conv(w, false)(ones(1, 1, N)), ones(1, 1, 1)),
    ],
    [N, N],
  ],
  "attention": [() => [fx.dotProductAttention(ones(1, 1), ones(N, 1), ramp().unsqueeze(1))[0]], [(N - 1) / 2]],
};

for (const [name, [compute, expected]] of Object.entries(LONG)) {
  thoroughly(testOnGpu)(`along three million: ${name}`, async () => {
    const results = fx.scope(compute);
    assertClose(await Promise.all(results.map(valuesOf)), expected, 2e-5, 0);
  });
}

testOnGpu("a product that is too deep for one round, with too many results to split", async () => {
  const y = fx.linear(ones(1).broadcastTo([40_000, 2500]), ones(1).broadcastTo([1, 2500]), ones(1), fx.relu);
  assert.deepEqual(await valuesOf(fx.stack([y.min(), y.max()])), [2501, 2501]);
});
