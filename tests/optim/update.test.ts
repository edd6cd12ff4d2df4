import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import {
  Adam,
  adjust,
  adjusted,
  Descent,
  freeze,
  Momentum,
  OptimiserChain,
  setup,
  tensor,
  thaw,
  update,
  updated,
} from "../../mod.ts";
import { HeapStorage } from "../../src/backend/cpu/storage.ts";
import { cpuBackend } from "../../src/backend/cpu/backend.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const double = (values) => tensor(values, { dtype: "float64" });

test("the examples of Optimisers.jl: AccumGrad and OptimiserChain", () => {
  const m = { x: tensor([1]), y: tensor([2]) };
  const s = setup(new OptimiserChain(new fx.AccumGrad(2), new fx.WeightDecay(0.01), new Descent(0.1)), m);
  update(s, m, { x: tensor([33]), y: tensor([0]) });
  assertClose(fx.concat([m.x, m.y]), [1, 2], 0);
  update(s, m, { x: tensor([0]), y: tensor([444]) });
  assertClose(fx.concat([m.x, m.y]), [-0.651, -20.202002], 1e-6);

  const model = [double([0, 0, 0])];
  const state = setup(new OptimiserChain(new fx.ClipGrad(1), new Descent(0.1)), model);
  assert.deepEqual([state[0].rule.rules.map((rule) => ({ ...rule })), state[0].state], [[{ delta: 1 }, { eta: 0.1 }], [
    null,
    null,
  ]]);
  assertClose(updated(state, model, [double([0.3, 1, 7])])[1][0], [-0.03, -0.1, -0.1], 1e-15);
});

test("the examples of Optimisers.jl: setup, update and updated", () => {
  const tree = setup(new Momentum(), { x: fx.rand([3]), y: [true, false], z: Math.tanh });
  assert.deepEqual([{ ...tree.x.rule }, tree.x.state.v.toArray(), tree.y, tree.z], [
    { eta: 0.01, rho: 0.9 },
    [0, 0, 0],
    [null, null],
    null,
  ]);

  const m = { x: tensor([1, 2, 3]), y: Math.tanh };
  const [t2, m2] = updated(setup(new Descent(0.1), m), m, { x: tensor([1, 1, 1]), y: null });
  assertClose(m2.x, [0.9, 1.9, 2.9], 1e-7);
  assert.deepEqual([t2.x.state, t2.y, m2.y, m.x.toArray()], [null, null, Math.tanh, [1, 2, 3]]);

  const model = { x: tensor([1, 2]), y: tensor([4, 5]) };
  const { x } = model;
  const t = setup(new Momentum(1 / 30, 0.9), model);
  const [g] = fx.gradient((m) => m.x.add(m.y).square().sum(), model);
  assert.deepEqual([g.x.toArray(), g.y.toArray()], [[10, 14], [10, 14]]);
  const [sameState, sameModel] = update(t, model, g);
  assertClose(fx.concat([model.x, model.y]), [0.6666666, 1.5333333, 3.6666667, 4.5333333], 2e-7);
  assert.ok(sameState === t && sameModel.x === x);
});

