// Runs kernels, on worker threads too when that pays. No result depends on how a job is cut into tiles.
import { engine } from "./engine.ts";
import { heap } from "./heap.ts";
import { MAX_TILES, SCRATCH_BYTES } from "./protocol.ts";
import { type Job, queue } from "./queue.ts";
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

class ThreadPool {
  #threads: number | undefined;
  #isChosen = false;
  #workers = 0;
  #costUntilStart = START_COST;

  /** The caller's is one of them. */
  get threads(): number {
    return this.#threads ??= Math.min(DEFAULT_MAX_THREADS, availableCores());
  }

  /** Whoever asks for threads gets them with the next shareable job. */
  choose(threads: number): void {
    this.#threads = threads;
    this.#isChosen = true;
    this.#costUntilStart = 0;
    engine().exports.setThreads(threads);
  }

  /** Leaves room for the other `processes` on these cores, unless the count has been chosen. */
  shareCores(processes: number): void {
    if (this.#isChosen) return;
    this.#threads = Math.max(1, Math.min(DEFAULT_MAX_THREADS, Math.floor(availableCores() / processes)));
    engine().exports.setThreads(this.#threads);
  }

  /** Starts the workers once enough work that they could have shared has gone by. */
  noteShareable(cost: number): void {
    if (this.#workers + 1 >= this.threads) return;
    this.#costUntilStart -= cost;
    if (this.#costUntilStart <= 0) this.#startWorkers();
  }

  #startWorkers(): void {
    const { module, memory, exports } = engine();
    // Their scratch may be memory that has been freed, but that queued jobs have yet to use.
    queue.finish();
    exports.setThreads(this.threads);
    while (this.#workers + 1 < this.threads) {
      const scratch = heap.reserveScratch(SCRATCH_BYTES).address;
      if (startWorker({ kernels: module, memory, scratch, id: this.#workers + 1 })) this.#workers++;
      else this.choose(this.#workers + 1);
    }
  }
}

export const threadPool = new ThreadPool();

/** How many threads a job of this cost is worth. */
export function threadsFor(cost: number): number {
  return cost < SHARE_COST ? 1 : Math.min(threadPool.threads, Math.ceil(cost / SHARE_COST * 2));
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
  if (perTile < units) threadPool.noteShareable(cost);
  queue.add(job, units, Math.min(units, perTile), cost, cost >= SHARE_COST);
}
