// The corners of ONNX's specification: types, integers, functions, defaults and cuts. Expected values are worked out by hand.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { joinBytes } from "../../src/bytes/pieces.ts";
import { field } from "../../src/onnx/protobuf.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import {
  BOOL,
  FLOAT,
  floats,
  graph,
  initialiser,
  INT64,
  int64s,
  model,
  modelAt,
  node,
  nodesFrom,
} from "../support/onnx.ts";
import { inFolder } from "../support/processes.ts";

const [UINT8, INT8, STRING, UINT32] = [2, 3, 8, 12];
const ints = (values) => fx.tensor(values, { dtype: "int32" });

/** The values of y, from a graph whose one input x has this type. */
async function valuesOf(move, type, x, nodes, constants = []) {
  const net = await move(await fx.loadOnnx(model([["x", type]], ["y"], nodes, constants)));
  // A product is computed on the device, where a few integers that came as they are would stay on the host.
  return [...await net((await move(x)).mul(1)).read()];
}

testOnEachDevice("a zero point has its type, wherever it comes from", async (move) => {
  const constants = [floats("s", fx.tensor(0.25)), initialiser("z0", [], Int8Array.of(0)), floats("f", fx.tensor(0))];
  for (const source of ["Identity z0", "Cast f", "CastLike f z0", "Max z0 z0"]) {
    const nodes = nodesFrom(`z = ${source}; q = QuantizeLinear x s z; y = DequantizeLinear q s z`, {
      Cast: { to: INT8 },
      QuantizeLinear: { block_size: 0, precision: 0 },
      DequantizeLinear: { block_size: 0, output_dtype: 0 },
    });
    assert.deepEqual(await valuesOf(move, FLOAT, fx.tensor([-1, 0.5, 99]), nodes, constants), [-1, 0.5, 31.75], source);
  }
});

testOnEachDevice("narrow integers wrap round", async (move) => {
  const rows = [
    [INT8, "Mul x x", [100, -12], [16, -112]],
    [INT8, "Add x x", [100, -100], [-56, 56]],
    [INT8, "Neg x", [-128, 5], [-128, -5]],
    [INT8, "Abs x", [-128, -5], [-128, 5]],
    [UINT8, "Add x x", [200, 3], [144, 6]],
    [UINT8, "Mul x x", [200, 3], [64, 9]],
  ];
  for (const [type, line, x, y] of rows) {
    assert.deepEqual(
      await valuesOf(move, type, ints(x), nodesFrom(`r = ${line}; y = Cast r`, { Cast: { to: FLOAT } })),
      y,
      line,
    );
  }
});

testOnEachDevice("int64 is right up to the end of int32, and an error past it", async (move) => {
  const most = 2 ** 31 - 1;
  const rows = [
    ["Add x x", [2 ** 30 - 1], [most - 1], [2 ** 30]],
    ["Sub zero x", [-most], [most], [-most - 1]],
    ["Mul x x", [46_340], [46_340 ** 2], [65_536]],
    ["Neg x", [-7], [7], [-most - 1]],
    ["Pow x two", [9], [81], [46_341]],
    ["ReduceSum x", [2 ** 30, 5], [2 ** 30 + 5], [2 ** 30, 2 ** 30]],
    ["CumSum x zero", [2 ** 30, 5], [2 ** 30, 2 ** 30 + 5], [2 ** 30, 2 ** 30]],
    ["ReduceProd x", [3, 5], [15], [65_536, 65_536]],
    ["Cast x", [7], [7], [-7]],
  ];
  for (const [line, x, y, tooLarge] of rows) {
    const parts = [nodesFrom(`y = ${line}`, { Cast: { to: UINT32 } }), [
      int64s("zero", [0], []),
      int64s("two", [2], []),
    ]];
    assert.deepEqual(await valuesOf(move, INT64, ints(x), ...parts), y, line);
    await assert.rejects(valuesOf(move, INT64, ints(tooLarge), ...parts), /does not fit in int32/, line);
  }
});

testOnEachDevice("a value that does not fit is an error only if Where chooses it", async (move) => {
  // T5's buckets, with its minimum written either way.
  for (const minimum of ["m = Min far five", "low = Less far five; m = Where low far five"]) {
    const buckets = (limit) => [
      nodesFrom(
        `l = Log x; whole = Cast l; far = Add whole two; ${minimum}; n = CastLike x two; near = Less n limit; y = Where near n m`,
        { Cast: { to: INT64 } },
      ),
      [int64s("two", [2]), int64s("five", [5]), int64s("limit", [limit])],
    ];
    const x = fx.tensor([0, 1, 8, 1000]);
    assert.deepEqual(await valuesOf(move, FLOAT, x, ...buckets(2)), [0, 1, 4, 5]);
    await assert.rejects(valuesOf(move, FLOAT, x, ...buckets(0)), /does not fit in int32/);
  }
});

test("BatchNormalization with five outputs measures the batch", async () => {
  const constants = Object.entries({ g: 2, b: 1, m: 0, v: 1 }).map(([name, value]) => floats(name, fx.tensor([value])));
  const nodes = nodesFrom("n mean variance a c = BatchNormalization x g b m v; y = Relu n");
  const net = await fx.loadOnnx(modelAt(12, ["x"], ["y", "mean", "variance"], nodes, constants));
  const { y, mean, variance } = net.run({ x: [[1], [5]] });
  assertClose(fx.concat([y.reshape([2]), mean, variance]), [0, 3, 0.3, 1.3], 1e-5);
});