test("the examples of Optimisers.jl: adjust, freeze and thaw", () => {
  const m = { vec: fx.rand([2]), fun: Math.sin };
  const st = setup(new fx.Nesterov(), m);
  update(st, m, { vec: tensor([16, 88]), fun: null });
  adjust(st, 0.123);
  assert.deepEqual({ ...st.vec.rule }, { eta: 0.123, rho: 0.9 });
  assertClose(st.vec.state.v, [-0.016, -0.088], 1e-7);
  assert.deepEqual(Object.keys(new Adam()), ["eta", "beta", "epsilon"]);

  const st2 = setup(new OptimiserChain(new fx.ClipGrad(), new Adam()), m);
  const settings = ({ vec }) => vec.rule.rules.map((rule) => ({ ...rule }));
  const st3 = adjusted(st2, { beta: [0.777, 0.909], delta: 11.1 });
  const [none, { m: first, v, betaT }] = st3.vec.state;
  assert.deepEqual(settings(st2), [{ delta: 10 }, { eta: 0.001, beta: [0.9, 0.999], epsilon: 1e-8 }]);
  assert.deepEqual(settings(st3), [{ delta: 11.1 }, { eta: 0.001, beta: [0.777, 0.909], epsilon: 1e-8 }]);
  assert.deepEqual([none, first.toArray(), v.toArray(), betaT], [null, [0, 0], [0, 0], [0.9, 0.999]]);

  const model = { x: [double([1]), 2], y: double([3]) };
  const s = setup(new Momentum(), model);
  freeze(s.x);
  update(s, model, { x: [double([Math.PI]), 10 * Math.PI], y: double([100 * Math.PI]) });
  assertClose(
    fx.concat([model.x[0], model.y, s.x[0].state.v, s.y.state.v]),
    [1, -0.14159265358979312, 0, Math.PI],
    1e-15,
  );
  assert.deepEqual([s.x[0].frozen, s.y.frozen, thaw(s).x[0].frozen], [true, false, false]);
});

test("the examples of Optimisers.jl: init and apply", () => {
  const x = tensor([1, 2, 3]);
  const [state, change] = new Descent(0.1).apply(null, x, tensor([4, 5, 6]));
  assert.deepEqual([new Descent(0.1).init(x), state], [null, null]);
  assertClose(change, [0.4, 0.5, 0.6]);
  assertValues(new Momentum().init(double([1, 2])).v, [0, 0]);
});

test("a tied weight has one gradient, one state and one step, and stays tied", () => {
  const w = tensor([[1]]);
  const model = new fx.Chain(new fx.Dense(w, false), new fx.Dense(w, false));
  const [grad] = fx.gradient(({ layers: [a, b] }) => a([2]).add(b([3])), model);
  const state = setup(new Adam(0.1), model);
  assert.deepEqual(grad.layers.map(({ weight }) => weight?.item()), [5, undefined]);
  assert.equal(state.layers[0].weight, state.layers[1].weight);
  for (
    const { layers: [a, b] } of [
      updated(state, model, grad)[1],
      update(state, model, grad)[1],
      fx.f64(model),
      fx.fmap((x) => x, model),
    ]
  ) {
    assert.equal(a.weight, b.weight);
    assertClose(a.weight, 0.9);
  }
  assert.equal(fx.destructure(model)[0].size, 1);
  assert.match(String(model), /Total: 1 parameter,/);

  const pair = [tensor(1)];
  pair.push(pair[0]);
  update(setup(new Descent(1), pair), pair, [tensor(2), tensor(3)]);
  assertValues(pair[1], -4);
});

test("AdamW scales its decay by the rate", () => {
  const model = [tensor(1)];
  update(setup(new fx.AdamW({ eta: 0.1, lambda: 0.1 }), model), model, [tensor(0)]);
  assertClose(model[0], 0.99, 1e-7);
});

test("adjusting a rate inside a chain keeps the moments, and can be limited to a part", () => {
  const rule = new OptimiserChain(new fx.ClipGrad(), new Adam(0.1));
  const model = { a: tensor(0), b: tensor(0) };
  const state = setup(rule, model);
  update(state, model, { a: tensor(1), b: tensor(1) });
  adjust(state.a, 0.5);
  update(state, model, { a: tensor(0), b: tensor(0) });
  const direction = 0.09 / 0.19 / Math.sqrt(0.000999 / 0.001999);
  assertClose(fx.stack([model.a, model.b]), [-0.1 - 0.5 * direction, -0.1 - 0.1 * direction]);
  assert.equal(rule.rules[1].eta, 0.1);
});

