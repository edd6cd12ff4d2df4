// Trains on handwritten digits over several processes:  mpiexec -n 2 deno run -A examples/distributed.ts
import * as fx from "../mod.ts";

const mpi = await fx.initialiseMpi();
const { digit, ...pixels } = await fx.readCsv(new URL("data/digits.csv", import.meta.url));
const [trainSet, [images, labels]] = fx.splitObs([fx.features(pixels).div(16), digit as fx.Tensor], {
  at: 0.8,
  shuffle: true,
  rng: new fx.Rng(1), // The same split on every rank.
});

const model = await fx.synchronise(mpi, new fx.Chain(new fx.Dense(64, 128, fx.relu), new fx.Dense(128, 10)));
const state = fx.setup(new fx.DistributedOptimiser(mpi, new fx.Adam(0.01)), model);
const data = new fx.DataLoader(fx.distributedData(mpi, trainSet), { batchSize: 32, shuffle: true });
await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, state, { epochs: 20 });

if (mpi.rank === 0) {
  console.log(`Test accuracy: ${(100 * fx.accuracy(model(images), labels).item()).toFixed(1)}% on ${mpi.size} ranks`);
}
