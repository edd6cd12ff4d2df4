// The tree in tests/fixtures/version_1.safetensors, which is never rewritten: every release must open it.
import * as fx from "../../mod.ts";

/** As a new process makes it, before loading. */
export function blank() {
  const weight = fx.zeros([2, 2]);
  const model = new fx.Chain(new fx.Dense(weight), new fx.BatchNorm(2), fx.relu, new fx.Dense(weight, false));
  const state = fx.setup(new fx.OptimiserChain(new fx.ClipNorm(100), new fx.Adam()), model);
  return { model, state, rng: new fx.Rng(0), epoch: 0, notes: null };
}

export const NOTES = {
  classes: ["setosa", 'é"\n'],
  numbers: [NaN, -Infinity, -0, 1e-300, 2n ** 70n],
  lookup: new Map([[1, "one"], ["two", { nested: [true, null, undefined] }]]),
  others: [new Date(86_400_000), new Set(["a"]), Int16Array.of(-3, 4)],
};

/** After one Adam step at rate 0.1, with a gradient of 2 for the tied weight and none for the rest. */
export function trained() {
  const run = blank();
  const { layers } = run.model;
  layers[0].weight.assign(fx.tensor([[1, 2], [3, 4]]));
  layers[1].mean.assign(0.5);
  fx.adjust(run.state, 0.1);
  fx.update(run.state, run.model, { layers: [{ weight: fx.full([2, 2], 2), bias: null }, null, null, null] });
  fx.adjust(run.state.layers[1], { eta: 0.25, beta: [0.5, 0.75] });
  fx.freeze(run.state.layers[0].bias);
  return { ...run, rng: Object.assign(new fx.Rng(42), { draws: 3 }), epoch: 7, notes: NOTES };
}
