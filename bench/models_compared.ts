// Measures whole workloads in Fluxion, with and without BLAS, and in its peers.

import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { answerOf } from "./contenders.ts";
import fullSizes from "./full_sizes.json" with { type: "json" };
import { TORCH, UNPINNED } from "./pytorch.ts";
import { each, ratio, show, table } from "./report.ts";
import { fastest, inTurns, middleOf, slowest, speedOver, type Times } from "./turns.ts";

/** Fluxion is on each runtime, and each peer at its best. */
export interface Result {
  name: string;
  ours: Times[];
  blas: Times[];
  torch: Times;
  peers: Times[];
}

export const isFullSize = (name: string): boolean => name in fullSizes;
export const isPrediction = (name: string): boolean => isFullSize(name) && "predicts" in fullSizes[name as "resnet"];

const inJavaScript = (contender: string, name: string) =>
  each((runtime) => [...UNPINNED, ...runtime, "run.ts", contender, name]);

export function inOnnxRuntime(exported: object): string[][][] {
  const commands = (build: string) =>
    each((runtime) => [...runtime, "onnx_runtime.ts", build, JSON.stringify(exported)]);
  return [commands("web"), commands("node").slice(-1)];
}

function peersOf(name: string, folder: string): string[][][] {
  if (isPrediction(name)) return inOnnxRuntime(answerOf([...TORCH, "../export.py", name, join(folder, "model.onnx")]));
  return isFullSize(name) || name.startsWith("matmul/") ? [] : ["tfjs", "jax"].map((peer) => inJavaScript(peer, name));
}

export async function measure(name: string): Promise<Result> {
  console.error(`Measuring ${name}`);
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  const [first = [], second = []] = peersOf(name, folder);
  const threads = isFullSize(name) ? [cpus().length] : [1, cpus().length];
  const { ours, blas, torch, ...peers } = await inTurns({
    ours: inJavaScript("fluxion", name),
    torch: threads.map((
      count,
    ) => ["env", `THREADS=${count}`, `OMP_NUM_THREADS=${count}`, ...TORCH, "../pytorch.py", name]),
    blas: inJavaScript("fluxion+blas", name),
    first,
    second,
  });
  rmSync(folder, { recursive: true });
  return { name, ours, blas, torch: fastest(torch), peers: Object.values(peers).map(fastest) };
}

/** `peers` names the columns of `Result.peers`, and `rival` picks the one that Fluxion is compared with. */
export function resultsTable(
  results: Result[],
  peers: string[] = [],
  rival?: [string, (peers: Times[]) => Times],
): string {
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
  return table(head as string[], rows);
}
