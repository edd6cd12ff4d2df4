// What a single step does not show: threads, starting up, and whole epochs.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { answerOf, RUNTIMES } from "./contenders.ts";
import { TORCH } from "./pytorch.ts";
import { bestOf, each, ratio, show, table } from "./report.ts";
import { inTurns, middleOf, speedOver } from "./turns.ts";

/** Calls `measure` while another process keeps a core busy. */
async function besideBusyCore<T>(measure: () => Promise<T>): Promise<T> {
  const [command, ...args] = Object.values(RUNTIMES)[0];
  const spinner = spawn(command, [...args, "bench/busy.ts"], { stdio: "ignore" });
  try {
    return await measure();
  } finally {
    spinner.kill();
  }
}

export async function threadTable(): Promise<string> {
  const rows = [];
  for (const name of ["mlp", "cnn", "matmul"]) {
    const on = (threads: number) =>
      each((runtime) => ["env", `THREADS=${threads}`, ...runtime, "run.ts", "fluxion", name]);
    const race = () => inTurns({ one: on(1), two: on(2) });
    const races = [await race(), await besideBusyCore(race)];
    const speeds = races.map(({ one, two }) => ratio(two.map((times, i) => speedOver(times, one[i]))));
    rows.push([`\`${name}\``, show(races[0].one.map(middleOf)), ...speeds]);
  }
  const idle = each((runtime) => answerOf<number>([...runtime, "../idle.ts"]));
  return `${table(["Threads", "One (ms)", "Speed of two", "Of two, with the other core busy"], rows)}

With its workers started and nothing to do, a process uses ${show(idle)} ms of CPU a second.`;
}

export function startUpTable(): string {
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

export function memoryTable(): string {
  const work = {
    attention: "The gradient of causal attention over 8,192 tokens, with 8 heads of 64",
    layers: "A prediction through 40 convolutions whose outputs are 16 MB",
    blocks: "The same with each in a residual layer of the user's own",
  };
  const rows = Object.entries(work).map((
    [name, text],
  ) => [text, show(each((runtime) => answerOf<number>([...runtime, "memory.ts", name])))]);
  return table(["Peak memory of the process", "MB"], rows);
}
