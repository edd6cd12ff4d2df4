// Trains mlp or cnn on Fashion-MNIST, alone or under mpiexec, and prints JSON: the seconds of each epoch, the first
// with loading, and the peak memory. Arguments: the model and the number of epochs.
import process from "node:process";
import * as fx from "../../mod.ts";
import sizes from "./sizes.json" with { type: "json" };
import { convolutionalModel, denseLayers } from "./small.ts";

const FOLDER = "/usr/share/datasets/fashion-mnist";
const [name, epochs] = process.argv.slice(2) as ["mlp" | "cnn", string];
if (process.env.THREADS) fx.configure({ threads: Number(process.env.THREADS) });
const mpi = process.env.PMI_SIZE ? await fx.initialiseMpi() : undefined;

let last = performance.now();
const all = await Promise.all([
  fx.readIdx(`${FOLDER}/train-images-idx3-ubyte.gz`),
  fx.readIdx(`${FOLDER}/train-labels-idx1-ubyte.gz`),
]);
fx.seed(1);
const layers = name === "mlp" ? denseLayers(sizes.mlp.widths) : convolutionalModel(sizes.cnn).layers;
const shape = name === "mlp" ? [-1, 784] : [-1, 1, 28, 28];
const model = new fx.Chain((images: fx.Tensor) => images.reshape(shape).div(255), ...layers);
const rule = mpi ? new fx.DistributedOptimiser(mpi, new fx.Adam()) : new fx.Adam();
const data = new fx.DataLoader(mpi ? fx.distributedData(mpi, all) : all, {
  batchSize: sizes[name].batch,
  shuffle: true,
});

const seconds: number[] = [];
const onEpoch = () => void seconds.push(-(last - (last = performance.now())) / 1000);
await fx.train((m, x, y) => fx.logitCrossEntropy(m(x) as fx.Tensor, y), model, data, rule, {
  epochs: Number(epochs),
  onEpoch,
  progress: false,
});
if (!mpi?.rank) console.log(JSON.stringify({ seconds, megabytes: process.resourceUsage().maxRSS / 1024 }));
