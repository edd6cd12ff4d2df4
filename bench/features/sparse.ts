// A sparse step of `recommender`, beside a dense one and beside one with ten times the rows.
import * as fx from "../../mod.ts";
import { timesAsLong } from "../timing/measure.ts";
import { Recommender } from "../workloads/models.ts";

function recommenderStep(scale: number, sparse: boolean) {
  const model = new Recommender(200_000 * scale, 20_000 * scale, 64);
  model.users.sparse = model.items.sparse = sparse;
  const state = fx.setup(new fx.AdamW(1e-4), model);
  const pairs = () =>
    fx.stack([model.users, model.items].map(({ weight }) => fx.randInt(0, weight.shape[0], [1024])), 1);
  const y = fx.randn([1024, 1]);
  return () => fx.scope(() => fx.trainStep((m, x) => fx.mse(m(x), y), model, [pairs()], state).item());
}

fx.configure({ threads: fx.info().threads });
const sparse = recommenderStep(1, true);
const dense = await timesAsLong(recommenderStep(1, false), sparse);
console.log(`A dense step takes ${dense} times as long as a sparse one`);
const larger = await timesAsLong(recommenderStep(10, true), sparse);
console.log(`With ten times the rows, a sparse step takes ${larger} times as long`);
