// Runs kernels, on worker threads too when that pays. No result depends on how a job is cut into tiles.
import { isCrowded } from "./crowding.ts";
import { engine } from "./engine.ts";
import { reserveOrFail } from "./heap.ts";
import { type Kernel, MAX_TILES, SCRATCH_BYTES } from "./protocol.ts";
import { enqueue } from "./queue.ts";
import { availableCores, startWorker } from "./worker.ts";

// Costs are rough nanoseconds on one core.
/** Below this, handing over a job and its cache lines costs more than a second core saves. */
const SHARE_COST = 12_000;
/** Tiles are about this large where a job allows, so that a thread that falls behind holds up little. */
const TILE_COST = 30_000;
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

/** Leaves room for the other `processes` on this machine, unless the count has been chosen. */
export function shareCores(processes: number): void {
  if (chosen) return;
  threads = Math.max(1, Math.min(DEFAULT_MAX_THREADS, Math.floor(availableCores() / processes)));
  engine().exports.setThreads(threads);
}

function startWorkers(): void {
  const { module, memory, exports } = engine();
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

/** How many tiles a job of this cost is best cut into. */
export function tilesFor(cost: number): number {
  const sharers = threadsFor(cost);
  return sharers === 1 ? 1 : Math.min(MAX_TILES, sharers * Math.ceil(cost / TILE_COST / sharers));
}

/** How many of `units`, which together take `cost`, make a tile. The answer is a multiple of `multiple`. */
export function unitsPerTile(units: number, cost: number, multiple = 1): number {
  return Math.ceil(units / tilesFor(cost) / multiple) * multiple;
}

/** `values` are the kernel's arguments, in the order of its fields. */
export function launch(kernel: Kernel, values: readonly number[], tiles: number, cost: number): void {
  const shared = tiles > 1 && threadsFor(cost) > 1;
  if (shared && workers + 1 < threadCount() && (costUntilStart -= cost) <= 0) startWorkers();
  enqueue(kernel, values, tiles, cost, cost < SHARE_COST || isCrowded());
}

/** Launches a kernel whose last two arguments are its number of units and how many make a tile. */
export function launchOver(kernel: Kernel, values: number[], units: number, cost: number, multiple = 1): void {
  if (units === 0) return;
  const perTile = unitsPerTile(units, cost, multiple);
  values.push(units, perTile);
  launch(kernel, values, Math.ceil(units / perTile), cost);
}
