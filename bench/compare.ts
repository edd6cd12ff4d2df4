// Measures Fluxion beside its peers and native PyTorch, each in a process of its own, and prints the tables.
// Name workloads to run only those. With --record, it also rewrites the figures and the chart in docs/.
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { drawChart } from "./chart.ts";
import { answerOf, installPeers, RUNTIMES } from "./contenders.ts";
import { describePyTorch, TORCH } from "./pytorch.ts";
import { bestOf, each, ratio, show, table } from "./report.ts";
import { epochTable, startUpTable, threadTable } from "./scenarios.ts";
import sizes from "./sizes.json" with { type: "json" };

const chosen = process.argv.slice(2).filter((argument) => argument !== "--record");
const names = chosen.length > 0 ? chosen : Object.keys(sizes);
const runtimes = Object.keys(RUNTIMES);
installPeers();
const pyTorch = describePyTorch();
const torchThreads = pyTorch ? [1, cpus().length] : [];

/** NaN if the contender cannot run the workload. */
const timed = (command: string[], threads?: number) => () => answerOf<{ ms?: number }>(command, threads).ms ?? NaN;
const inJavaScript = (contender: string, name: string) =>
  each((runtime) => timed([...runtime, "run.ts", contender, name]));

const results = names.map((name) => {
  console.error(`Measuring ${name}`);
  // The variants of matmul are measured against Fluxion's own rate.
  const alone = name.startsWith("matmul/");
  const [ours, tfjs, jax, torch] = bestOf([
    inJavaScript("fluxion", name),
    ...["tfjs", "jax"].map((peer) => alone ? [] : inJavaScript(peer, name)),
    alone ? [] : torchThreads.map((threads) => timed([...TORCH, "../pytorch.py", name], threads)),
  ]);
  return { name, ours, tfjs: Math.min(...tfjs), jax: Math.min(...jax), torch: Math.min(...torch) };
});

const compared = results.filter(({ name }) => !name.startsWith("matmul/"));
const training = compared.filter(({ name }) => !name.includes("/") && name !== "matmul" && name !== "predict");
const geometricMeans = runtimes.map((_, i) =>
  training.reduce((product, { ours, torch }) => product * torch / ours[i], 1) ** (1 / training.length)
);
const both = runtimes.join(", ");
const sections = [
  `${cpus().length} cores of ${cpus()[0].model.trim()}. Pairs of figures are for ${runtimes.join(" and ")}.`,
  pyTorch,
  table(
    [
      "Milliseconds",
      `Fluxion (${both})`,
      "TensorFlow.js",
      "jax-js",
      "PyTorch",
      "Speed against the better peer",
      "Against PyTorch",
    ],
    compared.map(({ name, ours, tfjs, jax, torch }) => [
      `\`${name}\``,
      ...[ours, tfjs, jax, torch].map(show),
      ratio(ours.map((ms) => Math.min(tfjs, jax) / ms)),
      ratio(ours.map((ms) => torch / ms)),
    ]),
  ),
  ...training.length > 1
    ? [`Against PyTorch, the geometric mean of the training workloads is ${ratio(geometricMeans)}.`]
    : [],
  table(
    ["Product", "GFLOP/s"],
    results.filter(({ name }) => name.startsWith("matmul")).map(({ name, ours }) => {
      const { m, k, n } = sizes[name as "matmul"];
      return [`\`${name}\``, show(ours.map((ms) => 2 * m * k * n / ms / 1e6))];
    }),
  ),
  ...chosen.length > 0 ? [] : [threadTable(), startUpTable(), epochTable(torchThreads)],
];
const report = sections.filter(Boolean).join("\n\n");
console.log(report);

if (process.argv.includes("--record")) {
  const page = "docs/performance.md";
  const figures = /(?<=<!-- figures -->\n\n)[^]*(?=\n\n<!-- end -->)/;
  writeFileSync(page, readFileSync(page, "utf8").replace(figures, () => report));
  writeFileSync("docs/performance.svg", drawChart(compared.filter(({ name }) => !name.includes("/"))));
}
