// Models are JavaScript objects: their closures, private members and fields work as in any other.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { Chain, Dense, Descent, gradient, Layer, setup, tensor, trainStep } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

/** The line 2x. */
const doubling = () => new Dense(tensor([[2]]), false);

/** Every way computes 2·x·3, from the parameters `enc.weight` = 2 and `scale` = 3. */
class Scaled extends Layer {
  enc = doubling();
  scale = tensor([3]);
  encode = (x) => this.enc(x).mul(this.scale);
  net = new Chain((x) => this.enc(x), (h) => h.mul(this.scale));
  bound = this.forward.bind(this);
  byName = new Map([["encode", this.encode]]);
  inSet = new Set([this.encode]);
  frozen = Object.freeze({ encode: this.encode });

  constructor() {
    super();
    const { enc, scale } = this;
    this.local = (x) => enc(x).mul(scale);
  }
  get product() {
    return this.enc.weight.mul(this.scale);
  }
  *factors() {
    yield this.enc.weight;
    yield this.scale;
  }
  parts() {
    return { weight: this.enc.weight, rest: [this.scale] };
  }
  curried() {
    return (x) => this.encode(x);
  }
  through(f, x) {
    return f(this.enc(x), this.scale);
  }
  forward(x) {
    return this.encode(x);
  }
}

const WAYS = {
  "a call": (m, x) => m(x),
  "an arrow field": (m, x) => m.encode(x),
  "an arrow field taken out": ({ encode }, x) => encode(x),
  "closures in a Chain": (m, x) => m.net(x),
  "the steps of that Chain": (m, x) => m.net.layers.reduce((h, step) => step(h), x),
  "a bound method": (m, x) => m.bound(x),
  "Function.prototype.call": (m, x) => m.forward.call(m, x),
  "a closure over locals": (m, x) => m.local(x),
  "a closure in a Map": (m, x) => m.byName.get("encode")(x),
  "a closure in a frozen object": (m, x) => m.frozen.encode(x),
  "a getter": (m, x) => m.product.mul(x),
  "a generator": (m, x) => [...m.factors()].reduce((h, factor) => h.mul(factor), x),
  "parameters that a method returns": (m, x) => m.parts().weight.mul(m.parts().rest[0]).mul(x),
  "a callback": (m, x) => m.through((h, scale) => h.mul(scale), x),
};
/** These reach the model's closures only later, or from outside its tree, which a copy cannot follow. */
const WAYS_WITHOUT_COPIES = {
  "a closure that a method returns": (m, x) => m.curried()(x),
  "a closure in a Set": (m, x) => [...m.inSet][0](x),
};

test("what is reached through the model is differentiated, and the same model closed over is a constant", () => {
  for (const [name, way] of Object.entries({ ...WAYS, ...WAYS_WITHOUT_COPIES })) {
    const model = new Scaled();
    const x = tensor([[5]]);
    const [grad] = gradient((m) => way(m, x).add(way(model, x)).sum(), model);
    assert.deepEqual([grad.enc.weight.item(), grad.scale.item()], [15, 10], name);
  }
});

testOnEachDevice("parameters behind closures train", async (device) => {
  for (const [name, way] of Object.entries(WAYS)) {
    const model = await device(new Scaled());
    const x = await device(tensor([[5]]));
    trainStep((m) => way(m, x).sum(), model, [], setup(new Descent(0.125), model));
    assert.deepEqual(await valuesOf(way(model, x)), [(2 - 15 / 8) * 5 * (3 - 10 / 8)], name);
  }
});

test("a closed-over model stays a constant as an argument, and inside a callback", () => {
  const model = new Scaled();
  const x = tensor([[5]]);
  const scaleGradient = (loss) => gradient((m) => loss(m).sum(), model)[0].scale?.item();
  assert.equal(scaleGradient((m) => m.through((h) => h.mul(model.scale), x)), undefined);
  assert.equal(scaleGradient((m) => m.through(model, x)), undefined);
  assert.equal(scaleGradient((m) => m(model.scale)), 6);
  assert.equal(scaleGradient((m) => m(m.scale)), 12);
});

const plusOne = (leaf) => leaf instanceof fx.Tensor ? leaf.add(1) : leaf;

/** Each gives a copy in which both parameters are one more. */
const COPIES = {
  fmap: (model) => fx.fmap(plusOne, model),
  f64: (model) => fx.loadModel(fx.f64(model), fx.fmap(plusOne, model)),
  destructure: (model) => fx.destructure(model)[1]([3, 4]),
  updated: (model) =>
    fx.updated(
      setup(new Descent(1), model),
      model,
      gradient((m) => m.enc.weight.add(m.scale).neg().sum(), model)[0],
    )[1],
  "a copy of a copy": (model) => fx.fmap(plusOne, fx.fmap((leaf) => leaf, fx.f32(model))),
};

