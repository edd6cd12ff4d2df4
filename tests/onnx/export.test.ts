// Exporting whole models, against ONNX Runtime, and what is refused.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { models } from "../support/exported_models.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { assertNear } from "../support/onnx.ts";
import { inOnnxRuntime, testBeside } from "../support/onnx_runtime.ts";
import { inFolder, thoroughly } from "../support/processes.ts";
import { sampleOf } from "../support/sweeps.ts";
import { blocks, SHAPE } from "../tables/combinations/blocks.ts";

async function assertAgrees(bytes, model, inputs) {
  const result = model(...Object.values(inputs));
  const outputs = await inOnnxRuntime(bytes, inputs, {});
  const expected = result instanceof fx.Tensor ? { output: result } : result;
  assert.deepEqual(Object.keys(outputs), Object.keys(expected));
  for (const [name, y] of Object.entries(expected)) await assertNear(outputs[name], y.cast("float32"), 2e-4, name);
}

const graphOf = async (model, options) => (await fx.loadOnnx(await fx.toOnnx(model, options))).program.graph;
const example = () => ({ inputs: { x: fx.randn([2, 3]) } });

for (const [name, make] of Object.entries(models)) {
  thoroughly(testBeside, { unless: !/difference|a loaded (?!graph)/.test(name) })(`export: ${name}`, async () => {
    fx.seed(1);
    const [model, options, ...others] = await make();
    const bytes = await fx.toOnnx(model, options);
    for (const inputs of others) await assertAgrees(bytes, model, inputs);
  });
}

/** The blocks that are refused, and what the error must say. */
const REFUSED_BLOCKS = [
  [/^(counter|Recur|held KvCache|shifted weight|recomputed record)/, /keeps no state/],
  [/^(recomputed local|rule that draws)/, /random numbers/],
  [/^inner /, /a gradient or a vmap/],
  [/^linear algebra/, /no operators that solve or factorise/],
];

testBeside("the blocks of the test of combinations are exported, or refused", async () => {
  const faults = [];
  for (const name of sampleOf(Object.keys(blocks), 0.2)) {
    fx.seed(1);
    const model = await blocks[name]({
      part: (made) => made,
      dense: () => new fx.Dense(2, 2, fx.tanh),
      weight: () => fx.randn([2]),
    });
    const file = fx.toOnnx(model, { inputs: { x: fx.randn(SHAPE) }, axes: { x: [] } });
    const [, message] = REFUSED_BLOCKS.find(([names]) => names.test(name)) ?? [];
    const outcome = message
      ? assert.rejects(file, message)
      : file.then((bytes) => assertAgrees(bytes, model, { x: fx.randn(SHAPE) }));
    await outcome.catch((error) => faults.push(`${name}: ${error.message}`));
  }
  assert.deepEqual(faults, []);
});

testOnGpu("a model on the GPU is exported as one on the CPU is", async () => {
  const model = new fx.Chain(new fx.Embedding(9, 4), new fx.LayerNorm(4), new fx.Dense(4, 2, fx.swish));
  const options = { inputs: { x: fx.randInt(0, 9, [2, 3]) } };
  assert.deepEqual(await fx.toOnnx(await device(model), await device(options)), await fx.toOnnx(model, options));
});

test("weights are named by their paths, tied ones once, and integers are int64", async () => {
  const [model, options] = models["tied weights"]();
  const graph = await graphOf(new fx.Chain(model, new fx.Dense(20, 2), (y) => y.argmax(-1)), options);
  const weights = graph.initialisers.map(({ name }) => name).filter((name) => !name.startsWith("constant"));
  assert.deepEqual(weights, ["layers.0.words.weight", "layers.1.weight", "layers.1.bias"]);
  const ports = [...graph.inputs, ...graph.outputs].map(({ name, type, shape }) => [name, type, shape]);
  assert.deepEqual(ports, [["x", "I64", [null, null]], ["output", "I64", [null, null]]]);
});

test("layers come out as ONNX's own operators", async () => {
  const cases = [
    [
      new fx.Chain(new fx.CrossCor([3], 4, 4), new fx.BatchNorm(4), new fx.MaxPool([2])),
      "Conv BatchNormalization MaxPool",
    ],
    [new fx.Chain(new fx.LayerNorm(32), fx.geluErf, new fx.Upsample(2)), "LayerNormalization Gelu Resize"],
    [new fx.Chain(new fx.LSTM(32, 2), new fx.GRUv3(2, 2), new fx.RNN(2, 2)), "LSTM GRU RNN"],
    [fx.quantise(new fx.Chain(new fx.Dense(32, 32))), "com.microsoft.MatMulNBits"],
  ];
  for (const [model, wanted] of cases) {
    const operators = (await graphOf(model, { inputs: { x: fx.randn([2, 4, 32]) } })).nodes.map(({ operator }) =>
      operator
    );
    for (const operator of wanted.split(" ")) {
      assert.ok(operators.includes(operator), `${operator} is not in ${operators}`);
    }
  }
});

