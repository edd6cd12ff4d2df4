// The cost of loading: a shuffled pass over Fashion-MNIST beside an epoch of mlp, and the speed of readCsv.
import process from "node:process";
import * as fx from "../../mod.ts";
import { median } from "../timing/measure.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { denseLayers } from "../workloads/small.ts";

const folder = process.argv[2] ?? "/usr/share/datasets/fashion-mnist";
const { batch, widths } = sizes.mlp;
const [images, labels] = await Promise.all(
  ["images-idx3", "labels-idx1"].map((part) => fx.readIdx(`${folder}/train-${part}-ubyte.gz`)),
);
const data = new fx.DataLoader([fx.flatten(images).div(255), labels], { batchSize: batch, shuffle: true });
const model = new fx.Chain(...denseLayers(widths));
const state = fx.setup(new fx.Adam(), model);

// A batch is copied only when used, so the pass uses each.
const pass = await median(() => {
  for (const columns of data) for (const column of columns) fx.scope(() => column.slice(0).sum().item());
});
const epoch = await median(() =>
  fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, state, { progress: false })
);
console.log(`A shuffled pass takes ${pass.toFixed(0)} ms, ${(100 * pass / epoch).toFixed(1)}% of an epoch`);

function csvOf(rows: number): Uint8Array {
  const cells = fx.randn([rows, 6]).mul(100).toArray() as number[][];
  const lines = cells.map((row, i) => `${i},${row.map((x) => x.toFixed(4))},class ${i % 7}`);
  return new TextEncoder().encode(`id,a,b,c,d,e,f,label\n${lines.join("\n")}`);
}

// The two sizes take turns, and keep their best median.
const files = [100_000, 1_000_000].map(csvOf);
const times = [Infinity, Infinity];
for (let round = 0; round < 2; round++) {
  for (const [i, bytes] of files.entries()) times[i] = Math.min(times[i], await median(() => fx.readCsv(bytes)));
}
const rates = files.map((bytes, i) => (bytes.length / times[i] / 1000).toFixed(0));
console.log(`readCsv reads ${rates[0]} MB/s, and ten times the rows at ${rates[1]} MB/s`);
console.log(`They take ${(times[1] / times[0]).toFixed(1)} times as long`);
