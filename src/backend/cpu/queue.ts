// The queue of kernel jobs. Within a batch, JavaScript runs ahead of the kernels: workers start on them meanwhile,
// and neither keeps pushing the other out of the caches. Jobs run in order, so a block of the heap may be reused
// as soon as it is freed. Only JavaScript's own reads and writes of the heap have to wait.
import { fail } from "../../errors.ts";
import { Contention } from "./contention.ts";
import { engine } from "./engine.ts";
import { Fault, JOBS, JOBS_END, type Kernel } from "./protocol.ts";

/** A kernel, and then its arguments. jobs.generated.ts makes them. */
export type Job = [kernel: Kernel, ...words: number[]];

const HEADER_WORDS = 3;
const CAPACITY = (JOBS_END - JOBS) / 4;
export const MAX_ARGUMENTS = CAPACITY - HEADER_WORDS;

function throwFault(): void {
  const fault = engine().exports.takeFault();
  if (fault === Fault.overflow) fail("sum", 'the total does not fit in int32; use .cast("float64") first');
  if (fault === Fault.trap) throw new Error("A CPU kernel failed, which is a bug in Fluxion");
}

class JobQueue {
  /** Counts the backend's operations, each of which may launch several jobs. */
  operation = 0;
  /** The jobs since the queue was last seen empty: the operation of each, their words, and the greatest cost. */
  readonly #operations: number[] = [];
  #used = 0;
  #longestJob = 0;
  #batching = false;
  readonly #contention = new Contention();

  get isBatching(): boolean {
    return this.#batching;
  }

  get hasJobs(): boolean {
    return this.#used > 0;
  }

  /** Runs a job after those before it. One that is not `worthSharing` is kept from the workers if that needs no wait. */
  add(job: Job, units: number, unitsPerTile: number, cost: number, worthSharing: boolean): void {
    if (this.#used + job.length > MAX_ARGUMENTS) this.finish();
    const { words, exports } = engine();
    const start = this.#used;
    const end = start + HEADER_WORDS + job.length;
    words[start] = units;
    words[start + 1] = unitsPerTile;
    words[start + 2] = JOBS + 4 * end;
    for (let i = 0; i < job.length; i++) words[start + HEADER_WORDS + i] = job[i];
    if (start === 0 && (!worthSharing || this.#contention.isContended)) {
      exports.runAlone(JOBS);
      return throwFault();
    }
    this.#used = end;
    this.#operations.push(this.operation);
    this.#longestJob = Math.max(this.#longestJob, cost);
    exports.submit(JOBS + 4 * start);
    if (!this.#batching) this.finish();
  }

  /** Joins the workers until the jobs of every operation up to `last` are done. */
  finish(last = this.operation): void {
    const operations = this.#operations;
    if (this.#used === 0 || last < operations[0]) return;
    const { exports } = engine();
    const left = operations.length - 1 - operations.findLastIndex((of) => of <= last);
    for (;;) {
      try {
        if (exports.help(left)) break;
        const since = performance.now();
        while (!exports.awaitProgress(left));
        this.#contention.noteWait(performance.now() - since, this.#longestJob / 1e6);
      } catch {
        exports.abandonTile();
      }
    }
    if (left === 0) operations.length = this.#used = this.#longestJob = 0;
    throwFault();
  }

  batch<T>(fn: () => T): T {
    if (this.#batching) return fn();
    this.#batching = true;
    try {
      return fn();
    } finally {
      this.#batching = false;
      this.finish();
    }
  }
}

export const queue = new JobQueue();

/** Calls `fn`, whose kernels need only have finished by the time this returns. */
export function inBatch<T>(fn: () => T): T {
  return queue.batch(fn);
}