test("an export is in test mode, and leaves modes, statistics and random numbers as they were", async () => {
  const rng = new fx.Rng(1);
  const model = fx.trainMode(new fx.Chain(new fx.BatchNorm(3), new fx.Dropout(0.5, { rng })));
  const options = example();
  const stream = fx.seed(1);
  const net = await fx.loadOnnx(await fx.toOnnx((x) => model(x), options));
  await assert.rejects(
    fx.toOnnx((x) => x.add(fx.randnLike(x, { rng })).add(fx.randLike(x)), options),
    /random numbers/,
  );
  await assertNear(net(options.inputs.x), options.inputs.x, 1e-4, "the result");
  assert.deepEqual([rng.draws, stream.draws, model.layers[1].active], [0, 0, true]);
  assert.deepEqual(model.layers[0].mean.toArray(), [0, 0, 0]);
});

test("what a file could not follow is an error that names the layer and the line", async () => {
  const cases = [
    [(x) => x.mul(x.sum().item()), /values of a tensor are read/],
    [(x) => x.filter(x.gt(0)), /values of a tensor are read/],
    [(x) => x.shape[0] > 4 ? x.exp() : x.sin(), /branches or loops/],
    [(x) => x.shape[0] > 1000 ? x.exp() : x.sin(), /branches or loops/],
    [(x) => x.slice([0, Math.min(x.shape[0], 512)]), /by no rule/],
    [(x) => x.mul(Math.log(x.shape[0])), /by no rule/],
    [
      (x) => x.take(Array.from(x.shape.slice(0, 1).flatMap((n) => [...Array(n).keys()]))),
      /made from JavaScript's numbers/,
    ],
    [(x) => fx.gradient((x) => x.sin().sum(), x)[0], /a gradient or a vmap/],
    [(x) => x.derive(x.view.swap(0, 1)).exp(), /no way to be exported/],
  ];
  for (const [f, problem] of cases) {
    // Bun drops the frame of a call that is the last thing a function does.
    const error = await fx.toOnnx(new fx.Chain(new fx.Dense(3, 3), new fx.Chain((x) => f(x).neg())), example()).catch((
      error,
    ) => error);
    for (const part of [problem, /^toOnnx: .* at layers\.1: /, /export\.test\.ts:\d+/]) {
      assert.match(error.message, part);
    }
  }
});

test("a graph that differs from the model at a length that was not traced is not written", () =>
  inFolder({ "old.onnx": "old" }, async (folder) => {
    for (const length of [1, 5]) {
      const model = (x) => x.shape[0] === length ? x.mul(3) : x.mul(2);
      await assert.rejects(
        fx.saveOnnx(join(folder, "old.onnx"), model, example()),
        new RegExp(`at batch = ${length}, the graph gives`),
      );
    }
    assert.equal(readFileSync(join(folder, "old.onnx"), "utf8"), "old");
    await fx.saveOnnx(join(folder, "new.onnx"), fx.relu, example());
    assert.ok(existsSync(join(folder, "new.onnx")));
  }));

test("mistakes in the options and the results are explained", async () => {
  const x = fx.randn([2, 3]);
  const cases = [
    [fx.relu, undefined, /pass \{ inputs/],
    [fx.relu, { input: { x } }, /unknown option "input"/],
    [fx.relu, { inputs: [x] }, /inputs must name an example/],
    [fx.relu, { inputs: { x: [1] } }, /a tensor for "x"/],
    [fx.relu, { inputs: { x }, axes: { y: [] } }, /unknown option "y"/],
    [fx.relu, { inputs: { x }, axes: { x: [0, 1] } }, /a name or null for each/],
    [fx.relu, { inputs: { x }, axes: { x: ["n", "n"] } }, /axis 1 of "x" is "n" and has length 3/],
    [new fx.Dense(3, 2), { inputs: { x }, axes: { x: ["n", "features"] } }, /does not run at n = 2, features = 4/],
    [new fx.Dense(4, 2), { inputs: { x } }, /^Dense\(4, 2\): expected input of shape/],
    [(x) => ({ x }), { inputs: { x } }, /an output cannot be called "x"/],
    [() => 1, { inputs: { x } }, /must return tensors, got 1/],
    [{}, { inputs: { x } }, /the model must be a function/],
  ];
  for (const [model, options, message] of cases) {
    await assert.rejects(fx.toOnnx(model, options), { name: "InputError", message });
  }
});
