// Trains a small network on 1,797 handwritten digits, and shows what it makes of some it has not seen.
import process from "node:process";
import {
  accuracy,
  Adam,
  Chain,
  cpu,
  DataLoader,
  Dense,
  features,
  gpuDevice,
  logitCrossEntropy,
  readCsv,
  relu,
  seed,
  setup,
  splitObs,
  train,
} from "../mod.ts";

seed(1);
const { digit, ...pixels } = await readCsv(new URL("data/digits.csv", import.meta.url));
const [trainSet, [testImages, testLabels]] = splitObs([features(pixels).div(16), features({ digit }).squeeze(1)], {
  at: 0.8,
  shuffle: true,
});

// With --software, a GPU that is only emulated counts too.
const device = await gpuDevice({ software: process.argv.includes("--software") });
const model = await device(new Chain(new Dense(64, 128, relu), new Dense(128, 10)));
const data = await device(new DataLoader(trainSet, { batchSize: 32, shuffle: true }));
const state = setup(new Adam(3e-3), model);
console.log(`${model}\n\nTraining on the ${device.kind} (${device.name})`);

await train((m, x, y) => logitCrossEntropy(m(x), y), model, data, state, { epochs: 30, progress: true });

const scores = await cpu(model(await device(testImages)));
const predictions = scores.argmax(-1);
console.log(`\nTest accuracy: ${(100 * accuracy(scores, testLabels).item()).toFixed(1)}%\n`);

const shown = [0, 1, 2, 3];
const shade = (ink: number) => " ░▒▓█"[Math.round(4 * ink)].repeat(2);
for (let row = 0; row < 8; row++) {
  const strips = shown.map((i) => Array.from(testImages.slice(i, [8 * row, 8 * row + 8]).data(), shade).join(""));
  console.log(strips.join("   "));
}
const caption = (i: number) => `  guess ${predictions.slice(i).item()}, is ${testLabels.slice(i).item()}`.padEnd(19);
console.log(shown.map(caption).join(""));
