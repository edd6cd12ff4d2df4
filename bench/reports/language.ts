// Measures a language model's writing, reading and LoRA step, beside transformers, PEFT and llama.cpp.
import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { answerOf, type Command, type Contender, each, PEERS, RUNTIMES, withContenders } from "../timing/contenders.ts";
import { noteAbsent } from "../timing/findings.ts";
import { pythonWith } from "../timing/pytorch.ts";
import { allAt, at, type Entrant, fastest, inTurns, middleOf, slowest, speedOver } from "../timing/turns.ts";
import { withTemporaryFolder, writeLlama } from "../workloads/checkpoints.ts";
import sizes from "../workloads/pretrained_sizes.json" with { type: "json" };
import type { Served } from "../workloads/serving.ts";
import { ratio, show, type Tables } from "./format.ts";
import { inFluxion, inTransformers, label, type Size, sizeOf } from "./pretrained.ts";

const WEIGHTS = ["float32", "8 bits", "4 bits"];
const TASKS = ["write", "write/long", "read"];
/** Each turn makes thousands of calls, so one is enough to compile them. */
const LONG_TURNS = { warmUpRounds: 1 };
/** The tokens that a server reads and writes for each request, and its count of requests. */
const REQUESTS = [128, 32, 2];
/** LLAMA_CPP names the folder of its programs, if that is not on the PATH. */
const LLAMA_PREFIX = process.env.LLAMA_CPP ? `${process.env.LLAMA_CPP}/` : "";

const peaks = (contenders: Contender[]) => show(contenders.map(({ megabytes }) => megabytes));

/** With every matrix in the format, as in Fluxion. */
function inLlamaCpp(folder: string, size: Size): Record<"Q8_0" | "Q4_0", Command[]> {
  const isInstalled = spawnSync(`${LLAMA_PREFIX}llama-bench`, ["--help"]).status === 0;
  if (!isInstalled) noteAbsent("llama.cpp", "put llama-bench on the PATH, or name its folder in LLAMA_CPP");
  const [python] = isInstalled ? pythonWith("gguf") : [];
  if (!python) return { Q8_0: [], Q4_0: [] };
  execFileSync(python[0], [...python.slice(1), "to_gguf.py", folder], { cwd: PEERS });
  const inFormat = (format: string) => {
    const file = join(folder, `${format}.gguf`);
    execFileSync(`${LLAMA_PREFIX}llama-quantize`, ["--pure", join(folder, "model.gguf"), file, format], {
      stdio: "pipe",
    });
    return [[...Object.values(RUNTIMES)[0], "llama_cpp.ts", LLAMA_PREFIX, file, size]];
  };
  return { Q8_0: inFormat("Q8_0"), Q4_0: inFormat("Q4_0") };
}

async function writeAndRead(folder: string, size: Size) {
  const commands: Record<string, Command[]> = {
    "float32": inFluxion("language", folder, size, "float32"),
    "8 bits": inFluxion("language", folder, size, "8"),
    "4 bits": inFluxion("language", folder, size, "4"),
    "transformers": inTransformers("language", folder, size),
    ...inLlamaCpp(folder, size),
  };
  return await withContenders(commands, async (running) => {
    const groups: Record<string, Entrant[]> = {};
    for (const task of TASKS) {
      for (const [group, contenders] of Object.entries(running)) {
        // llama.cpp's benchmark would read the long prompt again for every turn.
        groups[`${task} ${group}`] = task === "write/long" && group.startsWith("Q") ? [] : at(task, contenders);
      }
    }
    const times = await inTurns(groups, LONG_TURNS);
    const timesOf = (task: string, group?: string) => times[`${task} ${group}`] ?? [];

    const speeds = TASKS.flatMap((task) =>
      WEIGHTS.map((weights) => {
        const ours = timesOf(task, weights);
        const format = { "8 bits": "Q8_0", "4 bits": "Q4_0" }[weights];
        const peers = [timesOf(task, "transformers"), timesOf(task, format)].map(fastest);
        const milliseconds = [ours.map(middleOf), ...peers.map(middleOf)].map(show);
        return [
          label(task, size),
          weights,
          ...milliseconds,
          ...peers.map((peer) => ratio([speedOver(slowest(ours), peer)])),
        ];
      })
    );
    const slowing = [...WEIGHTS, "transformers"].map((group) =>
      ratio(timesOf("write", group).map((short, i) => speedOver(short, timesOf("write/long", group)[i])))
    );
    const memory = [...WEIGHTS, "transformers"].map((group) => peaks(running[group]));
    return { speeds, slowing: [label("write/long", size), ...slowing], memory: [label("write/long", size), ...memory] };
  });
}

/** In a process that does nothing else. */
function servingPeaks(folder: string, size: Size): string[] {
  const serve = (runtime: Command) =>
    answerOf<Served>([...runtime, "../workloads/serving.ts", folder, ...[8, ...REQUESTS].map(String)]);
  return [label("serve", size), show(NaN), show(each(serve).map(({ megabytes }) => megabytes)), show(NaN), show(NaN)];
}

function loraStep(folder: string, size: Size): Promise<string[]> {
  const commands = {
    ours: inFluxion("lora", folder, size, "float32"),
    peft: inTransformers("lora", folder, size),
    blas: inFluxion("lora", folder, size, "blas"),
  };
  return withContenders(commands, async (running) => {
    const { ours, blas, peft } = await inTurns(allAt("step", running), LONG_TURNS);
    return [
      label("lora", size),
      ...[ours, blas, [fastest(peft)]].map((all) => show(all.map(middleOf))),
      ...[ours, blas].map((all) => ratio([speedOver(slowest(all), fastest(peft))])),
      ...[running.ours, running.peft].map(peaks),
    ];
  });
}

async function withEachModel<T>(names: string[], measure: (folder: string, size: Size) => Promise<T>): Promise<T[]> {
  const results = [];
  for (const name of names) {
    console.error(`Measuring ${name}`);
    const size = sizeOf(name);
    results.push(
      await withTemporaryFolder((folder) => {
        writeLlama(folder, sizes.language[size].shape);
        return measure(folder, size);
      }),
    );
  }
  return results;
}

export async function measureLanguage(names: string[]): Promise<Tables> {
  const results = await withEachModel(names, async (folder, size) => {
    const serving = servingPeaks(folder, size);
    return { serving, ...await writeAndRead(folder, size) };
  });
  const peers = ["transformers", "llama.cpp"];
  return {
    language: {
      head: ["Milliseconds", "Weights", "Fluxion", ...peers, ...peers.map((peer) => `Against ${peer}`)],
      rows: results.flatMap(({ speeds }) => speeds),
    },
    slowing: { head: ["Time over `write`'s", ...WEIGHTS, "transformers"], rows: results.map(({ slowing }) => slowing) },
    languageMemory: {
      head: ["Peak MB", ...WEIGHTS, "transformers"],
      rows: results.flatMap(({ serving, memory }) => [serving, memory]),
    },
  };
}

export async function measureLora(names: string[]): Promise<Tables> {
  const head = ["Milliseconds", "Fluxion", "With BLAS", "PEFT", "Against PEFT", "With BLAS", "Peak MB", "PEFT's"];
  return { lora: { head, rows: await withEachModel(names, loraStep) } };
}
