// Stands in for the library in an example. Its `train` makes the moves to a GPU, and ends the program with the first
// losses there and on the CPU.
import process from "node:process";
import * as fx from "../../mod.ts";

export * from "../../mod.ts";

const STEPS = 2;

export async function train(loss, model, data, state) {
  const batches = Iterator.from(data).take(STEPS).toArray();
  const gpu = await fx.gpuDevice({ software: true, force: true });
  const lossesOf = async ([model, batches, state]) => {
    fx.seed(1);
    return (await fx.train(loss, model, batches, state, { epochs: 2 })).map(({ loss }) => loss);
  };
  const moved = await gpu([model, batches, state]);
  console.log(JSON.stringify([await lossesOf(moved), await lossesOf([model, batches, state])]));
  process.exit(0);
}
