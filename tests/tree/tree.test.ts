import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { destructure, fmap, getKeyPath, hasKeyPath, setKeyPath, Tensor, tensor, trainables } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const plain = (tree) => JSON.parse(JSON.stringify(tree));

class Pair {
  constructor(public w, public b) {}
  get both() {
    return "wb";
  }
}

class Narrowed extends Pair {
  trainable() {
    return ["w"];
  }
}

test("fmap keeps classes and ties, and visits a tied leaf once", () => {
  const w = tensor([1]);
  const layer = new fx.Dense(w.reshape([1, 1]));
  const date = new Date(0);
  const tree = { pair: new Pair(w, 2), map: new Map([[7, w]]), twice: [layer, layer], date };
  let visits = 0;
  const copy = fmap((x) => x instanceof Tensor ? (visits++, x.add(1)) : x, tree);
  assert.ok(
    copy.pair instanceof Pair && copy.map.get(7) === copy.pair.w && copy.twice[0] === copy.twice[1] &&
      copy.date === date,
  );
  assert.deepEqual([visits, copy.pair.b, copy.twice[0]([1]).item(), w.item()], [3, 2, 3, 1]);
});

test("fmap walks several trees together", () => {
  assert.deepEqual(fmap((a, b, c) => a + b + (c ?? 0), { x: [1, 2] }, { x: [10, 20] }, { x: null }), { x: [11, 22] });
  const model = new fx.Dense(tensor([[1]]));
  const [grad] = fx.gradient((m) => m([2]), model);
  assertClose(fmap((x, dx) => dx ? x.sub(dx.div(100)) : x, model, grad).weight, 0.98);
});

test("a key called __proto__ is only a key", () => {
  const copy = fmap((x) => x, JSON.parse('{ "__proto__": { "polluted": 1 } }'));
  assert.deepEqual([copy.polluted, Object.keys(copy), hasKeyPath({}, ["__proto__"])], [
    undefined,
    ["__proto__"],
    false,
  ]);
});

test("a class marked as a leaf is left whole, as in Optimisers.jl before @functor", () => {
  class Opaque extends Pair {}
  const model = { lay: new Opaque(tensor([[1, 2], [3, 4]]), Math.sin), vec: tensor([5, 6]) };
  assertValues(destructure(model)[0], [1, 2, 3, 4, 5, 6]);
  assert.deepEqual(plain(fx.setup(new fx.Momentum(), model).lay.w.state), { v: [[0, 0], [0, 0]] });
  fx.markLeaf(Opaque);
  assertValues(destructure(model)[0], [5, 6]);
  assert.deepEqual([fx.setup(new fx.Momentum(), model).lay, fx.f64(model).lay === model.lay], [null, true]);
});

test("the examples of Optimisers.jl: trainables", () => {
  assert.deepEqual(plain(trainables(new Narrowed(tensor([1, 2, 3]), tensor([4, 5, 6])))), [[1, 2, 3]]);
  assert.deepEqual(plain(trainables(new Narrowed({ a: tensor([1, 2]), b: tensor([3]) }, tensor([4, 5, 6])))), [[1, 2], [
    3,
  ]]);
  const x = { a: tensor([1, 2]), b: [new Map([["c", tensor([3, 4])], ["d", 5]]), tensor([6, 7])] };
  assert.deepEqual(plain(trainables(x, { path: true })), [[["a"], [1, 2]], [["b", 0, "c"], [3, 4]], [["b", 1], [
    6,
    7,
  ]]]);
  assertValues(getKeyPath(x, ["b", 0, "c"]), [3, 4]);
});

test("what does not train gets no gradient and no state, but is converted", () => {
  const model = new Narrowed(tensor(2), tensor(3));
  assert.deepEqual(plain(fx.gradient((m) => m.w.mul(m.b), model)), [{ w: 3, b: null }]);
  assert.equal(fx.setup(new fx.Adam(), model).b, null);
  const wide = fx.f64([model, tensor(new Int32Array(1))]);
  assert.deepEqual([wide[0].b.dtype, wide[1].dtype, fx.f32(wide)[0].w.dtype], ["float64", "int32", "float32"]);
});

test("the examples of Optimisers.jl: destructure, in row-major order", () => {
  const [flat, re] = destructure(new fx.Dense(tensor([[1, 2], [3, 4]]), tensor([0, 0]), fx.sigmoid));
  const p = fx.arange(-4, 2);
  assert.deepEqual([flat.toArray(), re.length], [[1, 2, 3, 4, 0, 0], 6]);
  assert.match(String(re(p)), /^Dense\(2, 2, sigmoid\) +\/\/ 6 parameters/);
  for (const y of [re(p)([0.2, 0.3]), re([0.2, 0.3], p)]) {
    assertClose(
      y,
      [-1.7, 0.3].map((z) => 1 / (1 + Math.exp(-z))),
    );
  }
});

test("destructure is differentiable both ways, and restores types", () => {
  const w = tensor([1, 2]);
  const model = { w, again: w, wide: tensor([[3]], { dtype: "float64" }) };
  const [flat, rebuild] = destructure(model);
  assertValues(fx.gradient((p) => rebuild(p).w.mul(rebuild(p).again).sum(), flat)[0], [2, 4, 0]);
  assert.deepEqual(plain(fx.gradient((m) => destructure(m)[0].square().sum(), model)), [{
    w: [2, 4],
    again: null,
    wide: [[6]],
  }]);
  assert.deepEqual([flat.dtype, rebuild(flat).w.dtype], ["float64", "float32"]);
  assert.deepEqual(destructure({ n: 1 })[1]([]), { n: 1 });
});

test("the examples of Optimisers.jl: key paths", () => {
  const x = new Map([["a", 3], ["b", new Map([["c", 4], ["d", [5, 6, 7]]])]]);
  const pair = new Pair(3, x.get("b"));
  assert.deepEqual([["a"], ["b", "d", 0], ["b", "d", 3]].map((path) => hasKeyPath(x, path)), [true, true, false]);
  assert.deepEqual([getKeyPath(x, ["b", "d", 1]), getKeyPath(pair, ["both"]), getKeyPath(pair, ["b", "c"])], [
    6,
    "wb",
    4,
  ]);
  setKeyPath(x, ["b", "d", 1], 60);
  assert.deepEqual(x.get("b").get("d"), [5, 60, 7]);
});

const cyclic = { inner: [{}] };
cyclic.inner[0].back = cyclic.inner;
const deep = Array.from({ length: 100_000 }).reduce((tree) => [tree], []);

testRefusals("trees", [
  [() => fmap((x) => x, cyclic), /cycle: inner\.0\.back leads back to inner/],
  [() => fx.gradient(() => tensor(1), cyclic), /cycle/],
  [() => trainables(deep), /too deep/],
  [() => fmap((x) => x, { a: 1 }, { b: 1 }), /tree 2 has no a/],
  [() => fmap((x) => x, [1], [1, 2]), /tree 2 has 1, which the first does not/],
  [() => trainables({ w: tensor(1), trainable: () => ["weight"] }), /"weight" is not among the fields w/],
  [() => getKeyPath({ a: { b: 1 } }, ["a", "c"]), /no a\.c: a has b/],
  [() => setKeyPath({}, ["constructor", "prototype", "x"], 1), /no constructor/],
  [() => destructure([tensor([1, 2])])[1]([1]), /vector of 2, got \[1\]/],
]);
