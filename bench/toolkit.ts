// Sparse steps, vmap, writing to a slice and recompute, each beside what it replaces.

import process from "node:process";
import * as fx from "../mod.ts";
import { median } from "./measure.ts";
import { Recommender } from "./models.ts";
import { denseLayers } from "./workloads.ts";

function recommenderStep(scale: number, sparse: boolean) {
  const model = new Recommender(200_000 * scale, 20_000 * scale, 64);
  model.users.sparse = model.items.sparse = sparse;
  const state = fx.setup(new fx.AdamW(1e-4), model);
  const pairs = () =>
    fx.stack([model.users, model.items].map(({ weight }) => fx.randInt(0, weight.shape[0], [1024])), 1);
  const y = fx.randn([1024, 1]);
  return () => fx.scope(() => fx.trainStep((m, x) => fx.mse(m(x), y), model, [pairs()], state).item());
}

/** How many times as long the first takes as the second, when they take turns. */
async function timesAsLong(first: () => unknown, second: () => unknown): Promise<string> {
  const ratios = [];
  for (let round = 0; round < 7; round++) ratios.push(await median(first, 0.1) / await median(second, 0.1));
  return ratios.sort((a, b) => a - b)[3].toFixed(2);
}

function peakOfStep(wrap: (block: fx.Layer) => fx.Layer): number {
  let peak = 0;
  const probe = fx.customGradient((x) => x, (dy) => {
    peak = Math.max(peak, fx.info().liveBytes);
    return [dy];
  });
  const block = () =>
    new fx.Chain(
      new fx.LayerNorm(128),
      new fx.Dense(128, 512, fx.gelu),
      new fx.Dropout(0.1),
      new fx.Dense(512, 128),
      probe,
    );
  return fx.scope(() => {
    const before = fx.info().liveBytes;
    const model = new fx.Chain(...Array.from({ length: 16 }, () => wrap(block())));
    fx.trainStep((m, x) => fx.mse(m(x), 0), model, [fx.randn([2048, 128])], fx.setup(new fx.Adam(), model));
    return (peak - before) / 2 ** 20;
  });
}

fx.configure({ threads: fx.info().threads });
const [whole, lean] = [(block: fx.Layer) => block, fx.recompute].map(peakOfStep);
console.log(`A step through 16 blocks peaks at ${whole.toFixed(0)} MB, and with recompute at ${lean.toFixed(0)}`);

const model = new fx.Chain(...denseLayers([4, 16, 3]));
const [xs, ys] = [fx.randn([128, 4]), fx.randInt(0, 3, [128])];
const gradientOf = (x: fx.Tensor, y: fx.Tensor) => fx.gradient((m) => fx.logitCrossEntropy(m(x), y), model)[0];
const looped = () => fx.scope(() => void fx.unstack(xs).map((x, i) => gradientOf(x, ys.slice(i))));
const mapped = () => fx.scope(() => void fx.vmap(gradientOf)(xs, ys));
console.log(`A loop over 128 gradients of tiny takes ${await timesAsLong(looped, mapped)} times as long as vmap`);

const buffer = fx.zeros([1_000_000, 16]);
const row = fx.randn([16]);
let written = 0;
const write = await median(() => buffer.assignSlice([written++ * 7919 % 1_000_000], row));
console.log(`Writing one row of a million takes ${(1000 * write).toFixed(1)} µs`);

const sparse = recommenderStep(1, true);
console.log(
  `A dense step of recommender takes ${await timesAsLong(
    recommenderStep(1, false),
    sparse,
  )} times as long as a sparse one`,
);
console.log(
  `With ten times the rows, a sparse step takes ${await timesAsLong(recommenderStep(10, true), sparse)} times as long`,
);
process.exit(0);