test("the closures of a copy work on the copy, and leave the original alone", () => {
  for (const [how, copyOf] of Object.entries(COPIES)) {
    for (const [name, way] of Object.entries(WAYS)) {
      const model = new Scaled();
      const copy = copyOf(model);
      const x = tensor([[5]]);
      const [grad] = gradient((m) => way(m, x).sum(), copy);
      const seen = [way(copy, x), way(model, x), grad.enc.weight, grad.scale].map((y) => y.item());
      assert.deepEqual(seen, [60, 30, 20, 15], `${name}, after ${how}`);
    }
  }
});

test("a copy keeps the functions that are known to hold no tensor", () => {
  const tree = { w: tensor(1), all: [fx.relu, fx.softmax, fx.flatten, Math.sin, Dense] };
  assert.deepEqual(fx.f64(tree).all, tree.all);
});

test("closures work at second order, and through a step that is itself differentiated", () => {
  const model = new Scaled();
  const x = tensor([[1]]);
  const inner = (m) => gradient((m) => m.encode(x).sum(), m)[0];
  assertValues(gradient((m) => inner(m).scale.square().sum(), model)[0].enc.weight, [[4]]);
  // After a step of ¼ the product is (w − s/4)(s − w/4), whose slope in w is (s − w/4) − (w − s/4)/4.
  const after = (m) => fx.updated(setup(new Descent(0.25), m), m, inner(m))[1].encode(x).sum();
  assertValues(gradient(after, model)[0].enc.weight, [[2.5 - 1.25 / 4]]);
});

test("a layer's closures see the weight that WeightNorm gives it, and its writes last", () => {
  class Shifted extends Layer {
    weight = tensor([[3, 4]]);
    calls = 0;
    project = (x) => x.matmul(this.weight.T);
    forward(x) {
      this.calls++;
      return this.project(x);
    }
  }
  const model = new fx.WeightNorm(new Shifted());
  model.g.assign(10);
  assertClose(gradient((m) => m(tensor([1, 0])).sum(), model)[0].g, 0.6);
  assertClose([model, model.baked(), fx.removeWeightNorms(model)].map((m) => m(tensor([1, 0])).item()), [6, 6, 6]);
  assert.equal(model.layer.calls, 2);
});

class PrivateField extends Layer {
  w = tensor(1);
  #scale = 2;
  forward() {
    return this.w.mul(this.#scale);
  }
}

class PrivateMethod extends Layer {
  w = tensor(1);
  #doubled() {
    return this.w.mul(2);
  }
  forward() {
    return this.#doubled();
  }
}

test("private fields and methods work under differentiation", () => {
  for (const Model of [PrivateField, PrivateMethod]) assertValues(gradient((m) => m(), new Model())[0].w, 2);
});

testOnEachDevice("what forward writes to a field lasts", async (device) => {
  class Counting extends Layer {
    dense = doubling();
    steps = 0;
    sizes = [];
    viaArrow = 0;
    note = () => this.viaArrow++;
    forward(x) {
      this.steps++;
      this.sizes.push(x.size);
      this.note();
      return this.dense(x);
    }
  }
  const model = await device(new Counting());
  const batch = await device([tensor([1])]);
  await fx.train((m, x) => m(x).sum(), model, [batch, batch, batch], new Descent());
  assert.deepEqual([model.steps, model.viaArrow, model.sizes], [3, 3, [1, 1, 1]]);
});

/** Ways to leave a tensor in a layer: how it starts, how `forward` stores `value`, and how to find it again. */
const STORES = {
  "a field that is null at first": [(m) => m.aux = null, (m, value) => m.aux = value, (m) => m.aux],
  "a field that is new": [() => {}, (m, value) => m.aux = value, (m) => m.aux],
  "a field that has a tensor at first": [(m) => m.aux = fx.zeros([7]), (m, value) => m.aux = value, (m) => m.aux],
  "keep": [(m) => m.aux = null, (m, value) => m.aux = fx.keep(value), (m) => m.aux],
  "a record": [(m) => m.aux = {}, (m, value) => m.aux = { parts: [value] }, (m) => m.aux.parts[0]],
  "a Map": [(m) => m.aux = new Map(), (m, value) => m.aux.set(1, value), (m) => m.aux.get(1)],
  "an array": [(m) => m.aux = [], (m, value) => m.aux.push(value), (m) => m.aux.at(-1)],
  "a field of an inner layer": [() => {}, (m, value) => m.dense.aux = value, (m) => m.dense.aux],
};

