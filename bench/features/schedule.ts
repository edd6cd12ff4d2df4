// What changing the learning rate at every step adds to a step of mlp. The two kinds of step alternate.
import * as fx from "../../mod.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { denseLayers } from "../workloads/small.ts";

const { batch, widths } = sizes.mlp;
const model = new fx.Chain(...denseLayers(widths));
const state = fx.setup(new fx.Adam(), model);
const x = fx.randn([batch, widths[0]]);
const y = fx.rand([batch]).mul(widths.at(-1)!).floor();
const rates = fx.cosAnneal({ l0: 1e-4, l1: 1e-3, period: 100 });
const times: number[][] = [[], []];

for (let t = 0; t < 4000; t++) {
  const start = performance.now();
  if (t % 2) fx.adjust(state, rates(t));
  fx.trainStep((m) => fx.logitCrossEntropy(m(x), y), model, [], state).item();
  times[t % 2].push(performance.now() - start);
}
const [steady, scheduled] = times.map((list) => list.sort((a, b) => a - b)[list.length >> 1]);
console.log(`A new rate at every step adds ${(100 * (scheduled / steady - 1)).toFixed(1)}% to ${steady.toFixed(2)} ms`);
