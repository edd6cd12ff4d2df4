// Starts each contender in a process of its own.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { runtimes } from "../../tools/runtimes.ts";

export const PEERS = "bench/peers";
export const RUNTIMES: Record<string, string[]> = runtimes();

export function installPeers(): void {
  if (!existsSync(`${PEERS}/node_modules`)) {
    execFileSync("npm", ["ci", "--ignore-scripts"], { cwd: PEERS, stdio: ["ignore", "ignore", "inherit"] });
  }
}

/** The JSON on the last line that a command prints. It runs beside the peers. */
export function answerOf<T>([command, ...args]: string[], threads?: number): T {
  const env = { ...process.env, ...threads && { THREADS: String(threads), OMP_NUM_THREADS: String(threads) } };
  return JSON.parse(execFileSync(command, args, { cwd: PEERS, env, encoding: "utf8" }).trim().split("\n").at(-1)!);
}

/** One thing for each runtime, from the command that runs a script in it. */
export function each<T>(make: (runtime: string[]) => T): T[] {
  return Object.values(RUNTIMES).map(make);
}
