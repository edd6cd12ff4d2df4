// An optimiser's steps inside vmap, beside the same steps in a loop.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { builtInRules } from "../support/rules.ts";

const TASKS = [[1, -2], [0.5, 3], [-1.5, 0.25]];
const STARTS = [[0.3, -0.7], [1.1, 0.4], [-0.6, 0.9]];

const loss = (m, x) => m.w.mul(x).sin().sum();

function adapt(state, model, x, steps = 4) {
  for (let i = 0; i < steps; i++) [state, model] = fx.updated(state, model, fx.gradient((m) => loss(m, x), model)[0]);
  return model;
}

for (const [name, rule] of Object.entries(builtInRules)) {
  testOnEachDevice(`updated with ${name} gives each task under vmap its own steps`, async (device) => {
    const looped = (startOf, taskOf) =>
      TASKS.flatMap((_, i) => {
        const model = { w: fx.tensor(startOf(i)) };
        return adapt(fx.setup(rule, model), model, fx.tensor(taskOf(i))).w.toArray();
      });
    const [tasks, one, many] = await device([fx.tensor(TASKS), { w: fx.tensor(STARTS[0]) }, { w: fx.tensor(STARTS) }]);
    const state = fx.setup(rule, one);
    const stacked = { model: many, state: fx.setup(rule, many) };
    const states = fx.vmap((m) => fx.setup(rule, m))(many);
    const shared = looped(() => STARTS[0], (i) => TASKS[i]);
    const own = looped((i) => STARTS[i], (i) => TASKS[i]);
    const cases = {
      "all shared": [fx.vmap((x) => adapt(state, one, x))(tasks), shared],
      "a mapped model": [fx.vmap((m, x) => adapt(state, m, x))(many, tasks), own],
      "a state made inside": [fx.vmap((m, x) => adapt(fx.setup(rule, m), m, x))(many, tasks), own],
      "a mapped state": [fx.vmap(({ state, model }, x) => adapt(state, model, x))(stacked, tasks), own],
      "only the state mapped": [fx.vmap(([state, x]) => adapt(state, one, x))([states, tasks]), shared],
    };
    for (const [what, [model, expected]] of Object.entries(cases)) {
      assertClose((await fx.cpu(model.w)).reshape([-1]), expected, 1e-4, 1e-5, what);
    }
  });

  test(`steps of ${name} under vmap have the gradient that finite differences give`, () => {
    const tasks = fx.f64(fx.tensor(TASKS));
    const outer = (w) => {
      const state = fx.setup(rule, { w });
      return fx.vmap((x) => loss(adapt(state, { w }, x), x.add(1)))(tasks).sum();
    };
    const w = fx.f64(fx.tensor(STARTS[0]));
    const h = 1e-6;
    const slopes = [[h, 0], [0, h]].map((d) => fx.tensor(d, { dtype: "float64" }))
      .map((d) => (outer(w.add(d)).item() - outer(w.sub(d)).item()) / (2 * h));
    assertClose(fx.gradient(outer, w)[0], slopes, 1e-4, 1e-5);
  });
}

test("the states that vmap returns go back into it", () => {
  const model = { w: fx.tensor([0]) };
  const once = fx.vmap((run, g) => fx.updated(...run, { w: g }), { axes: [null, 0] });
  const again = fx.vmap((run, g) => fx.updated(...run, { w: g }));
  const gradients = fx.tensor([[1], [2]]);
  const [state, models] = again(once([fx.setup(new fx.Momentum(1, 0.5), model), model], gradients), gradients);
  assert.deepEqual([state.w.state.v.toArray(), models.w.toArray()], [[[1.5], [3]], [[-2.5], [-5]]]);
});

testOnEachDevice("a sparse table under vmap moves only in each task's rows", async (device) => {
  const table = await device(new fx.Embedding(3, 1, { sparse: true }));
  table.weight.assign(1);
  const state = fx.setup(new fx.OptimiserChain(new fx.WeightDecay(1), new fx.Momentum(0.25)), table);
  const adapt = (ids) => fx.updated(state, table, fx.gradient((m) => m(ids).sum(), table)[0])[1].weight;
  const weights = fx.vmap(adapt)(await device(fx.tensor([[0], [2]], { dtype: "int32" })));
  assert.deepEqual([...await weights.read()], [0.5, 1, 1, 1, 1, 0.5]);
});

testOnEachDevice("inside vmap, a step in place on what is shared is refused by name", async (device) => {
  const [tasks, model, models] = await device([fx.tensor(TASKS), { w: fx.zeros([2]) }, { w: fx.zeros([3, 2]) }]);
  const state = fx.setup(new fx.Adam(), model);
  const before = await fx.toSafetensors({ model, state });
  assert.throws(() => fx.vmap((w) => fx.update(state, model, { w }))(tasks), /update.*vmap.*updated/);
  assert.throws(() => fx.vmap((m, w) => fx.update(state, m, { w }))(models, tasks), /update.*vmap.*updated/);
  assert.throws(() => fx.vmap((x) => fx.trainStep(loss, model, [x], state))(tasks), /trainStep.*vmap.*updated/);
  assert.deepEqual(await fx.toSafetensors({ model, state }), before);
});

testOnEachDevice("inside vmap, update steps a model and a state that were made there", async (device) => {
  const [tasks, model] = await device([fx.tensor(TASKS), { w: fx.zeros([2]) }]);
  const descend = (w) => {
    const own = fx.copy(model);
    return fx.update(fx.setup(new fx.Momentum(1), own), own, { w })[1].w;
  };
  assert.deepEqual([...await fx.vmap(descend)(tasks).read()], TASKS.flat().map((x) => -x));
});
