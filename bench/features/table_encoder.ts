// What ten times the rows cost `TableEncoder`, in time and in memory.
import process from "node:process";
import * as fx from "../../mod.ts";
import { markdown, ratio } from "../reports/format.ts";
import { answerOf, each, RUNTIMES } from "../timing/contenders.ts";
import { middleOf } from "../timing/turns.ts";

const whole = (below: number) => Math.floor(Math.random() * below);
const day = () => new Date(whole(2e4) * 864e5).toISOString().slice(0, 10);

function fileOf(count: number): Uint8Array {
  const row = (
    i: number,
  ) => [i, whole(9) ? whole(90) : "", `town ${whole(30)}`, `"Roe, ${whole(1e9)}"`, day(), whole(1e5) / 100];
  return new TextEncoder().encode(
    ["id,age,town,name,day,spent", ...Array.from({ length: count }, (_, i) => row(i))].join("\n"),
  );
}

async function timeOf(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The milliseconds to fit and encode, and the peak memory of the process above what it had before it made the table. */
async function encodingCost(count: number): Promise<number[]> {
  const before = process.memoryUsage().rss;
  const rows = await fx.readCsv(fileOf(count));
  const times = [];
  for (let round = 0; round < 5; round++) {
    times.push(await timeOf(() => fx.dispose(new fx.TableEncoder(rows).encode(rows))));
  }
  return [middleOf(times), 1024 * process.resourceUsage().maxRSS - before];
}

const [count] = process.argv.slice(2);
if (count) console.log(JSON.stringify(await encodingCost(Number(count))));
else {
  const [small, large] = ["100000", "1000000"].map((count) =>
    each((runtime) => answerOf<number[]>([...runtime, "../features/table_encoder.ts", count]))
  );
  const rows = ["Time", "Memory"].map((
    cost,
    i,
  ) => [cost, ratio(large.map((costs, runtime) => costs[i] / small[runtime][i]))]);
  console.log(markdown({ head: ["Ten times the rows", Object.keys(RUNTIMES).join(", ")], rows }));
}