test("an absent gradient leaves the parameter and its state alone", () => {
  const model = { a: tensor(1), inner: { b: tensor(1) } };
  const state = setup(new fx.AdamW({ lambda: 1 }), model);
  update(state, model, { a: tensor(1), inner: null });
  update(state, model, null);
  assert.deepEqual([model.inner.b.item(), state.inner.b.state.t, state.a.state.t], [1, 1, 2]);
});

test("update changes no other tensor", () => {
  const w = tensor([1, 2]);
  const view = w.reshape([2, 1]);
  const model = { w, flipped: tensor([[1, 2], [3, 4]]).T };
  const [, back] = fx.pullback((x) => x.mul(w), tensor([0, 0]));
  update(setup(new Descent(1), model), model, { w, flipped: fx.eye(2) });
  assert.deepEqual([w, view, back()[0], model.flipped].map((t) => t.toArray()), [[0, 0], [[1], [2]], [1, 2], [[0, 3], [
    2,
    3,
  ]]]);
});

/** Steps by the previous gradient, which it keeps as it was given. */
class Delayed {
  eta = 1;
  init(x) {
    return { previous: fx.zerosLike(x), calls: 0 };
  }
  apply({ previous, calls }, _x, dx) {
    return [{ previous: dx, calls: calls + 1 }, previous.mul(this.eta)];
  }
}

test("a user's rule works alone, in a chain, purely, adjusted and in training", async () => {
  for (const rule of [new Delayed(), new OptimiserChain(new fx.ClipGrad(), new Delayed(), new Descent(1))]) {
    const model = { w: tensor(0) };
    const state = setup(rule, model);
    await fx.train((m, k) => m.w.mul(k), model, [1, 2, 3], state);
    assertValues(model.w, -3);
    assertValues(updated(state, model, { w: tensor(0) })[1].w, -6);
    update(adjust(state, 0), model, { w: tensor(0) });
    assertValues(model.w, -3);
  }
  class Doubled extends Descent {
    apply(state, x, dx) {
      return super.apply(state, x, dx.mul(2));
    }
  }
  const model = [tensor(0)];
  assertValues(update(setup(new Doubled(1), model), model, [tensor(1)])[1][0], -2);
});

test("updated can be differentiated", () => {
  const [slope] = fx.gradient(
    (w) => updated(setup(new Descent(0.25), [w]), [w], fx.gradient(([v]) => v.square(), [w])[0])[1][0],
    3,
  );
  assertValues(slope, 0.5);
});

test("in steady state, update makes no storage and launches one kernel for each tensor", () => {
  const formulas = [
    "Descent",
    "Momentum",
    "Nesterov",
    "Rprop",
    "RMSProp",
    "Adam",
    "RAdam",
    "AdaMax",
    "OAdam",
    "AdaGrad",
    "AdaDelta",
    "AMSGrad",
    "NAdam",
    "AdamW",
    "AdaBelief",
    "Lion",
  ];
  const chain = new OptimiserChain(new fx.ClipGrad(), new fx.WeightDecay(), new Adam(), new fx.ExpDecay(1));
  for (const rule of [...formulas.map((name) => new fx[name]()), chain]) {
    const model = new fx.Dense(3, 2);
    const grad = { weight: fx.ones([2, 3]), bias: fx.ones([2]) };
    const state = setup(rule, model);
    update(state, model, grad);
    const original = { ...cpuBackend };
    const calls = [];
    const before = cpuBackend.allocate("bool", 0).born;
    for (const [name, kernel] of Object.entries(original)) {
      if (typeof kernel !== "function") continue;
      cpuBackend[name] = (...args) => {
        const result = kernel(...args);
        calls.push([name, [result].flat().some((storage) => storage instanceof HeapStorage && storage.born > before)]);
        return result;
      };
    }
    try {
      update(state, model, grad);
    } finally {
      Object.assign(cpuBackend, original);
    }
    assert.deepEqual(calls, [["map", false], ["map", false]], rule.constructor.name);
  }
});

