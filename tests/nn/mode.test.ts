// What differs between training and predicting: dropout, random slopes and running statistics.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { BatchNorm, Chain, Dense, Dropout, gradient, ones, randn, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues } from "../support/refusals.ts";

const underGradient = (f) => fx.withGradient((k) => [k, f()], 1).value[1];

test("layers train under differentiation only, unless their mode is forced", () => {
  const model = new Chain(new Dropout(1));
  const x = ones([3]);
  const drops = () => [model(x), underGradient(() => model(x))].map((y) => y.sum().item() === 0);
  assert.deepEqual(drops(), [false, true]);
  assert.deepEqual((fx.trainMode(model), drops()), [true, true]);
  assert.deepEqual((fx.testMode(model), drops()), [false, false]);
  assert.deepEqual((fx.testMode(model, "auto"), drops()), [false, true]);
  assertValues(underGradient(() => fx.noGradient(() => model(x))), [1, 1, 1]);
  assertValues(model(fx.tracker.param(x)), [0, 0, 0]);
});

test("dropout keeps the mean, follows its axes and its stream, and is its own gradient", () => {
  const layer = (options) => new Dropout(0.25, { active: true, rng: new fx.Rng(1), ...options });
  const x = ones([200, 200]);
  const y = layer()(x);
  assertClose([y.eq(0).mean().item(), y.mean().item(), y.max().item()], [0.25, 1, 4 / 3], 0, 0.01);
  assertClose(gradient((x) => layer()(x).sum(), x)[0], y, 0);
  assertValues(layer({ axes: 0 })(x).std(1).max().lt(1e-6), 1);
  const own = new Chain(new Dense(fx.eye(50)), layer());
  const masks = [0, 1].map(() => fx.withGradient((m) => [m(ones([50])).sum(), m(ones([50]))], own));
  assert.ok(!masks[0].value[1].allClose(masks[1].value[1]));
});

test("AlphaDropout keeps a standard normal standard", () => {
  const y = new fx.AlphaDropout(0.3, { active: true, rng: new fx.Rng(2) })(randn([200_000], { rng: new fx.Rng(1) }));
  assertClose([y.mean().item(), y.std().item()], [0, 1], 0, 0.01);
  assertValues(new fx.AlphaDropout(1, { active: true })(ones([2])).abs(), [0, 0]);
});

test("rrelu draws its slopes in training, and attention drops its weights", () => {
  const slopes = underGradient(() => fx.rrelu(fx.full([5000], -1))).neg();
  assertClose([slopes.min().item(), slopes.max().item()], [1 / 8, 1 / 3], 0, 0.002);
  const attention = new fx.MultiHeadAttention(4, { nHeads: 1, dropoutProb: 0.5 });
  const x = randn([1, 40, 4]);
  assertClose(
    [attention(x)[1], underGradient(() => attention(x)[1])].map((w) => w.eq(0).mean().item()),
    [0, 0.5],
    0,
    0.08,
  );
});

test("running statistics follow training, and survive a call that fails", () => {
  const norm = new BatchNorm(1);
  const model = new Chain(norm, new Dense(1, 1));
  const x = tensor([[1], [3]]);
  const state = fx.setup(new fx.Descent(), model);
  const statistics = () => [norm.mean.item(), norm.variance.item()];
  fx.trainStep((m) => m(x).sum(), model, [], state);
  assertClose(statistics(), [0.2, 1.1]);
  model(x);
  assert.throws(
    () => gradient((m) => m([[1]]), model),
    /BatchNorm\(1\) at layers\.0: training needs more than one value/,
  );
  assert.throws(() => gradient((m) => m(x), model), /scalar/);
  fx.trainStep((m) => m(x.mul(NaN)).sum(), model, [], state);
  assert.throws(() => fx.trainMode(new Chain(norm, norm, new Dense(5, 1)))(x), /Dense/);
  assertClose(statistics(), [0.2, 1.1]);
  assert.deepEqual([fx.testMode(model)([[1]]).shape, state.layers[0].mean], [[1, 1], null]);
});
