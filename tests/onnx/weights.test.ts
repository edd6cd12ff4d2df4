// Which of a graph's constants are weights, and checkpoints from when others were.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { FLOAT, floats, graph, initialiser, INT64, int64s, model, nodesFrom } from "../support/onnx.ts";
import { ROOT } from "../support/processes.ts";

const rng = new fx.Rng(5);
const random = (name, ...shape) => floats(name, fx.rand(shape, { rng }).add(0.5));
const filled = (name, value, ...shape) => floats(name, fx.full(shape, value));
const body = (inputs, outputs, text) => ({ graph: graph(inputs.split(" "), outputs.split(" "), nodesFrom(text)) });
const GROUP_NORM = "g = Reshape x split; n = InstanceNormalization g val_1 val_2; r = Reshape n whole";
const groups = [int64s("split", [2, 2, -1]), int64s("whole", [2, 2]), filled("val_1", 1, 2), filled("val_2", 0, 2)];

/** The graph from x [2, 2] to y, its constants, and those that are weights. */
const ROWS = {
  "a matrix that a Loop carries, and not its empty start": [
    nodesFrom("y unused = Loop n - start w", {
      Loop: { body: body("i go h k", "go next k", "sum = Add h x; next = MatMul sum k") },
    }),
    [int64s("n", [2], []), filled("start", 0, 2, 2), random("w", 2, 2)],
    ["w"],
  ],
  "a matrix that a Scan carries": [
    nodesFrom("unused y = Scan w x", {
      Scan: { num_scan_inputs: 1, body: body("k row", "k out", "out = MatMul row k") },
    }),
    [random("w", 2, 2)],
    ["w"],
  ],
  "matrices that an If chooses between": [
    nodesFrom("c = Less n n; w = If c; y = MatMul x w", {
      If: {
        then_branch: { graph: graph([], ["a"], [], [random("a", 2, 2)]) },
        else_branch: { graph: graph([], ["b"], [], [random("b", 2, 2)]) },
      },
    }),
    [int64s("n", [2], [])],
    ["b", "a"],
  ],
  "a table that is normalised": [
    nodesFrom("t = LayerNormalization table gain; y = MatMul x t"),
    [random("table", 2, 3), random("gain", 3)],
    ["table", "gain"],
  ],
  "a direction and its length": [
    nodesFrom("norm = ReduceL2 v; unit = Div v norm; w = Mul unit g; y = MatMul x w"),
    [random("v", 2, 2), random("g", 2)],
    ["v", "g"],
  ],
  "a decay kept as its logarithm, a share, and a temperature": [
    nodesFrom("a = Exp log; rest = Sub one share; t = Exp heat; p = Mul x a; q = Mul p rest; y = Mul q t"),
    [random("log", 2), filled("one", 1), random("share", 2), random("heat")],
    ["log", "share", "heat"],
  ],
  "a bias of one value, and not a number of a formula": [
    nodesFrom("p = MatMul x w; q = Add b p; y = Add q c"),
    [random("w", 2, 1), random("b", 1), random("c", 1)],
    ["w", "b"],
  ],
  "a matrix before QuantizeLinear, and not its scales": [
    nodesFrom("q = QuantizeLinear w s z; d = DequantizeLinear q s z; y = MatMul x d"),
    [random("w", 2, 2), floats("s", fx.tensor([0.02, 0.03])), initialiser("z", [2], new Int8Array(2))],
    ["w"],
  ],
  "a token that Where puts in": [nodesFrom("c = Less x one; y = Where c token x"), [
    filled("one", 1),
    random("token", 2),
  ], ["token"]],
  "centres, and not the statistics of the input": [
    nodesFrom("a = Sub x mean; b = Div a deviation; h = Tanh b; d = Sub h centres; y = Mul d d"),
    [random("mean", 2), random("deviation", 2), random("centres", 2)],
    ["centres"],
  ],
  "no statistics of a normalisation that is written out": [
    nodesFrom("h = Tanh x; a = Sub h mean; v = Add variance eps; s = Sqrt v; y = Div a s"),
    [random("mean", 2), random("variance", 2), filled("eps", 1e-5)],
    [],
  ],
  "no factors of a shape": [
    nodesFrom("s = Shape x; f = CastLike s x; m = Mul f factors; t = Cast m; y = Reshape x t", { Cast: { to: INT64 } }),
    [floats("factors", fx.tensor([2, 0.5]))],
    [],
  ],
  "nothing of a GroupNorm with no parameters": [
    nodesFrom(`${GROUP_NORM}; m = Mul r val_3; y = Add m val_4`),
    [...groups, filled("val_3", 1, 2), filled("val_4", 0, 2)],
    [],
  ],
  "the untrained parameters after a normalisation with none": [
    nodesFrom("n = LayerNormalization x val_1 val_2; m = Mul n weight; y = Add m bias"),
    [filled("val_1", 1, 2), filled("val_2", 0, 2), filled("weight", 1, 2), filled("bias", 0, 2)],
    ["weight", "bias"],
  ],
};

