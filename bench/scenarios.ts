// What a single step does not show: threads, starting up, and whole epochs.
import { execFileSync, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { answerOf, RUNTIMES } from "./contenders.ts";
import { TORCH } from "./pytorch.ts";
import { bestOf, each, ratio, show, table } from "./report.ts";

/** Calls `measure` while another process keeps a core busy. */
function besideBusyCore(measure: () => number): number {
  const [command, ...args] = Object.values(RUNTIMES)[0];
  const spinner = spawn(command, [...args, "bench/busy.ts"], { stdio: "ignore" });
  try {
    return measure();
  } finally {
    spinner.kill();
  }
}

export function threadTable(): string {
  const rows = ["tiny", "mlp", "cnn", "matmul"].map((name) => {
    const on = (threads: number) =>
      each((runtime) => () => answerOf<{ ms: number }>([...runtime, "run.ts", "fluxion", name], threads).ms);
    const [one, two, crowded] = bestOf([on(1), on(2), on(2).map((measure) => () => besideBusyCore(measure))]);
    return [
      `\`${name}\``,
      show(one),
      ratio(one.map((ms, i) => ms / two[i])),
      ratio(one.map((ms, i) => ms / crowded[i])),
    ];
  });
  const idle = each((runtime) => answerOf<number>([...runtime, "../idle.ts"]));
  return `${table(["Threads", "One (ms)", "Speed of two", "Of two, with the other core busy"], rows)}

With its workers started and nothing to do, a process uses ${show(idle)} ms of CPU a second.`;
}

export function startUpTable(): string {
  execFileSync(RUNTIMES.Deno[0], ["task", "bundle"], { stdio: "ignore" });
  const started = (library: string) =>
    each((runtime) => () => {
      const start = performance.now();
      answerOf([...runtime, `start_${library}.ts`]);
      return performance.now() - start;
    });
  const [ours, jax] = bestOf([started("fluxion"), started("jax")], 10);
  return table(["Milliseconds", "Fluxion", "jax-js"], [["Process start to first prediction", show(ours), show(jax)]]);
}

export function epochTable(torchThreads: number[]): string {
  if (!existsSync("/usr/share/datasets/fashion-mnist")) return "No epochs: install Debian's dataset-fashion-mnist.";
  type Run = { seconds: number[]; megabytes: number };
  const rows = ["mlp", "cnn"].map((name) => {
    const runs = each((runtime) => answerOf<Run>([...runtime, "../fashion.ts", name, "5"]));
    const torch = Math.min(
      ...torchThreads.map((threads) => answerOf<number>([...TORCH, "../fashion.py", name], threads)),
    );
    const epoch = (i: number) => runs.map(({ seconds }) => seconds[i]);
    const figures = [show(epoch(0)), show(torch), ratio(epoch(0).map((seconds) => torch / seconds))];
    return [`\`${name}\``, ...figures, show(epoch(1)), show(epoch(4)), show(runs.map(({ megabytes }) => megabytes))];
  });
  const head = [
    "Fashion-MNIST (s)",
    "Loading and epoch 1",
    "PyTorch",
    "Against PyTorch",
    "Epoch 2",
    "Epoch 5",
    "Peak MB",
  ];
  return table(head, rows);
}
