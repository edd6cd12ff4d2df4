// The queue of kernel jobs. Within a batch, JavaScript runs ahead of the kernels: workers start on them meanwhile,
// and neither keeps pushing the other out of the caches. Jobs run in order, so a block of the heap may be reused
// as soon as it is freed. Only JavaScript's own reads and writes of the heap have to wait.
import { fail } from "../../errors.ts";
import { noteWait } from "./crowding.ts";
import { engine } from "./engine.ts";
import { Fault, JOBS, JOBS_END, type Kernel } from "./protocol.ts";

/** A kernel, and then its arguments. jobs.generated.ts makes them. */
export type Job = [kernel: Kernel, ...words: number[]];

const HEADER_WORDS = 3;
const CAPACITY = (JOBS_END - JOBS) / 4;
export const MAX_ARGUMENTS = CAPACITY - HEADER_WORDS;

/** The jobs since the queue was last seen empty: the operation of each, their words, and the greatest cost. */
const operations: number[] = [];
let used = 0;
let longestJob = 0;
let batching = false;

/** Counts the backend's operations, each of which may launch several jobs. */
export let operation = 0;

export function nextOperation(): void {
  operation++;
}

export function isBatching(): boolean {
  return batching;
}

export function hasJobs(): boolean {
  return used > 0;
}

/** Runs a job after those before it. With `alone`, it is kept from the workers if that needs no wait. */
export function enqueue(
  job: Job,
  units: number,
  unitsPerTile: number,
  cost: number,
  alone: boolean,
): void {
  if (used + job.length > MAX_ARGUMENTS) finishJobs();
  const { words, exports } = engine();
  const start = used;
  const end = start + HEADER_WORDS + job.length;
  words[start] = units;
  words[start + 1] = unitsPerTile;
  words[start + 2] = JOBS + 4 * end;
  for (let i = 0; i < job.length; i++) words[start + HEADER_WORDS + i] = job[i];
  if (alone && start === 0) {
    exports.runAlone(JOBS);
    return throwFault();
  }
  used = end;
  operations.push(operation);
  longestJob = Math.max(longestJob, cost);
  exports.submit(JOBS + 4 * start);
  if (!batching) finishJobs();
}

/** Joins the workers until the jobs of every operation up to `last` are done. */
export function finishJobs(last = operation): void {
  if (used === 0 || last < operations[0]) return;
  const { exports } = engine();
  const left = operations.length - 1 - operations.findLastIndex((of) => of <= last);
  for (;;) {
    try {
      if (exports.help(left)) break;
      const since = performance.now();
      while (!exports.awaitProgress(left));
      noteWait(performance.now() - since, longestJob / 1e6);
    } catch {
      exports.abandonTile();
    }
  }
  if (left === 0) operations.length = used = longestJob = 0;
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
