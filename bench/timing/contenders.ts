// Starts each contender in a process of its own.
import { execFileSync, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import { runtimes } from "../../tools/runtimes.ts";
import { noteCores, notePeer } from "./findings.ts";
import type { Reply } from "./measure.ts";

export type Command = string[];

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
  return JSON.parse(
    execFileSync(command, args, { cwd: PEERS, env, encoding: "utf8", stdio: "pipe" }).trim().split("\n").at(-1)!,
  );
}

/** One thing for each runtime, from the command that runs a script in it. */
export function each<T>(make: (runtime: string[]) => T): T[] {
  return Object.values(RUNTIMES).map(make);
}

/** A process that takes turns, as `takeTurns` in measure.ts describes. If it fails, that is said, and its times are NaN. */
export class Contender {
  description = "";
  /** Its peak memory so far. */
  megabytes = NaN;
  readonly ready: Promise<void>;
  readonly #child;
  readonly #lines: AsyncIterator<string>;
  #errors = "";
  #hasFailed = false;

  constructor(private readonly command: Command) {
    this.#child = spawn(command[0], command.slice(1), { cwd: PEERS });
    this.#child.stdin.on("error", () => {});
    this.#child.stderr.on("data", (text) => this.#errors += text);
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.ready = this.#read<string>().then((description) => {
      if (description) notePeer(this.description = description);
    });
  }

  async #read<T>(): Promise<T | undefined> {
    const { value, done } = await this.#lines.next();
    if (!done) return JSON.parse(value);
    if (!this.#hasFailed) console.error(`FAILED: ${this.command.join(" ")}\n${this.#errors.slice(-800)}`);
    this.#hasFailed = true;
  }

  async turn(task: string): Promise<number> {
    await this.ready;
    this.#child.stdin.write(`${task}\n`);
    const { milliseconds = NaN, megabytes = NaN, cores } = await this.#read<Reply>() ?? {};
    this.megabytes = megabytes;
    if (cores) noteCores(this.description, cores);
    return milliseconds;
  }

  stop(): void {
    this.#child.kill();
  }
}

export function mapGroups<Group extends string, From, To>(
  groups: Record<Group, From[]>,
  change: (member: From) => To,
): Record<Group, To[]> {
  const entries = Object.entries<From[]>(groups).map(([group, members]) => [group, members.map(change)]);
  return Object.fromEntries(entries);
}

/** Starts each group's commands, and calls `use` once all are ready. */
export async function withContenders<Group extends string, T>(
  commands: Record<Group, Command[]>,
  use: (running: Record<Group, Contender[]>) => Promise<T>,
): Promise<T> {
  const running = mapGroups(commands, (command) => new Contender(command));
  const all = Object.values<Contender[]>(running).flat();
  try {
    await Promise.all(all.map(({ ready }) => ready));
    return await use(running);
  } finally {
    for (const contender of all) contender.stop();
  }
}
