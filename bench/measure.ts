// The timing method that every JavaScript contender shares.
const WARM_UP_MS = 1500;
const MEASURE_MS = 700;
const MIN_SAMPLES = 5;

export type Step = () => unknown;

/** The median milliseconds of one call of `step`, after warming up. A step that returns a promise is awaited. */
export async function median(step: Step, patience = 1): Promise<number> {
  const sample = async (milliseconds: number, least: number) => {
    const times: number[] = [];
    const end = performance.now() + milliseconds;
    while (times.length < least || performance.now() < end) {
      const start = performance.now();
      const result = step();
      if (result instanceof Promise) await result;
      times.push(performance.now() - start);
    }
    return times.sort((a, b) => a - b)[times.length >> 1];
  };
  await sample(patience * WARM_UP_MS, 2);
  return await sample(patience * MEASURE_MS, MIN_SAMPLES);
}
