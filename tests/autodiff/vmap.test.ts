import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { gradient, jacobian, jvp, tensor, vmap } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { checkMapped } from "../support/rows.ts";
import { testRows } from "../support/tables.ts";
import { tables } from "../tables/all.ts";

for (const [name, rows] of Object.entries(tables)) {
  if (name !== "rules") testRows(`${name} under vmap`, rows, checkMapped);
}

testOnGpu("a row of each kind agrees with a loop under vmap", async () => {
  const kinds = [
    "matmul",
    "take",
    "takeAlong",
    "sort",
    "cumsum",
    "concat",
    "scatter",
    "Dense",
    "CrossCor",
    "LSTM",
    "logitCrossEntropy",
  ];
  const rows = Object.values(tables).flat();
  for (const kind of kinds) await checkMapped(rows.findLast(({ name }) => name.startsWith(`${kind} `)), device, false);
});

testOnEachDevice("vmap gives each observation's gradient of a model, and calls its function once", async (device) => {
  const [model, xs, ys] = await device([
    new fx.Dense(tensor([[1, 2]]), tensor([0])),
    tensor([[1, 0], [3, 1]]),
    tensor([[0], [1]]),
  ]);
  let calls = 0;
  const loss = (m, x, y) => (calls++, fx.mse(m(x.mul(fx.ones([2]))), y));
  const { weight, bias } = vmap((x, y) => gradient((m) => loss(m, x, y), model)[0])(xs, ys);
  assert.deepEqual([await valuesOf(weight), await valuesOf(bias), calls], [[2, 0, 24, 8], [2, 8], 1]);
  assert.equal(weight.device, device);
});

test("vmap nests with itself, maps any axis, and goes through trees and models", () => {
  const outer = vmap(vmap((a, b) => a.mul(b), { axes: [null, 0] }), { axes: [0, null] });
  const [a, b] = [tensor([1, 2]), tensor([3, 4, 5])];
  assertValues(outer(a, b), [[3, 4, 5], [6, 8, 10]]);
  assertClose(gradient((a, b) => outer(a, b).square().sum(), a, b).map((g) => g.toArray()), [100, 200, 30, 40, 50]);
  assertValues(vmap(({ x }) => ({ sum: x.sum() }), { axes: [-1] })({ x: tensor([[1, 2], [3, 4]]) }).sum, [4, 6]);
  assertValues(vmap(() => a)(b), [[1, 2], [1, 2], [1, 2]]);
  const ensemble = fx.fmap(
    (x, y) => x instanceof fx.Tensor ? fx.stack([x, y]) : x,
    ...[1, 2].map((w) => new fx.Dense(tensor([[w]]))),
  );
  assertValues(vmap((m) => m([3]))(ensemble), [[3], [6]]);
  assertValues(jacobian(vmap((x) => x.mul(a).sum()), tensor([[1, 1], [1, 1]]))[0], [[[1, 2], [0, 0]], [[0, 0], [
    1,
    2,
  ]]]);
  assertValues(vmap((x) => fx.hessian((x) => x.prod(), x))(tensor([[1, 2, 3]])), [[[0, 3, 2], [3, 0, 1], [2, 1, 0]]]);
});

test("a gradient of each observation's gradient sums over them", () => {
  // Each inner gradient is 2wx², so the total of their squares is 4w²·Σx⁴.
  const slopes = (w) => vmap((x) => gradient((w) => w.mul(x).square(), w)[0])(tensor([1, 2]));
  assertValues(gradient((w) => slopes(w).square().sum(), 3)[0], 8 * 3 * 17);
});