function storing(start, store) {
  class Storing extends Layer {
    dense = doubling();
    forward(x) {
      const h = this.dense(x);
      store(this, h.square());
      return h;
    }
  }
  const model = new Storing();
  start(model);
  return model;
}

testOnEachDevice("a tensor in a field lasts through steps, predictions and a save", async (device) => {
  for (const [name, [start, store, find]] of Object.entries(STORES)) {
    const begin = async () => {
      const model = await device(storing(start, store));
      return { model, state: setup(new fx.Momentum(0.125, 0), model) };
    };
    const [one, three] = await device([tensor([1]), tensor([[1], [2], [3]])]);
    // The loss is w + w², so w goes from 2 to 2 − 5/8, and on to 1.375 − 3.75/8.
    const step = ({ model, state }) => trainStep((m) => m(one).add(find(m)).sum(), model, [], state);
    const run = await begin();
    step(run);
    assert.deepEqual(await valuesOf(find(run.model)), [4], name);
    run.model(three);
    step(run);
    run.model(three);
    const squares = [1, 2, 3].map((x) => (0.90625 * x) ** 2);
    assert.deepEqual(await valuesOf(find(run.model)), squares, name);

    const resumed = await fx.load(await fx.toSafetensors(run), await begin());
    assert.deepEqual(await valuesOf(find(resumed.model)), squares, name);
    step(resumed);
    assert.deepEqual(await valuesOf(resumed.model.dense.weight), [0.90625 - 2.8125 / 8], name);
  }
});

test("weights load into a model, and from one, whatever it has cached", async () => {
  for (const [name, [start, store]] of Object.entries(STORES)) {
    const used = () => {
      const model = storing(start, store);
      model(tensor([[1], [2]]));
      model.dense.weight.assign(9);
      return model;
    };
    const fresh = () => storing(start, store);
    const loaded = [
      fx.loadModel(used(), fresh()),
      await fx.load(await fx.toSafetensors(fresh()), used()),
      fx.loadModel(fresh(), used()),
    ];
    assert.deepEqual(loaded.map((model) => model.dense.weight.item()), [2, 2, 9], name);
    assert.deepEqual(fx.loadPyTorch(used(), { "dense.weight": tensor([[1]]) }), { missing: [], unused: [] }, name);
  }
});

test("a constant made on first use does not train, whenever it is made", () => {
  class Masked extends Layer {
    dense = doubling();
    forward(x) {
      this.mask ??= fx.ones([1]);
      return this.dense(x).mul(this.mask);
    }
  }
  const x = tensor([1]);
  for (const warmUp of [() => {}, (model) => model(x), (model) => fx.outputSize(model, [1])]) {
    const model = new Masked();
    warmUp(model);
    const state = setup(new Descent(0.5), model);
    for (let i = 0; i < 2; i++) trainStep((m) => m(x).sum(), model, [], state);
    assert.deepEqual([model.mask.item(), model.dense.weight.item(), fx.trainables(fx.f64(model)).length], [1, 1, 1]);
  }
});

class Lazy extends Layer {
  scale = tensor([1]);
  forward(x) {
    this.dense ??= doubling();
    this.shift ??= fx.keep(tensor([1]));
    return this.dense(x).add(this.shift).mul(this.scale);
  }
}

test("a layer or a kept tensor that is made on first use trains, if that is before setup", () => {
  const model = new Lazy();
  model(tensor([1]));
  trainStep((m) => m(tensor([1])).sum(), model, [], setup(new Descent(0.5), model));
  assert.deepEqual([model.dense.weight.item(), model.shift.item()], [1.5, 0.5]);
});

test("fields last when they are written inside a scope, by a method, or by a hand-written gradient", () => {
  const inner = storing(...STORES["a field that is new"]);
  const hooked = {
    net: new Chain((x) => fx.scope(() => inner(x))),
    inner,
    spy: fx.customGradient((x) => hooked.seen = x.mul(1), (dy) => [hooked.slope = dy.mul(1)]),
    loss(x) {
      this.total = this.spy(this.net(x)).mul(3).sum();
      return this.total;
    },
  };
  const state = setup(new Descent(0), hooked);
  for (let i = 0; i < 2; i++) fx.dispose(trainStep((m) => m.loss(tensor([1])), hooked, [], state));
  assert.deepEqual([inner.aux, hooked.seen, hooked.slope, hooked.total].map((x) => x.item()), [4, 2, 3, 6]);
});

