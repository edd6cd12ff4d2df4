// When a quantised file's products use the compact kernels. against_onnx_runtime.test.ts checks what they give.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { watchingKernels } from "../support/kernels.ts";
import { assertNear, FLOAT, floats, initialiser, modelAt, node } from "../support/onnx.ts";
import { quantisedRows } from "../tables/onnx.ts";

const usesCompact = (x, run) => watchingKernels(x.backend, run)[1].some((label) => label.startsWith("compact"));

for (const { name, bytes, inputs: { x }, isCompact, fraction = 1e-4 } of quantisedRows) {
  test(`${name} predicts ${isCompact ? "on the compact kernels" : "in floats"}, and has the same gradient either way`, async () => {
    const net = await fx.loadOnnx(bytes);
    assert.equal(usesCompact(x, () => net(x)), isCompact);
    assert.deepEqual(fx.outputSize(net, x.shape), net(x).shape);
    const copy = await fx.loadOnnx(bytes);
    copy.weights = fx.fmap((weight) => weight.mul(1), net.weights);
    await assertNear(net(x), copy(x), fraction, "the prediction");
    const slopeOf = (net) => fx.gradient((x) => net(x).sum(), x)[0];
    await assertNear(slopeOf(net), slopeOf(copy), 1e-5, "the gradient");
  });
}

const modelOf = (nodes, stored, size) => modelAt(21, [["x", FLOAT, [null, size]]], [["y", FLOAT]], nodes, stored);

/** Its matrix is [[1, 2], [3, 4]]. */
const square = () =>
  fx.loadOnnx(modelOf(
    [node("DequantizeLinear", ["w", "scale"], ["matrix"]), node("MatMul", ["x", "matrix"], ["y"])],
    [initialiser("w", [2, 2], Int8Array.of(2, 4, 6, 8)), floats("scale", fx.tensor(0.5))],
    2,
  ));
const x = fx.tensor([[1, 10]]);
const total = (net) => net(x).sum();

/** What each leaves x·W as. */
const CHANGES = {
  "assigned to": [(net) => net.weights.w.assign(2), [22, 22]],
  "replaced": [(net) => net.weights.w = fx.ones([2, 2]), [11, 11]],
  "replaced by its transpose": [(net) => net.weights.w = net.weights.w.T, [21, 43]],
  "replaced by a view of a part": [(net) => net.weights.w = fx.unstack(net.weights.w, 0)[0].broadcastTo([2, 2]), [
    11,
    22,
  ]],
  "loaded": [(net) => fx.loadModel(net, { weights: { w: fx.ones([2, 2]) } }), [11, 11]],
  "trained": [(net) => fx.trainStep(total, net, [], fx.setup(new fx.Descent(1), net)), [-70, -59]],
  "updated": [(net) => fx.update(fx.setup(new fx.Descent(1), net), net, fx.gradient(total, net)[0]), [-70, -59]],
};

for (const [name, [change, expected]] of Object.entries(CHANGES)) {
  test(`once a weight has been ${name}, predictions follow it`, async () => {
    const net = await square();
    assertClose(net(x), [31, 42], 1e-4);
    change(net);
    assertClose(net(x), expected, 1e-6);
  });
}

test("predicting makes no floats of a weight, and reading or differentiating it does not change it", async () => {
  const net = await square();
  assert.ok(usesCompact(x, () => net(x)));
  assert.equal(net.weights.w.view.storage.resident, 0);
  assertClose(net.weights.w, [1, 2, 3, 4], 0, 0);
  for (const loss of [total, (net) => fx.recompute(total)(net)]) {
    assertClose(fx.gradient(loss, net)[0].weights.w, [1, 1, 10, 10], 1e-6);
  }
  assert.ok(usesCompact(x, () => net(x)));
  assertClose(fx.vmap((row) => net(row))(fx.stack([x, x.mul(2)], 0)), [31, 42, 62, 84], 1e-4);
  assert.throws(() => fx.dispose(net) ?? net(x), /released/);
});

testOnGpu("MatMulNBits stays compact", async () => {
  const { bytes, inputs } = quantisedRows.at(-1);
  const [net, x] = await device([await fx.loadOnnx(bytes), inputs.x]);
  assert.ok(usesCompact(x, () => net(x)));
});

test("MatMulNBits refuses what it would get wrong", async () => {
  const stored = [
    initialiser("w", [1, 2, 16], new Uint8Array(32)),
    floats("scale", fx.ones([2])),
    initialiser("order", [64], Int32Array.from({ length: 64 }, (_, i) => i % 2)),
  ];
  const refuses = async (pattern, attributes, more = [], size = 64) => {
    const settings = { K: 64, N: 1, bits: 4, block_size: 32, ...attributes };
    const product = node("com.microsoft.MatMulNBits", ["x", "w", "scale", ...more], ["y"], settings);
    const net = await fx.loadOnnx(modelOf([product], stored, size));
    assert.throws(() => net(fx.ones([1, size])), pattern);
  };
  await refuses(/g_idx that reorders/, {}, ["", "order"]);
  await refuses(/weights of 2 bits/, { bits: 2 });
  await refuses(/B: expected 64 elements/, { N: 2 });
  await refuses(/expected an input of shape \[\.\.\., 64\], got \[1, 63\]/, {}, [], 63);
});

// An error of a few parts in 100,000 would send some of the next layer's inputs to other steps.
test("the integers of DynamicQuantizeLinear are not rounded again", async () => {
  const net = await fx.loadOnnx(modelOf(
    [node("com.microsoft.DynamicQuantizeMatMul", ["x", "w", "scale"], ["y"])],
    [initialiser("w", [3, 2], Int8Array.of(1, 127, -128, 5, 3, -7)), floats("scale", fx.tensor(1))],
    3,
  ));
  for (const rows of [1, 5]) {
    const y = net(fx.tensor([[200, -55, 7]]).broadcastTo([rows, 3]));
    assertClose(y, Array(rows).fill([7261, 25076]).flat(), 0, 0);
  }
});
