// Runs each workload in Fluxion and its peers, each in a process of its own, and prints the ratios.
// Name workloads on the command line to run only those.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { runtimes } from "../tools/runtimes.ts";
import sizes from "./sizes.json" with { type: "json" };

/** Contenders take turns, and each keeps its best median, so that a noisy moment favours nobody. */
const ROUNDS = Number(process.env.ROUNDS ?? 3);

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sizes);
if (!existsSync("bench/peers/node_modules")) {
  execFileSync("npm", ["ci", "--ignore-scripts"], { cwd: "bench/peers", stdio: ["ignore", "ignore", "inherit"] });
}

/** Milliseconds, or NaN if the contender cannot run the workload. */
function measure([command, ...args]: string[], script: string, name: string): number {
  const cwd = script.startsWith("peers/") ? "bench/peers" : "bench";
  const output = execFileSync(command, [...args, script.replace("peers/", ""), name], { cwd, encoding: "utf8" });
  const { ms, error } = JSON.parse(output.trim().split("\n").at(-1)!);
  if (error) console.error(`${script} cannot run ${name}: ${error.slice(0, 100)}`);
  return ms ?? NaN;
}

const best = (times: number[]) => Math.min(...times.filter(Number.isFinite));
const show = (ms: number) => Number.isFinite(ms) ? ms.toPrecision(3) : "-";
const commands = runtimes();

console.log(
  `| ms | ${
    Object.keys(commands).map((runtime) => `Fluxion, ${runtime}`).join(" | ")
  } | TensorFlow.js | jax-js | speed-up |`,
);
for (const name of names) {
  const scripts = ["fluxion.ts", "peers/tfjs.ts", "peers/jax.ts"], runtimeCommands = Object.values(commands);
  const rounds = Array.from(
    { length: ROUNDS },
    () => scripts.map((script) => runtimeCommands.map((command) => measure(command, script, name))),
  );
  const [ours, ...others] = scripts.map((_, i) =>
    runtimeCommands.map((_, j) => best(rounds.map((round) => round[i][j])))
  );
  const peers = others.map(best);
  const ratios = ours.map((ms) => `${(best(peers) / ms).toFixed(1)}×`).join(", ");
  console.log(`| ${name} | ${[...ours, ...peers].map(show).join(" | ")} | ${ratios} |`);
}
