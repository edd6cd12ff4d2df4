// Trains a small convolutional network on Fashion-MNIST (Zalando Research, MIT licence).
// Arguments: the folder with its four IDX files, which defaults to Debian's dataset-fashion-mnist; the epochs.
import { existsSync } from "node:fs";
import process from "node:process";
import {
  accuracy,
  Adam,
  Chain,
  Conv,
  DataLoader,
  Dense,
  flatten,
  logitCrossEntropy,
  MaxPool,
  readIdx,
  relu,
  seed,
  setup,
  train,
} from "../mod.ts";

const [folder = "/usr/share/datasets/fashion-mnist", epochs = "5"] = process.argv.slice(2);
const read = (name: string) => readIdx(`${folder}/${name}${existsSync(`${folder}/${name}`) ? "" : ".gz"}`);
const load = (part: string) => Promise.all([read(`${part}-images-idx3-ubyte`), read(`${part}-labels-idx1-ubyte`)]);
const trainSet = await load("train");
const [testImages, testLabels] = await load("t10k");

seed(1);
const model = new Chain(
  // The images stay bytes until a batch of them gets here.
  (images) => images.unsqueeze(1).div(255),
  new Conv([5, 5], 1, 6, relu),
  new MaxPool([2, 2]),
  new Conv([5, 5], 6, 16, relu),
  new MaxPool([2, 2]),
  flatten,
  new Dense(256, 120, relu),
  new Dense(120, 84, relu),
  new Dense(84, 10),
);
console.log(model);

const data = new DataLoader(trainSet, { batchSize: 64, shuffle: true });
await train((m, x, y) => logitCrossEntropy(m(x), y), model, data, setup(new Adam(), model), {
  epochs: Number(epochs),
  progress: true,
});

console.log(`Test accuracy: ${(100 * accuracy(model(testImages), testLabels).item()).toFixed(1)}%`);