test("data_location says where a tensor is, in an attribute too", () =>
  inFolder({ data: new Uint8Array(Float32Array.of(7).buffer) }, async (folder) => {
    const external = initialiser("w", [1], new Float32Array(), { location: "data" });
    const stale = [...external, ...field(9, [new Uint8Array(Float32Array.of(2).buffer)]), ...field(14, 0)];
    const value = field(5, [...field(1, "value"), ...field(5, [...external, ...field(14, 1)]), ...field(20, 4)]);
    const nodes = [
      node("Shape", ["x"], ["s"]),
      [...node("ConstantOfShape", ["s"], ["c"]), ...value],
      node("Sum", ["x", "c", "w"], ["y"]),
    ];
    writeFileSync(join(folder, "model.onnx"), model(["x"], ["y"], nodes, [stale]));
    const net = await fx.loadOnnx(join(folder, "model.onnx"));
    for (const each of [net, await fx.loadOnnx(await fx.toOnnx(net))]) assertClose(each([0, 1]), [9, 10]);
  }));

testOnEachDevice("an input that has an initialiser may be given, be it a weight or a folded constant", async (move) => {
  const nodes = nodesFrom("twice = Add k k; p = Mul x twice; q = Add p w; y = Reshape q shape");
  const constants = [floats("k", fx.tensor(1)), floats("w", fx.tensor([1, 3])), int64s("shape", [1, 2])];
  const net = await move(await fx.loadOnnx(model(["x", "k", "w", "shape"], ["y"], nodes, constants)));
  const run = async (given) =>
    (await fx.cpu(net.run({ ...await move({ x: fx.tensor([1, 2]) }), ...given }).y)).toArray();
  assert.deepEqual(net.inputs.map(({ name }) => name), ["x"]);
  assert.deepEqual(await run({ w: [0, 1] }), [[2, 5]]);
  assert.deepEqual(await run({ k: 5, shape: [2, 1] }), [[11], [23]]);
  assert.deepEqual(await run({}), [[3, 7]]);
});

const each = (number, values) => values.flatMap((value) => field(number, value));
const defined = (name, inputs, outputs, nodes, more = []) =>
  field(25, [
    ...field(1, name),
    ...each(4, inputs),
    ...each(5, outputs),
    ...each(7, nodes),
    ...field(10, "own"),
    ...more,
  ]);

test("a model's functions run, nested, with attributes, defaults and branches, and are saved", async () => {
  const slope = field(5, [...field(1, "alpha"), ...field(21, "slope"), ...field(20, 1)]);
  const half = [...field(1, "slope"), Uint8Array.of(21), new Uint8Array(Float32Array.of(0.5).buffer), ...field(20, 1)];
  const branch = (line) => ({ graph: graph([], ["t"], nodesFrom(line)) });
  const functions = [
    defined("Leak", ["a"], ["b"], [[...node("LeakyRelu", ["a"], ["b"]), ...slope]], field(11, half)),
    defined("Block", ["c", "x"], ["y"], [
      node("own.Leak", ["x"], ["h"]),
      node("If", ["c"], ["y"], { then_branch: branch("t = Add h h"), else_branch: branch("t = own.Leak h") }),
    ]),
  ];
  const nodes = nodesFrom("h = own.Block c x; t = own.Block c h; y = own.Leak t", {
    "own.Leak": { slope: { float: 3 } },
  });
  const net = await fx.loadOnnx(joinBytes([model([["c", BOOL], "x"], ["y"], nodes), ...functions.flat()]));
  for (const each of [net, await fx.loadOnnx(await fx.toOnnx(net))]) {
    assertClose(each(true, [-16, 1]), [-48, 4]);
    assertClose(each(false, [-16, 1]), [-3, 1]);
  }
});

test("a function that calls itself is refused, from a branch too", async () => {
  const call = node("own.Again", ["x"], ["y"]);
  const branch = { graph: graph([], ["y"], [call]) };
  for (const body of [[call], [node("If", ["x"], ["z"], { then_branch: branch }), node("Neg", ["z"], ["y"])]]) {
    const bytes = joinBytes([model(["x"], ["y"], [call]), ...defined("Again", ["x"], ["y"], body)]);
    await assert.rejects(fx.loadOnnx(bytes), /limit of 32 levels/);
  }
});

test("a cut leaves out what cannot be loaded, and is saved with the type and the rank of its outputs", async () => {
  const labels = [...field(2, STRING), ...field(8, "labels")];
  const nodes = nodesFrom("s = Softmax x; best = ArgMax s; label = Gather labels best; p = ai.onnx.ml.ZipMap s", {
    ArgMax: { keepdims: 0 },
  });
  const bytes = model([["x", FLOAT, [null, 3]], ["note", STRING]], [["label", STRING], "p"], nodes, [labels]);
  await assert.rejects(fx.loadOnnx(bytes), /no tensors of strings/);
  const cut = await fx.loadOnnx(bytes, { outputs: ["s", "best"] });
  assert.deepEqual((await fx.loadOnnx(await fx.toOnnx(cut))).outputs, [
    { name: "s", shape: [null, null], dtype: "float32" },
    { name: "best", shape: [null], dtype: "int32" },
  ]);
});
