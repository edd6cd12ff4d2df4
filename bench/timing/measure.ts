// The timing method that every JavaScript contender shares.
import { readFileSync } from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";

const WARM_UP_MS = 1500;
const MEASURE_MS = 700;
const TURN_MS = 60;
const COMPILING_MS = 400;
const REST_MS = 20;
const MAX_REST_MS = 2000;
const QUICK_MS = 50;
const VERY_QUICK_MS = 12;
const MOSTLY_JAVASCRIPT_MS = 2;
const CALLS_TO_COMPILE = 1000;
const MIN_SAMPLES = 5;

export type Step = () => unknown;

async function sample(step: Step, milliseconds: number, least: number): Promise<number> {
  const times: number[] = [];
  const end = performance.now() + milliseconds;
  while (times.length < least || performance.now() < end) {
    const start = performance.now();
    const result = step();
    if (result instanceof Promise) await result;
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[times.length >> 1];
}

/** The median milliseconds of one call of `step`, after warming up. A step that returns a promise is awaited. */
export async function median(step: Step, patience = 1): Promise<number> {
  await sample(step, patience * WARM_UP_MS, 2);
  return await sample(step, patience * MEASURE_MS, MIN_SAMPLES);
}

/** Thread pools spin for a while after their work, which would slow whoever is next. */
async function cameToRest(): Promise<void> {
  for (let waited = 0; waited < MAX_REST_MS; waited += REST_MS) {
    const before = process.cpuUsage();
    await new Promise((resolve) => setTimeout(resolve, REST_MS));
    const { user, system } = process.cpuUsage(before);
    if ((user + system) / 1000 < REST_MS / 4) return;
  }
}

async function untilCompiled(step: Step): Promise<void> {
  if (await sample(step, COMPILING_MS, 1) < MOSTLY_JAVASCRIPT_MS) await sample(step, 0, CALLS_TO_COMPILE);
}

/** Does some work, and gives the milliseconds of one step. */
export type Turn = () => Promise<number>;

/**
 * A short turn, which gives its median. A quick step feels the wait, as caches go cold and Bun gives its heap back, so it
 * runs for twice as long and the second half counts. One that is mostly JavaScript also takes many calls to be compiled
 * in full, and gets those as soon as it proves quick.
 */
export function shortTurn(step: Step): Turn {
  let isCompiled = false;
  return async () => {
    const milliseconds = await sample(step, TURN_MS, 1);
    if (!isCompiled && milliseconds < VERY_QUICK_MS) {
      await untilCompiled(step);
      isCompiled = true;
    }
    return milliseconds < QUICK_MS ? await sample(step, TURN_MS, 1) : milliseconds;
  };
}

/** A turn of `count` steps, which gives their mean. It is for work that changes with each, as a growing text does. */
export function countedTurn(step: Step, count: number): Turn {
  return async () => {
    const start = performance.now();
    for (let i = 0; i < count; i++) await step();
    return (performance.now() - start) / count;
  };
}

/** The most that this process has had resident. On Linux, `maxRSS` would count its parent's too. */
export function peakMegabytes(): number {
  if (process.platform !== "linux") return process.resourceUsage().maxRSS / 1024;
  return Number(readFileSync("/proc/self/status", "utf8").match(/VmHWM:\s*(\d+)/)![1]) / 1024;
}

/** What a contender prints after each turn. */
export interface Reply {
  milliseconds: number;
  /** How many it kept busy. */
  cores?: number;
  megabytes?: number;
}

/**
 * Says what is running. Then each line that arrives names a task, and gets a turn at it, so that contenders alternate.
 * If the work is in another process, this one's cores and memory say nothing.
 */
export async function takeTurns(
  description: string,
  prepare: (task: string) => Turn | Promise<Turn>,
  { isWorkElsewhere = false } = {},
): Promise<never> {
  const turns = new Map<string, Turn>();
  console.log(JSON.stringify(description));
  for await (const task of createInterface({ input: process.stdin })) {
    if (!turns.has(task)) turns.set(task, await prepare(task));
    const [start, before] = [performance.now(), process.cpuUsage()];
    const milliseconds = await turns.get(task)!();
    const { user, system } = process.cpuUsage(before);
    const cores = (user + system) / 1000 / (performance.now() - start);
    await cameToRest();
    const reply: Reply = isWorkElsewhere ? { milliseconds } : { milliseconds, cores, megabytes: peakMegabytes() };
    console.log(JSON.stringify(reply));
  }
  // Some peers leave workers running.
  return process.exit(0);
}

export const RUNTIME: string = "bun" in process.versions
  ? `Bun ${process.versions.bun}`
  : `Deno ${process.versions.deno}`;

/** How many times as long the first takes as the second, when they take turns. */
export async function timesAsLong(first: () => unknown, second: () => unknown): Promise<string> {
  const ratios = [];
  for (let round = 0; round < 7; round++) ratios.push(await median(first, 0.1) / await median(second, 0.1));
  return ratios.sort((a, b) => a - b)[3].toFixed(2);
}
