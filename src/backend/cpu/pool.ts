// Runs kernels, on worker threads too when that pays. No result depends on how a job is cut into tiles.
import { isCrowded } from "./crowding.ts";
import { engine } from "./engine.ts";
import { reserveOrFail } from "./heap.ts";
import { MAX_TILES, SCRATCH_BYTES } from "./protocol.ts";
import { enqueue, finishJobs, type Job } from "./queue.ts";
import { availableCores, startWorker } from "./worker.ts";

// Costs are rough nanoseconds on one core.
/** Below this, handing over a job and its cache lines costs more than a second core saves. */
const SHARE_COST = 12_000;
/** A thread takes a chunk of a job for about this much of its share, and never more than `MAX_CHUNKS`. */
const CHUNK_COST = 20_000;
const MAX_CHUNKS = 5;
/** Starting the pool blocks for up to 100 ms, so it waits until twice as much shareable work has gone by. */
const START_COST = 200_000_000;
/** 128-bit kernels on shared memory gain little past this, and a container may report its host's cores. */
const DEFAULT_MAX_THREADS = 8;
export const MAX_THREADS = 64;

let threads: number | undefined;
let chosen = false;
let workers = 0;
let costUntilStart = START_COST;

export function threadCount(): number {
  return threads ??= Math.min(DEFAULT_MAX_THREADS, availableCores());
}

/** Whoever asks for threads gets them with the next shareable job. */
export function setThreadCount(count: number): void {
  threads = count;
  chosen = true;
  costUntilStart = 0;
  engine().exports.setThreads(count);
}

/** Leaves room for the other `processes` on these cores, unless the count has been chosen. */
export function shareCores(processes: number): void {
  if (chosen) return;
  threads = Math.max(1, Math.min(DEFAULT_MAX_THREADS, Math.floor(availableCores() / processes)));
  engine().exports.setThreads(threads);
}

function startWorkers(): void {
  const { module, memory, exports } = engine();
  // Their scratch may be memory that has been freed, but that queued jobs have yet to use.
  finishJobs();
  exports.setThreads(threadCount());
  while (workers + 1 < threadCount()) {
    const scratch = reserveOrFail(SCRATCH_BYTES).address;
    if (startWorker({ kernels: module, memory, scratch, id: workers + 1 })) workers++;
    else setThreadCount(workers + 1);
  }
}

/** How many threads a job of this cost is worth. */
export function threadsFor(cost: number): number {
  return cost < SHARE_COST ? 1 : Math.min(threadCount(), Math.ceil(cost / SHARE_COST * 2));
}

/** The most tiles that `threads` finish in so many chunks each, as a chunk is a part of what is left. */
function tilesFor(threads: number, chunks: number): number {
  let tiles = 0;
  for (let left = threads * chunks; left > 0; left--) tiles += Math.max(1, Math.floor(tiles / threads));
  return threads === 1 ? 1 : Math.min(MAX_TILES, tiles);
}

/**
 * Runs a job over its `units`, in ranges that start at a `multiple`. A kernel that pays to start a range limits their
 * number with `maxRanges`.
 */
export function launch(
  job: Job,
  units: number,
  cost: number,
  multiple = 1,
  maxRanges = Infinity,
): void {
  if (units === 0) return;
  const sharers = threadsFor(cost);
  const chunks = Math.min(MAX_CHUNKS, Math.ceil(cost / CHUNK_COST / sharers), Math.floor(maxRanges / sharers));
  const perTile = Math.ceil(units / tilesFor(sharers, Math.max(1, chunks)) / multiple) * multiple;
  if (perTile < units && workers + 1 < threadCount() && (costUntilStart -= cost) <= 0) startWorkers();
  enqueue(job, units, Math.min(units, perTile), cost, cost < SHARE_COST || isCrowded());
}
