// The explicit, implicit and tracked styles, on the examples of Flux's guide.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { gradient, params, tensor, tracker, withGradient } from "../../mod.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const plain = (tree) => JSON.parse(JSON.stringify(tree));
const f = (x, y) => x.sub(y).square().sum();

test("explicit gradients", () => {
  assert.deepEqual(plain(gradient(f, tensor([2, 1]), tensor([2, 0]))), [[0, 2], [0, -2]]);
  const nt = { a: tensor([2, 1]), b: tensor([2, 0]), c: Math.tanh };
  const g = ({ a, b }) => f(a, b);
  const expected = { a: [0, 2], b: [0, -2], c: null };
  assert.deepEqual(plain([g(nt), gradient(g, nt)[0], withGradient(g, nt)]), [1, expected, {
    value: 1,
    grads: [expected],
  }]);
  assert.deepEqual(plain(gradient((x, y) => f(x.a.div(y), x.b), nt, tensor([1, 2]))), [{
    a: [0, 0.5],
    b: [0, -1],
    c: null,
  }, [0, -0.25]]);
});

test("implicit gradients", () => {
  const x = tensor([2, 1]);
  const y = tensor([2, 0]);
  const unused = tensor(1);
  const ps = params(x, [y, x], unused);
  const gs = gradient(() => f(x, y), ps);
  assert.deepEqual(plain([ps.length, gs.get(x), gs.get(y), gs.get(unused)]), [3, [0, 2], [0, -2], null]);
  assertValues(withGradient(() => unused, ps).grads.get(unused), 1);
  assertValues(gradient(() => gradient(() => x.pow(3).sum(), ps).get(x).sum(), ps).get(x), [12, 6]);
  assertValues(gradient((k) => x.mul(k).sum(), 1)[0], 3);
});

test("a model held in closures trains through params", async () => {
  const W = tensor(0);
  const predict = (x) => W.mul(x);
  const ps = params(W);
  const state = fx.setup(new fx.Descent(0.25), ps);
  fx.update(state, ps, fx.clipGlobalNorm(gradient(() => f(predict(1), 4), ps), 100));
  assertValues(W, 2);
  await fx.train((_, x, y) => f(predict(x), y), ps, [[1, 4]], state, { epochs: 2 });
  assertValues(W, 3.5);
});

test("tracked gradients add up, and a parameter stays tracked when assigned to", () => {
  const W = tracker.param(tensor([[1, 2]]));
  const b = tracker.param(0);
  const loss = () => f(W.matmul(tensor([1, 1])).add(b), 1);
  assertValues(tracker.grad(W), [[0, 0]]);
  tracker.back(loss());
  tracker.back(fx.scope(loss));
  assert.deepEqual(plain([tracker.grad(W), tracker.grad(b)]), [[[8, 8]], 8]);
  W.assign(W.sub(tracker.grad(W).div(16)));
  tracker.zeroGrad([W, b]);
  tracker.back(loss());
  assert.deepEqual(plain([loss(), tracker.grad(W), tracker.data(W)]), [1, [[2, 2]], [[0.5, 1.5]]]);
});

test("a whole model can be tracked, through its layer calls", () => {
  const model = tracker.param(new fx.Chain(new fx.Dense(tensor([[2]]), true, fx.relu), new fx.Dense(tensor([[3]]))));
  tracker.back(model([5]));
  assertValues(tracker.grad(model.layers[0].weight), [[15]]);
});

testRefusals("gradient styles", [
  [() => gradient(() => tensor(1), params(tensor(1))).get(tensor(1)), /not among the params/],
  [() => tracker.back(tensor(1)), /does not depend/],
  [() => tracker.back(tracker.param(tensor([1, 2]))), /scalar/],
  [() => tracker.grad(tensor(1)), /from tracker\.param/],
]);
