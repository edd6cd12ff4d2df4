import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import {
  customGradient,
  gradient,
  hessian,
  jacobian,
  noGradient,
  pullback,
  scope,
  tensor,
  withGradient,
} from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { SLOW } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const items = (tensors) => tensors.map((t) => t.item());

test("derivatives nest to any order", () => {
  const derivative = (f) => (x) => gradient(f, x)[0];
  let f = (x) => x.pow(4);
  assert.deepEqual([1, 2, 3, 4, 5].map(() => (f = derivative(f))(2).item()), [32, 48, 48, 24, 0]);
});

test("an inner derivative does not confuse its variable with an outer one", () => {
  assert.deepEqual(items(gradient((x) => x.mul(gradient((y) => x.add(y), 1)[0]), 1)), [1]);
  assert.deepEqual(items(gradient((x) => gradient((y) => x.mul(y).mul(y), x)[0], 3)), [12]);
});

test("each argument is its own variable", () => {
  const x = tensor(3);
  assert.deepEqual(items(gradient((a, b) => a.mul(2).add(b.mul(5)).add(x.mul(100)), x, x)), [2, 5]);
});

test("a gradient has the shape of its argument, with null where there is none", () => {
  const w = tensor([1, 2]);
  const tree = {
    w,
    tied: [w],
    map: new Map([["k", tensor(3)]]),
    unused: tensor(1),
    n: 5,
    f: Math.sin,
    ids: tensor(new Int32Array(1)),
  };
  const [g, unused, ids] = gradient(
    (t) => t.w.add(t.tied[0].mul(t.map.get("k"))).sum(),
    tree,
    tensor([1, 1]),
    tree.ids,
  );
  assertValues(g.w, [4, 4]);
  assert.equal(g.map.get("k").item(), 3);
  assert.deepEqual([g.tied, g.unused, g.n, g.f, g.ids, ids], [[null], null, null, null, null, null]);
  assertValues(unused, [0, 0]);
});

test("withGradient returns the value and its extras", () => {
  const { value: [loss, extra], grads } = withGradient((x) => [x.square(), { twice: x.mul(2) }], 3);
  assert.deepEqual(items([loss, extra.twice, grads[0]]), [9, 6, 6]);
  assert.equal(withGradient((x) => ({ loss: x.neg(), note: "kept" }), 3).value.note, "kept");
});

test("a gradient has the type of its argument", () => {
  const [single, double] = gradient((a, b) => a.mul(b), tensor(2), tensor(3, { dtype: "float64" }));
  assert.deepEqual([single.dtype, double.dtype], ["float32", "float64"]);
});

test("only the gradients that were asked for are computed", () => {
  let calls = 0;
  const counted = customGradient((x) => x, (dy) => (calls++, [dy]));
  gradient((a) => (gradient((b) => counted(a).mul(b), 1), counted(tensor(1)).mul(a)), 2);
  assert.equal(calls, 0);
  gradient(counted, 2);
  assert.equal(calls, 1);
});

test("a very long computation does not overflow the stack", SLOW, () => {
  const long = (x) => {
    for (let i = 0; i < 50_000; i++) x = x.add(1);
    return x;
  };
  assert.deepEqual(items(gradient(long, 0)), [1]);
});

test("a backward pass sees values as they were, whatever is assigned or released meanwhile", () => {
  const k = tensor([2, 3]);
  const [g] = gradient((x) => {
    using y = x.mul(k);
    k.assign(0);
    return scope(() => y.square()).sum();
  }, tensor([1, 1]));
  assertValues(g, [8, 18]);
});

test("a pullback holds what it needs and can be called again", () => {
  const x = tensor([1, 2]);
  const back = scope(() => pullback((x) => x.mul(tensor([3, 4])).square(), x)[1]);
  fx.dispose(x);
  assertValues(back(tensor([1, 10]))[0], [18, 640]);
  assertValues(back()[0], [18, 64]);
  assertValues(gradient((seed) => back(seed)[0].sum(), tensor([0, 0]))[0], [18, 64]);
});

test("jacobian and hessian", () => {
  const [dx, dk] = jacobian((x, k) => x.square().mul(k).cumsum(), tensor([1, 2]), 3);
  assertValues(dx, [[6, 0], [6, 12]]);
  assertValues(dk, [1, 5]);
  assertValues(hessian((v) => v.slice(0).square().mul(v.slice(1)), tensor([2, 3])), [[6, 4], [4, 0]]);
  assertValues(hessian((v) => v.sum(), tensor([1])), [[0]]);
});

test("customGradient and noGradient", () => {
  const straightThrough = customGradient((x) => x.round(), (dy) => [dy]);
  assert.deepEqual(items(gradient((x) => straightThrough(x).square(), 1.8)), [4]);
  const exp = customGradient((x) => x.exp(), (dy, _, y) => [dy.mul(y)]);
  assertClose(hessian(exp, 1), Math.E);
  assert.deepEqual(items(gradient((x) => x.mul(noGradient(() => x.mul(2))).add(noGradient(() => x)), 3)), [6]);
  assert.deepEqual(items(noGradient(() => gradient((x) => x.square(), 3))), [6]);
});

testRefusals("gradients", [
  [() => gradient((x) => x, tensor([1, 2])), /must be a scalar, got shape \[2\].*\.sum\(\)/],
  [() => gradient((x) => x.item(), 1), /no gradient flows through \.item\(\)/],
  [() => gradient((x) => x.gt(0), 1), /must be a float/],
  [() => gradient((x) => Promise.resolve(x), 1), /async/],
  [() => gradient(1, (x) => x), /must be a function/],
  [() => pullback((x) => x, tensor([1, 2]))[1](tensor([1])), /value's shape \[2\]/],
  [() => gradient(customGradient((x) => x, () => [tensor([1, 2])]), 1), /input 0 is \[\], but its gradient is \[2\]/],
]);
