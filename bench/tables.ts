// `readCsv` beside that of a commit (by default the first release), and how `TableEncoder` grows with its rows.

import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import * as fx from "../mod.ts";
import { withCheckout } from "../tools/checkout.ts";
import { answerOf, RUNTIMES } from "./contenders.ts";
import { ratio, table } from "./report.ts";
import { middleOf } from "./turns.ts";

const ROUNDS = 9;
const whole = (below: number) => Math.floor(Math.random() * below);
const day = () => new Date(whole(2e4) * 864e5).toISOString().slice(0, 10);

const ROWS: Record<string, (i: number) => unknown[]> = {
  fractions: () => Array.from({ length: 10 }, () => (100 * Math.random()).toFixed(4)),
  pixels: () => Array.from({ length: 30 }, () => whole(3) ? 0 : whole(256)),
  mixed: (i) => [i, whole(9) ? whole(90) : "", `town ${whole(30)}`, `"Roe, ${whole(1e9)}"`, day(), whole(1e5) / 100],
};

function fileOf(kind: string, count: number): Uint8Array {
  const header = ROWS[kind](0).map((_, i) => `c${i}`);
  return new TextEncoder().encode(
    [header, ...Array.from({ length: count }, (_, i) => ROWS[kind](i).join())].join("\n"),
  );
}

async function timeOf(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** How many times as fast as the older reader the present one is. */
async function readingSpeed(folder: string, kind: string): Promise<number> {
  const older = await import(pathToFileURL(join(folder, "mod.ts")).href);
  const file = fileOf(kind, 200_000);
  const ratios = [];
  for (let round = 0; round < ROUNDS; round++) {
    ratios.push(await timeOf(() => older.readCsv(file)) / await timeOf(() => fx.readCsv(file)));
  }
  return middleOf(ratios);
}

/** The milliseconds to fit and encode, and the peak memory of the process above what it had before it made the table. */
async function encodingCost(count: number): Promise<number[]> {
  const before = process.memoryUsage().rss;
  const rows = await fx.readCsv(fileOf("mixed", count));
  const times = [];
  for (let round = 0; round < 5; round++) {
    times.push(await timeOf(() => fx.dispose(new fx.TableEncoder(rows).encode(rows))));
  }
  return [middleOf(times), 1024 * process.resourceUsage().maxRSS - before];
}

const [mode = "25acd87", ...args] = process.argv.slice(2);
if (mode === "--read") console.log(await readingSpeed(args[0], args[1]));
else if (mode === "--encode") console.log(JSON.stringify(await encodingCost(Number(args[0]))));
else {
  const onEach = <T>(...args: string[]) =>
    Object.values(RUNTIMES).map((runtime) => answerOf<T>([...runtime, "../tables.ts", ...args]));
  const reading = await withCheckout(
    mode,
    (folder) =>
      Object.keys(ROWS).map((
        kind,
      ) => [`The speed of reading ${kind}, against ${mode}`, ratio(onEach("--read", folder, kind))]),
  );
  const [small, large] = ["100000", "1000000"].map((count) => onEach<number[]>("--encode", count));
  const growth = ["time", "memory"].map((cost, i) => [
    `The ${cost} to encode ten times the rows`,
    ratio(large.map((costs, runtime) => costs[i] / small[runtime][i])),
  ]);
  console.log(table(["", Object.keys(RUNTIMES).join(", ")], [...reading, ...growth]));
}
