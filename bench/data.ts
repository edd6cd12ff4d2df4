// The cost of loading: a shuffled pass over Fashion-MNIST beside an epoch of mlp, and the speed of readCsv.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import * as fx from "../mod.ts";
import { answerOf, RUNTIMES } from "./contenders.ts";
import { median } from "./measure.ts";
import { bestOf } from "./report.ts";
import sizes from "./sizes.json" with { type: "json" };
import { denseLayers } from "./workloads.ts";

const folder = process.argv[2] ?? "/usr/share/datasets/fashion-mnist", { batch, widths } = sizes.mlp;
const [images, labels] = await Promise.all(
  ["images-idx3", "labels-idx1"].map((part) => fx.readIdx(`${folder}/train-${part}-ubyte.gz`)),
);
const data = new fx.DataLoader([fx.flatten(images).div(255), labels], { batchSize: batch, shuffle: true });
const model = new fx.Chain(...denseLayers(widths)), state = fx.setup(new fx.Adam(), model);

// A batch is copied only when used, so the pass uses each.
const pass = await median(() => {
  for (const columns of data) for (const column of columns) fx.scope(() => column.slice(0).sum().item());
});
const epoch = await median(() =>
  fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, state, { progress: false })
);
console.log(`A shuffled pass takes ${pass.toFixed(0)} ms, ${(100 * pass / epoch).toFixed(1)}% of an epoch`);

// A file is usually read once, into new memory. Read again and again, a small one gets its memory back warm.
const scratch = mkdtempSync(join(tmpdir(), "fluxion-")), once = [], repeated = [];
for (const rows of [100_000, 1_000_000]) {
  const cells = fx.randn([rows, 6]).mul(100).toArray() as number[][], path = join(scratch, "table.csv");
  const lines = cells.map((row, i) => `${i},${row.map((x) => x.toFixed(4))},class ${i % 7}`);
  const bytes = new TextEncoder().encode(`id,a,b,c,d,e,f,label\n${lines.join("\n")}`);
  writeFileSync(path, bytes);
  once.push(bestOf([[() => answerOf<number>([...RUNTIMES.Deno, "../read_once.ts", path])]], 3)[0][0]);
  repeated.push(await median(() => fx.readCsv(bytes)));
  const rate = (times: number[]) => (bytes.length / times.at(-1)! / 1000).toFixed(0);
  console.log(
    `readCsv reads ${rows} rows at ${rate(once)} MB/s in a new process, and ${rate(repeated)} MB/s repeatedly`,
  );
}
rmSync(scratch, { recursive: true });
const growth = ([small, large]: number[]) => (large / small).toFixed(1);
console.log(
  `Ten times the rows take ${growth(once)} times as long in a new process, and ${growth(repeated)} repeatedly`,
);
