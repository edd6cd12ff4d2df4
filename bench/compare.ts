// Measures Fluxion beside its peers and native PyTorch, and prints the tables. README.md lists the arguments.
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { drawChart } from "./reports/chart.ts";
import { markdown } from "./reports/format.ts";
import {
  isFullSize,
  isPrediction,
  loadedTable,
  measure,
  productsTable,
  type Result,
  resultsTable,
} from "./reports/models.ts";
import { PADDLE_OCR, publishedTable } from "./reports/onnx.ts";
import { sweepTable } from "./reports/operations.ts";
import { allTables, saveFigures, writePages } from "./reports/pages.ts";
import { epochTable, idleCost, memoryTable, startUpTable, threadTable } from "./reports/scenarios.ts";
import { installPeers, RUNTIMES } from "./timing/contenders.ts";
import { describePyTorch } from "./timing/pytorch.ts";
import { fastest } from "./timing/turns.ts";
import fullSizes from "./workloads/full_sizes.json" with { type: "json" };
import sizes from "./workloads/sizes.json" with { type: "json" };

const WORKLOADS = Object.keys({ ...fullSizes, ...sizes, ...PADDLE_OCR });

async function compare(names: string[]) {
  const unknown = names.find((name) => !WORKLOADS.includes(name));
  if (unknown) throw new Error(`bench: expected some of ${WORKLOADS.join(", ")}; got ${unknown}`);
  installPeers();
  const results: Result[] = [];
  for (const name of names) if (!(name in PADDLE_OCR)) results.push(await measure(name));

  const training = results.filter(({ name }) => isFullSize(name) && !isPrediction(name));
  const predictions = results.filter(({ name }) => isPrediction(name));
  const small = results.filter(({ name }) => !isFullSize(name) && !name.startsWith("matmul/"));
  const runtimes = Object.keys(RUNTIMES).join(" and ");
  const figures = {
    machine: `${cpus().length} cores of ${cpus()[0].model.trim()}. ` +
      `Pairs of figures are for ${runtimes}, and a ratio is for the slower of them.`,
    pyTorch: describePyTorch() ?? "PyTorch is not installed.",
    training: resultsTable(training),
    predictions: resultsTable(predictions, ["ORT web", "ORT native"], ["Against ORT web", ([web]) => web]),
    fromOnnx: loadedTable(predictions),
    published: await publishedTable(names),
    small: resultsTable(small, ["TensorFlow.js", "jax-js"], ["Against the better peer", fastest]),
    products: productsTable(results.filter(({ name }) => name.startsWith("matmul"))),
  };
  return { figures, charted: [...training, ...predictions, ...small].filter(({ name }) => !name.endsWith("awkward")) };
}

async function compareEverything({ record }: { record: boolean }): Promise<void> {
  const hasPyTorch = describePyTorch() !== undefined;
  if (record && !hasPyTorch) throw new Error("bench: --record needs PyTorch; install python3-torch, or set PYTHON");
  const { figures: workloads, charted } = await compare(WORKLOADS);
  const figures = {
    ...workloads,
    memory: memoryTable(),
    operations: hasPyTorch ? sweepTable([]) : "",
    threads: await threadTable(),
    idle: idleCost(),
    startUp: startUpTable(),
    epochs: epochTable(hasPyTorch ? [1, cpus().length] : []),
  };
  console.log(allTables(figures));
  if (!record) return;
  saveFigures(figures);
  writePages();
  writeFileSync("docs/performance.svg", drawChart(charted));
}

const [first, ...rest] = process.argv.slice(2);
if (first === "sweep") console.log(markdown(sweepTable(rest)));
else if (first === undefined) await compareEverything({ record: false });
else if (first === "--record" && rest.length === 0) await compareEverything({ record: true });
else if (first === "--pages" && rest.length === 0) writePages();
else console.log(allTables((await compare([first, ...rest])).figures));
