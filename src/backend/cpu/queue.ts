// The queue of kernel jobs. Within a batch, JavaScript runs ahead of the kernels: workers start on them meanwhile,
// and neither keeps pushing the other out of the caches. Jobs run in order, so a block of the heap may be reused
// as soon as it is freed. Only JavaScript's own reads and writes of the heap have to wait.
import { fail } from "../../errors.ts";
import { noteWait } from "./crowding.ts";
import { engine } from "./engine.ts";
import { Fault, JOBS, JOBS_END, type Kernel } from "./protocol.ts";

const HEADER_WORDS = 4;
const CAPACITY = (JOBS_END - JOBS) / 4;
export const MAX_ARGUMENTS = CAPACITY - HEADER_WORDS;

/** The words that unfinished jobs may be using. */
let used = 0;
/** Of those jobs, in nanoseconds. */
let longestJob = 0;
let batching = false;

export function hasJobs(): boolean {
  return used > 0;
}

/** Runs a job after those before it. With `alone`, it is kept from the workers if that needs no wait. */
export function enqueue(
  kernel: Kernel,
  values: readonly number[],
  units: number,
  unitsPerTile: number,
  cost: number,
  alone: boolean,
): void {
  if (used + values.length > MAX_ARGUMENTS) finishJobs();
  const { words, exports } = engine(), start = used, end = start + HEADER_WORDS + values.length;
  words[start] = kernel;
  words[start + 1] = units;
  words[start + 2] = unitsPerTile;
  words[start + 3] = JOBS + 4 * end;
  for (let i = 0; i < values.length; i++) words[start + HEADER_WORDS + i] = values[i];
  if (alone && start === 0) {
    exports.runAlone(JOBS);
    return throwFault();
  }
  used = end;
  longestJob = Math.max(longestJob, cost);
  exports.submit(JOBS + 4 * start);
  if (!batching) finishJobs();
}

/** Joins the workers until every job is done. */
export function finishJobs(): void {
  if (used === 0) return;
  const { exports } = engine();
  for (;;) {
    try {
      if (exports.help()) break;
      const since = performance.now();
      while (!exports.awaitProgress());
      noteWait(performance.now() - since, longestJob / 1e6);
    } catch {
      exports.abandonTile();
    }
  }
  used = longestJob = 0;
  throwFault();
}

function throwFault(): void {
  const fault = engine().exports.takeFault();
  if (fault === Fault.overflow) fail("sum", 'the total does not fit in int32; use .cast("float64") first');
  if (fault === Fault.trap) throw new Error("A CPU kernel failed, which is a bug in Fluxion");
}

/** Calls `fn`, whose kernels need only have finished by the time this returns. */
export function inBatch<T>(fn: () => T): T {
  if (batching) return fn();
  batching = true;
  try {
    return fn();
  } finally {
    batching = false;
    finishJobs();
  }
}