test("clipGlobalNorm scales a whole tree by one factor", () => {
  const grad = { a: tensor([3]), rest: [null, tensor([[4]])] };
  const clipped = fx.clipGlobalNorm(grad, 1);
  assertClose([clipped.a.item(), clipped.rest[1].item(), grad.a.item()], [0.6, 0.8, 3]);
  assertValues(fx.clipGlobalNorm(grad, 10).a, [3]);
  assertValues(fx.clipGlobalNorm([tensor([0])], 0)[0], [0]);
});

test("a refused update changes nothing", () => {
  const model = { a: tensor([1]), b: tensor([1]) };
  const state = setup(new OptimiserChain(new Momentum(), new fx.ClipNorm(), new Adam()), model);
  const before = JSON.stringify([model, state]);
  assert.throws(() => update(state, model, { a: tensor([1]), b: tensor([NaN]) }), /ClipNorm.*not finite/);
  assert.throws(() => update(state, model, { a: tensor([1]), b: tensor([1, 2]) }), /gradient at b/);
  assert.throws(() => adjust(state, { eta: 0.5, rho: -1 }), /rho/);
  assert.equal(JSON.stringify([model, state]), before);
});

const model = new fx.Chain(new fx.Dense(1, 1));
const state = setup(new Adam(), model);
const layer = { weight: tensor([[1]]), bias: null };
class Hidden {
  #w = tensor(1);
  value() {
    return this.#w;
  }
}

testRefusals("optimisers", [
  [() => new Adam(-1), /Adam: eta must be a number of at least 0, got -1/],
  [() => new Descent(NaN), /eta must be/],
  [() => new Adam({ lr: 1 }), /unknown option "lr"; the options are eta, beta, epsilon/],
  [() => new Adam(0.1, 0.9), /beta must be a pair/],
  [() => new Adam(0.1, [1, 0.9]), /below 1/],
  [() => new Adam(0.1, { eta: 0.2 }), /given twice/],
  [() => new fx.AccumGrad(0), /whole number of at least 1/],
  [() => new fx.AccumGrad(), /whole number of at least 1/],
  [() => new OptimiserChain(Adam), /write new Adam\(\)/],
  [() => adjust(state, { etaa: 1 }), /no rule here has a setting "etaa"; the settings are eta, beta, epsilon/],
  [() => adjust(state, -1), /at least 0/],
  [() => adjust(setup(new fx.AdaDelta(), model), 0.1), /setting "eta"/],
  [() => adjust(setup(new fx.RMSProp(), model), { centred: true }), /new setup/],
  [() => freeze(model.layers[0]), /expected a state from setup/],
  [() => setup(new Adam(), (x) => model(x)), /nothing trainable.*closure/],
  [() => setup(new Adam(), new Hidden()), /nothing trainable.*#private/],
  [() => setup(model, new Adam()), /rule comes first/],
  [() => update(new Adam(), model, null), /state from setup/],
  [
    () => update(state, new fx.Chain(new fx.Dense(2, 1)), null),
    /layers\.0\.weight is \[1, 2\], but its state is for \[1, 1\]/,
  ],
  [() => update(state, model, [{ layers: [layer] }]), /take its \[0\]/],
  [() => update(state, model, { layers: [] }), /gradient has no layers\.0/],
  [() => update(state, model, { layers: [layer, layer] }), /has layers\.1, which the model does not/],
  [
    () => update(state, model, { layers: [{ ...layer, weight: tensor([1]) }] }),
    /layers\.0\.weight must be a tensor of shape \[1, 1\]/,
  ],
  [() => update(setup({ init() {}, apply: (_, x) => x }, model), model, { layers: [layer] }), /return \[state, dx\]/],
]);

test("RMSProp takes centered for centred, but not both", () => {
  assert.deepEqual({ ...new fx.RMSProp(0.5, { centered: true }) }, {
    eta: 0.5,
    rho: 0.9,
    epsilon: 1e-8,
    centred: true,
  });
  assert.throws(() => new fx.RMSProp({ centered: true, centred: false }), /one setting/);
});
