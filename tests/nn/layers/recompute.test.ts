// A recomputed block trains as the plain one does, in less memory.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { testOnEachDevice, valuesOf } from "../../support/devices.ts";

class Counting extends fx.Layer {
  inner = new fx.Chain(
    new fx.Dense(4, 4),
    new fx.BatchNorm(4, fx.gelu),
    new fx.Dropout(0.3),
    new fx.Dropout(0.2, { rng: new fx.Rng(5) }),
  );
  calls = 0;
  forward(x) {
    const y = this.inner(x).mul(++this.calls);
    this.penalty = y.square().mean();
    return y.add(x);
  }
}

testOnEachDevice("recompute gives the same step: dropout, statistics, fields and all", async (device) => {
  const outcomes = [];
  for (const wrap of [(layer) => layer, fx.recompute]) {
    fx.seed(1);
    const [blocks, x] = await device([[new Counting(), new Counting()], fx.randn([6, 4])]);
    const state = fx.setup(new fx.Adam(0.1), blocks);
    const loss = (m) => wrap(new fx.Chain(wrap(m[0]), m[1]))(wrap(m[1])(x)).sin().mean().add(m[0].penalty);
    for (let i = 0; i < 2; i++) fx.trainStep(loss, blocks, [], state);
    outcomes.push([await fx.toSafetensors(blocks), await valuesOf(fx.rand([2]))]);
  }
  assert.deepEqual(...outcomes);
});

test("recompute works under vmap and pullback, and keeps only its inputs", () => {
  const block = () => new fx.Chain(new fx.Dense(8, 64, fx.gelu), new fx.Dropout(0.5), new fx.Dense(64, 8));
  const blocks = Array.from({ length: 16 }, block);
  const x = fx.randn([256, 8]);
  const [plain, lean] = [blocks, blocks.map(fx.recompute)].map((layers) => {
    fx.seed(1);
    const model = new fx.Chain(...layers);
    let held = 0;
    const noting = (loss) => {
      held = fx.info().liveBytes;
      return loss;
    };
    const slopes = [
      fx.gradient((x) => fx.vmap(model)(x).sum(), x)[0],
      fx.pullback(model, x)[1]()[0],
      fx.gradient((m, x) => noting(m(x).sum()), model, x)[1],
    ];
    return { slopes, held: held - fx.info().liveBytes };
  });
  assert.deepEqual(lean.slopes, plain.slopes);
  assert.ok(lean.held < plain.held / 8, `${lean.held} against ${plain.held}`);
});