test("a parameter that forward replaces is warned about", () => {
  const model = { clipped: tensor(3) };
  const warnings = [];
  const { warn } = console;
  console.warn = (text) => warnings.push(text);
  try {
    gradient((m) => (m.clipped = m.clipped.clamp(-5, 5)), model);
  } finally {
    console.warn = warn;
  }
  assert.match(warnings.join(), /field clipped, which is now state.*assign/);
});

test("a hand-written gradient is in training mode in both passes, and only under differentiation", () => {
  const modes = [];
  const pass = (result) => (modes.push(fx.isTraining()), result);
  const f = fx.customGradient((x) => pass(x), (dy) => pass([dy]));
  gradient(f, 1);
  fx.tracker.back(f(fx.tracker.param(1)));
  f(tensor(1));
  gradient((x) => x.mul(fx.noGradient(() => f(x))), 1);
  assert.deepEqual(modes, [true, true, true, true, false, false]);
});

function stepTwice(model, between = () => {}) {
  const state = setup(new Descent(), model);
  trainStep((m) => m(tensor([1])).sum(), model, [], state);
  between(model);
  trainStep((m) => m(tensor([1])).sum(), model, [], state);
}

testRefusals("models as objects", [
  [() => stepTwice(new Lazy()), /the state has nothing for dense.weight/],
  [() => stepTwice(doubling(), (model) => model.bias = tensor([0])), /the state has nothing for bias/],
  [() => fx.f64(new PrivateField())(), /has no #private fields or methods/],
  [() => fx.f64(new PrivateMethod())(), /has no #private fields or methods/],
  [() => gradient((m) => m.forward(), fx.f64(new PrivateMethod())), /has no #private fields or methods/],
]);

test("a weight that is given constants goes on training, and any other tensor becomes a constant", () => {
  const clamps = {
    noGradient: (w) => fx.noGradient(() => w.assign(w.clamp(0, 1))),
    detach: (w) => w.assign(w.detach().clamp(0, 1)),
    assignSlice: (w) => fx.noGradient(() => w.assignSlice([1], 1)),
  };
  for (const [name, clamp] of Object.entries(clamps)) {
    const model = { w: tensor([0.5, 3]) };
    assert.deepEqual(gradient((m) => (clamp(m.w), m.w.square().sum()), model)[0].w.toArray(), [1, 2], name);
    assertValues(model.w, [0.5, 1]);
  }
  const overwritten = (x) => x.mul(2).assign(5).add(x).sum();
  assertValues(gradient(overwritten, tensor([1]))[0], [1]);
});

test("no result depends on a function's source", () => {
  const { toString } = Function.prototype;
  Function.prototype.toString = () => "(x) => x";
  try {
    const model = fx.fmap(plusOne, new Scaled());
    assertValues(gradient((m) => m.local(tensor([[5]])).sum(), model)[0].scale, [15]);
  } finally {
    Function.prototype.toString = toString;
  }
});

test("any layer inside a built-in one can be replaced by a wrapper, and the model still prints and explains", () => {
  const attention = new fx.MultiHeadAttention(4, { nHeads: 2, dropoutProb: 0.5 });
  const models = [attention, new fx.GRU(4, 4), new fx.Bidirectional(new fx.GRU(4, 2), new fx.GRU(4, 2))];
  const x = fx.randn([1, 3, 4]);
  for (const model of models) {
    for (const key of Object.keys(model).filter((key) => model[key] instanceof Layer)) {
      const wrapped = fx.copy(model);
      wrapped[key] = fx.recompute(wrapped[key]);
      assertClose([wrapped(x)].flat()[0], [model(x)].flat()[0]);
      assert.match(String(wrapped), /Recompute/);
      assert.throws(() => wrapped(fx.ones([1, 3, 5])), fx.InputError);
    }
  }
});

test("evaluate overrules a user's mode, and leaves any other field called active alone", async () => {
  class Noisy extends Layer {
    active = true;
    forward(x) {
      return x.add(fx.isTraining(this.active) ? 1 : 0).add(this.active ? 10 : 0);
    }
  }
  assert.equal((await fx.evaluate((m, x) => m(x).sum(), new Noisy(), [[tensor([0])]])).loss, 10);
});

testRefusals("layers", [[() => new (class Bare extends Layer {})()(tensor(1)), /Bare.*needs a method forward/]]);
