// Trains a small network on 1,797 handwritten digits, and shows what it makes of some it has not seen.
import { readFileSync } from "node:fs";
import { Adam, Chain, DataLoader, Dense, logitCrossEntropy, rand, relu, seed, setup, tensor, train } from "../mod.ts";

seed(1);
const lines = readFileSync(new URL("data/digits.csv", import.meta.url), "utf8").trim().split("\n").slice(1);
const rows = tensor(lines.map((line) => line.split(",").map(Number))).take(rand([lines.length]).argsort());
const cut = Math.round(0.8 * lines.length);
const [images, testImages] = rows.slice(null, [0, 64]).div(16).split([cut, lines.length - cut]);
const [labels, testLabels] = rows.slice(null, 64).split([cut, lines.length - cut]);

const model = new Chain(new Dense(64, 128, relu), new Dense(128, 10));
const data = new DataLoader([images, labels], { batchSize: 32, shuffle: true });
const state = setup(new Adam(3e-3), model);
console.log(model);

await train((m, x, y) => logitCrossEntropy(m(x), y), model, data, state, { epochs: 30, progress: true });

const predictions = model(testImages).argmax(-1);
console.log(`\nTest accuracy: ${(100 * predictions.eq(testLabels).mean().item()).toFixed(1)}%\n`);

const shown = [0, 1, 2, 3];
const shade = (ink: number) => " ░▒▓█"[Math.round(4 * ink)].repeat(2);
for (let row = 0; row < 8; row++) {
  const strips = shown.map((i) => Array.from(testImages.slice(i, [8 * row, 8 * row + 8]).data(), shade).join(""));
  console.log(strips.join("   "));
}
const caption = (i: number) => `  guess ${predictions.slice(i).item()}, is ${testLabels.slice(i).item()}`.padEnd(19);
console.log(shown.map(caption).join(""));
