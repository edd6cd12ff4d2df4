// The timing method that every JavaScript contender shares.
import process from "node:process";

const WARM_UP_MS = 1500;
const MEASURE_MS = 700;
const TURN_MS = 200;
const REST_MS = 20;
const MAX_REST_MS = 2000;
const QUICK_MS = 50;
const VERY_QUICK_MS = 12;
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

/**
 * Takes a short turn whenever a line arrives, and prints its median, so that contenders can alternate. A quick step feels
 * the wait, as caches go cold and Bun gives its heap back, so it has two turns and the second counts. One that is mostly
 * JavaScript also takes a thousand calls to be compiled in full, and gets those early on.
 */
export async function takeTurns(step: Step, lines: AsyncIterable<unknown>): Promise<void> {
  let turns = 0;
  for await (const _ of lines) {
    let milliseconds = await sample(step, TURN_MS, 1);
    if (turns++ === 1 && milliseconds < VERY_QUICK_MS) await sample(step, 0, 1000);
    if (milliseconds < QUICK_MS) milliseconds = await sample(step, TURN_MS, 1);
    await cameToRest();
    console.log(milliseconds);
  }
}

/** How many times as long the first takes as the second, when they take turns. */
export async function timesAsLong(first: () => unknown, second: () => unknown): Promise<string> {
  const ratios = [];
  for (let round = 0; round < 7; round++) ratios.push(await median(first, 0.1) / await median(second, 0.1));
  return ratios.sort((a, b) => a - b)[3].toFixed(2);
}
