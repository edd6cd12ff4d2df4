// What the test of combinations cannot show of `recompute`: its refusals, and that it frees what it should.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Dense, gradient, info, keep, ones, randn, recompute, scope, tensor, vmap } from "../../mod.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

test("recompute round vmap gives the plain gradient", () => {
  const squares = recompute(vmap((x) => x.square()));
  assertValues(gradient((x) => squares(x).sum(), tensor([1, 2, 3]))[0], [2, 4, 6]);
});

test("a layer that only a closure holds is replayed with the fields that it had", () => {
  const dense = new Dense(tensor([[2]]), false);
  const loss = (x) => {
    const y = recompute((h) => dense(h).square())(x).sum();
    dense.weight = keep(tensor([[5]]));
    return y;
  };
  assertValues(gradient(loss, tensor([3]))[0], [24]);
});

testOnEachDevice("a value that cannot be wound back is refused, and gives no wrong gradient", async (device) => {
  let calls = 0;
  const drifting = recompute((x) => x.mul(++calls).square());
  const x = await device(ones([2]));
  await assert.rejects(async () => await gradient((x) => drifting(x).sum(), x)[0].read(), /recompute: .*second time/);
});

test("it holds nothing once the gradient is done, or has failed", () => {
  const block = recompute(new Dense(64, 64, (x) => x.sin()));
  const x = randn([64, 64]);
  block(x);
  const before = info().liveBytes;
  scope(() => void gradient((m) => m(x).sum(), block));
  assert.throws(() => gradient((m) => m(x), block), /scalar/);
  assert.throws(() => gradient((m) => m(x.slice(null, [0, 3])), block), /Dense/);
  assert.ok(info().liveBytes <= before);
});

function leaking(x) {
  let leaked;
  return recompute((h) => (leaked = h.sin()).cos())(x).add(leaked);
}

function branching() {
  let isFirst = true;
  return recompute((x) => isFirst ? (isFirst = false, x.sin()) : x.sin().sin());
}

testRefusals("recompute", [
  [() => gradient(leaking, 1), /released.*recompute.*keep\(\)/],
  [() => gradient(branching(), 1), /recompute: the layer did something else/],
]);