for (const [name, [nodes, constants, expected]] of Object.entries(ROWS)) {
  test(`the weights are ${name}`, async () => {
    const net = await fx.loadOnnx(model([["x", FLOAT, [2, 2]]], ["y"], nodes, constants));
    assert.deepEqual(Object.keys(net.weights).sort(), expected.toSorted());
    if (expected.length === 0) return;
    const [{ weights }] = fx.gradient((m) => m([[0.2, 1.5], [2, -0.7]]).sin().sum(), net);
    // "a" is in the branch that is not taken.
    for (const key of expected.filter((key) => key !== "a")) assert.ok(weights[key].abs().sum().item() > 0, key);
  });
}

// LayerNormalization(x, val_1, val_2)·w + b. Release 66ddffc trained val_1, val_2 and w for three steps of Adam, set the
// rate to 0.05, and saved { model, state }. It then gave these outputs.
const CHECKPOINT = join(ROOT, "tests/fixtures/onnx/revised_66ddffc.safetensors");
const [X, RELEASED] = [[[1, 3], [2, -1]], [0.19430002570152283, 0.5518181920051575]];

async function revised(move = fx.cpu) {
  const model = await move(new fx.Chain(await fx.loadOnnx(join(ROOT, "tests/fixtures/onnx/revised.onnx"))));
  return { model, state: fx.setup(new fx.Adam(), model) };
}

testOnEachDevice("a checkpoint with the weights of release 66ddffc opens, trains on, and saves again", async (move) => {
  const { model, state } = await revised(move);
  const x = await move(fx.tensor(X));
  assert.deepEqual(Object.keys(model.layers[0].weights), ["w", "b"]);
  await fx.load(CHECKPOINT, { model, state });
  assertClose(await model(x).read(), RELEASED, 1e-5);
  assertClose((await fx.loadOnnx(await fx.toOnnx(model.layers[0])))(X), RELEASED, 1e-5);
  const { w, b } = state.layers[0].weights;
  assert.deepEqual([w.state.t, b.state.t, w.rule.eta, b.rule.eta], [4, 1, 0.05, 0.05]);

  const before = await fx.cpu(fx.copy(model.layers[0].weights));
  await fx.train((m, x) => m(x).sub(2).square().mean(), model, [[x]], state);
  const after = await fx.cpu(model.layers[0].weights);
  assertClose(after.b, [0.35], 1e-5);
  assert.deepEqual(after.val_1.toArray(), before.val_1.toArray());

  const again = await revised();
  await fx.load(await fx.toSafetensors({ model, state }), again);
  assertClose(again.model(X), await model(x).read(), 1e-5);
});

test("its state opens alone, and any other mismatch is still refused", async () => {
  const { model, state } = await revised();
  await fx.load(CHECKPOINT, { state }, { partial: true });
  assert.equal(state.layers[0].weights.w.state.t, 4);
  const { w, b } = model.layers[0].weights;
  const loading = async (weights) => fx.load(await fx.toSafetensors({ weights, program() {} }), model.layers[0]);
  await assert.rejects(loading({ b }), /missing "weights.w"/);
  await assert.rejects(loading({ w, b, c: b.add(1) }), /unused "weights.c"/);
  await assert.rejects(fx.load(await fx.toSafetensors({ w }), { w, b }), /missing "b"/);
});