testOnEachDevice("each observation gets its own random draws", async (device) => {
  const xs = fx.ones([3, 50], { device });
  const attention = await device(fx.trainMode(new fx.MultiHeadAttention(2, { nHeads: 1, dropoutProb: 0.5 })));
  const shared = fx.randn([20, 2], { device });
  const draws = [
    (x) => fx.randLike(x),
    new fx.Dropout(0.5, { active: true }),
    (x) => x.add(fx.randn([50])),
    () => attention(shared)[0],
  ];
  for (const draw of draws) {
    const rows = (await fx.cpu(vmap((x) => new fx.Chain(draw)(x))(xs))).toArray();
    assert.equal(new Set(rows.map(String)).size, 3);
  }
});

test("jacobian still serves a hand-written gradient that reads values", () => {
  const double = fx.customGradient((x) => x.mul(2), (dy) => [tensor(dy.toArray().map((value) => 2 * value))]);
  assertValues(jacobian(double, tensor([1, 2]))[0], [[2, 0], [0, 2]]);
});

testOnEachDevice("jvp is the change along a tangent, through trees", async (device) => {
  const [x, dx] = await device([tensor([1, 2]), tensor([1, 10])]);
  const [y, dy] = jvp((x, k) => ({ cubes: x.pow(3).mul(k), fixed: x.detach() }), [x, x], [dx, null]);
  assert.deepEqual(await Promise.all([y.cubes, dy.cubes, dy.fixed].map(valuesOf)), [[1, 16], [3, 240], [0, 0]]);
  assertClose(await valuesOf(gradient((x) => jvp((x) => x.pow(3), [x], [dx])[1].sum(), x)[0]), [6, 120]);
  assertClose(await valuesOf(vmap((dx) => jvp((x) => x.square(), [x], [dx])[1])(fx.eye(2, { device }))), [2, 0, 0, 4]);
});

test("jvp of a model agrees with a central difference", () => {
  fx.seed(1);
  const model = new fx.Chain(new fx.Conv([3], 2, 4, fx.tanh), new fx.GroupNorm(4, 2), new fx.LSTM(5, 3), fx.softmax);
  const x = fx.randn([2, 2, 7]);
  const direction = fx.fmap((leaf) => leaf instanceof fx.Tensor ? fx.randnLike(leaf) : leaf, model);
  const at = (step) =>
    fx.fmap((w, dw) => w instanceof fx.Tensor ? w.add(fx.f64(dw).mul(step)) : w, fx.f64(model), direction)(x);
  assertClose(jvp((m) => m(x), [model], [direction])[1], at(1e-6).sub(at(-1e-6)).div(2e-6), 1e-3, 1e-4);
});

const xs = tensor([[1, 2], [3, 4]]);
const norm = fx.trainMode(new fx.BatchNorm(1));
testRefusals("vmap and jvp", [
  [() => vmap((a, b) => a.add(b))(xs, fx.ones([3, 2])), /equally long, got \[2, 3\]/],
  [() => vmap((x) => x.sum().item())(xs), /mapped value.*cannot be read/],
  [() => vmap((x) => x.filter(x.gt(1)))(xs), /cannot be read/],
  [() => vmap((x, k) => x.mul(k))(xs, 2), /argument 1 has no tensor.*null/],
  [() => vmap((x) => x, { axes: [0, 0] })(xs), /2 entries, for 1/],
  [() => vmap((x) => x)(tensor(1)), /a scalar has no axes/],
  [() => vmap((i) => xs.take(i))(tensor([0, 2])), /index 2 is out of range/],
  [() => vmap((x) => norm(x.unsqueeze(1)))(xs), /all observations share.*testMode/],
  [() => jvp((x) => x, [xs], [tensor([1])]), /tangent at 0 must be.*\[2, 2\]/],
  [() => jvp((x) => x, xs, xs), /a list of arguments/],
]);

test("a field that the function deletes is gone from the argument", () => {
  const state = { x: tensor([1, 2]), pending: tensor([10, 20]) };
  const consume = (own) => {
    const total = own.x.add(own.pending);
    delete own.pending;
    return total;
  };
  assertValues(vmap(consume)(state), [11, 22]);
  assert.deepEqual(Object.keys(state), ["x"]);
});
