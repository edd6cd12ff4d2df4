// What a single step does not show: threads, starting up, and whole epochs.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { cpus } from "node:os";
import { answerOf, each, RUNTIMES } from "../timing/contenders.ts";
import { describedTorches } from "../timing/pytorch.ts";
import { ratio, show, type Table } from "./format.ts";
import { bestOf, middleOf, race, speedOver } from "../timing/turns.ts";

/** Calls `measure` while another process keeps a core busy. */
async function besideBusyCore<T>(measure: () => Promise<T>): Promise<T> {
  const [command, ...args] = Object.values(RUNTIMES)[0];
  const spinner = spawn(command, [...args, "bench/workloads/busy.ts"], { stdio: "ignore" });
  try {
    return await measure();
  } finally {
    spinner.kill();
  }
}

export async function threadTable(): Promise<Table> {
  const rows = [];
  for (const name of ["mlp", "cnn", "matmul"]) {
    const on = (threads: number) => each((runtime) => ["env", `THREADS=${threads}`, ...runtime, "run.ts", "fluxion"]);
    const both = () => race(name, { one: on(1), two: on(2) });
    const races = [await both(), await besideBusyCore(both)];
    const speeds = races.map(({ one, two }) => ratio(two.map((times, i) => speedOver(times, one[i]))));
    rows.push([`\`${name}\``, show(races[0].one.map(middleOf)), ...speeds]);
  }
  return { head: ["Threads", "One (ms)", "Speed of two", "Of two, with the other core busy"], rows };
}

export function idleCost(): string {
  const idle = each((runtime) => answerOf<number>([...runtime, "../workloads/idle.ts"]));
  return `With its workers started and nothing to do, a process uses ${show(idle)} ms of CPU a second.`;
}

export function startUpTable(): Table {
  const started = (library: string) =>
    each((runtime) => () => {
      const start = performance.now();
      answerOf([...runtime, `start_${library}.ts`]);
      return performance.now() - start;
    });
  const [ours, jax] = bestOf([started("fluxion"), started("jax")], 10);
  return {
    head: ["Milliseconds", "Fluxion", "jax-js"],
    rows: [["Process start to first prediction", show(ours), show(jax)]],
  };
}

export async function epochTable(): Promise<Table | string> {
  if (!existsSync("/usr/share/datasets/fashion-mnist")) return "No epochs: install Debian's dataset-fashion-mnist.";
  const pythons = await describedTorches([1, cpus().length]);
  type Run = { seconds: number[]; megabytes: number };
  const rows = ["mlp", "cnn"].map((name) => {
    const runs = each((runtime) => answerOf<Run>([...runtime, "../workloads/fashion.ts", name, "5"]));
    const torch = Math.min(
      ...pythons.map((torch) => answerOf<number>([...torch, "pytorch/fashion.py", name])),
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
  return { head, rows };
}

export function memoryTable(): Table {
  const work = {
    attention: "The gradient of causal attention over 8,192 tokens, with 8 heads of 64",
    layers: "A prediction through 40 convolutions whose outputs are 16 MB",
    blocks: "The same with each in a residual layer of the user's own",
  };
  const rows = Object.entries(work).map((
    [name, text],
  ) => [text, show(each((runtime) => answerOf<number>([...runtime, "memory.ts", name])))]);
  return { head: ["Peak memory of the process", "MB"], rows };
}
