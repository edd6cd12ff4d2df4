// Measures whole workloads in Fluxion, with and without BLAS, and in its peers.

import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { answerOf, each } from "../timing/contenders.ts";
import fullSizes from "../workloads/full_sizes.json" with { type: "json" };
import sizes from "../workloads/sizes.json" with { type: "json" };
import { fromOnnx } from "./onnx.ts";
import { TORCH, UNPINNED } from "../timing/pytorch.ts";
import { ratio, show, type Table } from "./format.ts";
import { fastest, inTurns, middleOf, slowest, speedOver, type Times } from "../timing/turns.ts";

/** Fluxion is on each runtime, and each peer at its best. */
export interface Result {
  name: string;
  ours: Times[];
  blas: Times[];
  /** The same model in Fluxion, as PyTorch exports it to ONNX. */
  loaded: Times[];
  torch: Times;
  peers: Times[];
}

export const isFullSize = (name: string): boolean => name in fullSizes;
export const isPrediction = (name: string): boolean => isFullSize(name) && "predicts" in fullSizes[name as "resnet"];

const inJavaScript = (contender: string, name: string) =>
  each((runtime) => [...UNPINNED, ...runtime, "run.ts", contender, name]);

function peersOf(name: string, folder: string): Record<string, string[][]> {
  if (isPrediction(name)) return fromOnnx(answerOf([...TORCH, "pytorch/export.py", name, join(folder, "model.onnx")]));
  if (isFullSize(name) || name.startsWith("matmul/")) return {};
  return { tfjs: inJavaScript("tfjs", name), jax: inJavaScript("jax", name) };
}

export async function measure(name: string): Promise<Result> {
  console.error(`Measuring ${name}`);
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  const threads = isFullSize(name) ? [cpus().length] : [1, cpus().length];
  const { ours, blas, torch, loaded = [], ...peers } = await inTurns<string>({
    ours: inJavaScript("fluxion", name),
    torch: threads.map((
      count,
    ) => ["env", `THREADS=${count}`, `OMP_NUM_THREADS=${count}`, ...TORCH, "pytorch/workloads.py", name]),
    blas: inJavaScript("fluxion+blas", name),
    ...peersOf(name, folder),
  });
  rmSync(folder, { recursive: true });
  return { name, ours, blas, loaded, torch: fastest(torch), peers: Object.values(peers).map(fastest) };
}

/** `peers` names the columns of `Result.peers`, and `rival` picks the one that Fluxion is compared with. */
export function resultsTable(
  results: Result[],
  peers: string[] = [],
  rival?: [string, (peers: Times[]) => Times],
): Table {
  const head = [
    "Milliseconds",
    "Fluxion",
    "With BLAS",
    "PyTorch",
    ...peers,
    "Against PyTorch",
    "With BLAS",
    ...rival?.slice(0, 1) ?? [],
  ];
  const rows = results.map(({ name, ours, blas, torch, peers: others }) => [
    `\`${name}\``,
    ...[ours, blas, [torch], ...peers.map((_, i) => [others[i]])].map((all) => show(all.map(middleOf))),
    ...[ours, blas].map((all) => ratio([speedOver(slowest(all), torch)])),
    ...rival ? [ratio([speedOver(slowest(ours), rival[1](others))])] : [],
  ]);
  return { head: head as string[], rows };
}

export function loadedTable(results: Result[]): Table {
  const rows = results.map(({ name, ours, loaded }) => [
    `\`${name}\``,
    ...[loaded, ours].map((all) => show(all.map(middleOf))),
    ratio(loaded.map((times, runtime) => speedOver(times, ours[runtime]))),
  ]);
  return { head: ["Milliseconds", "From ONNX", "As layers", "Against layers"], rows };
}

export function productsTable(results: Result[]): Table {
  const rows = results.map(({ name, ours, blas }) => {
    const { m, k, n } = sizes[name as "matmul"];
    return [
      `\`${name}\``,
      ...[ours, blas].map((all) => show(all.map((times) => 2 * m * k * n / middleOf(times) / 1e6))),
    ];
  });
  return { head: ["Product (GFLOP/s)", "Fluxion", "With BLAS"], rows };
}
