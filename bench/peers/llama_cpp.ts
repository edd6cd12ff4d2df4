// Takes turns at writing and reading in llama.cpp, by its own benchmark: `llama_cpp.ts <programs' prefix> <file> <size>`.
import { execFileSync, spawnSync } from "node:child_process";
import { availableParallelism } from "node:os";
import process from "node:process";
import { takeTurns } from "../timing/measure.ts";
import sizes from "../workloads/pretrained_sizes.json" with { type: "json" };

const [prefix, file, size] = process.argv.slice(2);
const common = ["--model", file, "--threads", String(availableParallelism())];

/** With no text, this program prints what it runs on and stops, sometimes before its log is written. */
function systemInfo(tries = 5) {
  const { stderr } = spawnSync(`${prefix}llama-perplexity`, [...common, "--no-warmup"], { encoding: "utf8" });
  const found = stderr?.match(/system_info: n_threads = (\d+)(.*)/);
  if (!found && tries === 1) throw new Error(`llama-perplexity printed no system_info: ${stderr}`);
  return found ?? systemInfo(tries - 1);
}

/** A build for any x86 processor may leave out the kernels that llama.cpp is known for. */
function describe() {
  const [, threads, rest] = systemInfo();
  const features = Array.from(rest.matchAll(/(\w+) = 1 \|/g), ([, name]) => name);
  const isTuned = features.includes("AVX2") || features.includes("NEON");
  return `llama.cpp, ${isTuned ? "" : "HELD BACK by a build without AVX2, "}with ${
    features.join(", ")
  }; threads: ${threads}`;
}

/** The mean milliseconds of the one test that these settings make. */
function run(settings) {
  const options = Object.entries({ ...settings, "flash-attn": 1, repetitions: 1, output: "json" });
  const args = [...common, ...options.flatMap(([name, value]) => [`--${name}`, String(value)])];
  return JSON.parse(execFileSync(`${prefix}llama-bench`, args, { encoding: "utf8", stdio: "pipe" }))[0].avg_ns / 1e6;
}

await takeTurns(describe(), (task) => {
  const length = sizes.language[size].prompts[task];
  const count = sizes.tokensPerTurn;
  if (task === "read") return () => run({ "n-prompt": length, "n-gen": 0 });
  return () => run({ "n-prompt": 0, "n-depth": length, "n-gen": count }) / count;
}, { isWorkElsewhere: true });
