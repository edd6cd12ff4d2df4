// Measures Fluxion beside its peers and native PyTorch, and prints the tables. Name workloads to run only those, or
// after `sweep`, operations. With --record, it also rewrites the figures and the chart in docs/.

import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { drawChart } from "./chart.ts";
import { installPeers, RUNTIMES } from "./contenders.ts";
import fullSizes from "./full_sizes.json" with { type: "json" };
import { isFullSize, isPrediction, loadedTable, measure, type Result, resultsTable } from "./models_compared.ts";
import { PADDLE_OCR, publishedTable } from "./onnx_compared.ts";
import { describePyTorch } from "./pytorch.ts";
import { ratio, show, table } from "./report.ts";
import { epochTable, memoryTable, startUpTable, threadTable } from "./scenarios.ts";
import sizes from "./sizes.json" with { type: "json" };
import { sweepTable } from "./sweep.ts";
import { fastest, middleOf, slowest, speedOver } from "./turns.ts";

const chosen = process.argv.slice(2).filter((argument) => argument !== "--record");
if (chosen[0] === "sweep") {
  console.log(sweepTable(chosen.slice(1)));
  process.exit(0);
}

installPeers();
const pyTorch = describePyTorch();
const results: Result[] = [];
const names = chosen.length > 0 ? chosen : Object.keys({ ...fullSizes, ...sizes, ...PADDLE_OCR });
for (const name of names) if (!(name in PADDLE_OCR)) results.push(await measure(name));

const training = results.filter(({ name }) => isFullSize(name) && !isPrediction(name));
const predictions = results.filter(({ name }) => isPrediction(name));
const small = results.filter(({ name }) => !isFullSize(name) && !name.startsWith("matmul/"));
const smallTraining = small.filter(({ name }) => !/\/|matmul|predict/.test(name));

function meanSpeeds(what: string, group: Result[]): string {
  const meanOf = (mode: "ours" | "blas") =>
    group.reduce((product, result) => product * speedOver(slowest(result[mode]), result.torch), 1) **
      (1 / group.length);
  const [plain, native] = [meanOf("ours"), meanOf("blas")].map((mean) => ratio([mean]));
  return group.length > 1 ? `Against PyTorch, the geometric mean of ${what} is ${plain}, and with BLAS ${native}.` : "";
}

const products = results.filter(({ name }) => name.startsWith("matmul")).map(({ name, ours, blas }) => {
  const { m, k, n } = sizes[name as "matmul"];
  return [`\`${name}\``, ...[ours, blas].map((all) => show(all.map((times) => 2 * m * k * n / middleOf(times) / 1e6)))];
});

const sections = [
  `${cpus().length} cores of ${cpus()[0].model.trim()}. Pairs of figures are for ${
    Object.keys(RUNTIMES).join(" and ")
  }, ` +
  "and a ratio is for the slower of them.",
  pyTorch,
  resultsTable(training),
  meanSpeeds("these at their first size", training.filter(({ name }) => !name.includes("/"))),
  resultsTable(predictions, ["ORT web", "ORT native"], ["Against ORT web", ([web]) => web]),
  loadedTable(predictions),
  await publishedTable(names),
  resultsTable(small, ["TensorFlow.js", "jax-js"], ["Against the better peer", fastest]),
  meanSpeeds("the five small training steps", smallTraining),
  table(["Product (GFLOP/s)", "Fluxion", "With BLAS"], products),
  ...chosen.length > 0 ? [] : [
    memoryTable(),
    pyTorch && sweepTable([]),
    await threadTable(),
    startUpTable(),
    epochTable(pyTorch ? [1, cpus().length] : []),
  ],
];
const report = sections.filter(Boolean).join("\n\n");
console.log(report);

if (process.argv.includes("--record")) {
  const page = "docs/performance.md";
  const figures = /(?<=<!-- figures -->\n\n)[^]*(?=\n\n<!-- end -->)/;
  writeFileSync(page, readFileSync(page, "utf8").replace(figures, () => report));
  const drawn = [...training, ...predictions, ...small].filter(({ name }) => !name.endsWith("awkward"));
  writeFileSync("docs/performance.svg", drawChart(drawn));
}
