// The timing method that every JavaScript contender shares.
import process from "node:process";
import sizes from "./sizes.json" with { type: "json" };

const WARM_UP_MS = 2000;
const MEASURE_MS = 1000;
const MIN_SAMPLES = 5;

export type Step = () => unknown;

/** The median milliseconds of one call of `step`, after warming up. A step that returns a promise is awaited. */
export async function median(step: Step): Promise<number> {
  const sample = async (milliseconds: number, least: number) => {
    const times: number[] = [], end = performance.now() + milliseconds;
    while (times.length < least || performance.now() < end) {
      const start = performance.now(), result = step();
      if (result instanceof Promise) await result;
      times.push(performance.now() - start);
    }
    return times.sort((a, b) => a - b)[times.length >> 1];
  };
  await sample(WARM_UP_MS, 2);
  return await sample(MEASURE_MS, MIN_SAMPLES);
}

/**
 * Times the workloads named on the command line, and prints a line of JSON for each. A name is a kind of work,
 * perhaps followed by a slash and a variant; `builders` makes a step for each kind from its entry in sizes.json.
 */
export async function report(builders: Record<string, (size: never) => Step | Promise<Step>>): Promise<never> {
  for (const name of process.argv.slice(2)) {
    try {
      const step = await builders[name.split("/")[0]](sizes[name as keyof typeof sizes] as never);
      console.log(JSON.stringify({ name, ms: await median(step) }));
    } catch (error) {
      console.log(JSON.stringify({ name, error: String(error) }));
    }
  }
  // Some peers leave workers running.
  process.exit(0);
}
