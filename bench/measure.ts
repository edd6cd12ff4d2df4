// The timing method that every JavaScript contender shares.
const WARM_UP_MS = 1500;
const MEASURE_MS = 700;
const TURN_MS = 200;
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
/** Takes a short turn whenever a line arrives, and prints its median, so that contenders can alternate. */
export async function takeTurns(step: Step, lines: AsyncIterable<unknown>): Promise<void> {
  for await (const _ of lines) console.log(await sample(step, TURN_MS, 1));
}
