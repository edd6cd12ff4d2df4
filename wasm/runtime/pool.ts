// The thread pool's inner loop. Jobs run one after another; each is a range of tiles, which threads claim.
import { Fault } from "../../src/backend/cpu/protocol";
import { raise } from "./context";
import { runKernel } from "./dispatch";

// What changes hands with every job shares a cache line, as each line is slow to pass between cores.
const UNCLAIMED: usize = 128; // first tile in the low half, end in the high half
const CURRENT: usize = 132;
const UNFINISHED: usize = 136;
const QUEUED: usize = 140;
const SLEEPERS: usize = 384;
const ALARM: usize = 388;
const THREADS: usize = 512;
const HELPED: usize = 640;

/** Polls before a worker sleeps: a millisecond or two, as waking an idle core can take longer than a whole job. */
const POLLS: i32 = 6000000;
/** Nanoseconds that a worker sleeps at a time. */
const NAP: i64 = 500000000;
/** Polls before the caller starts to time its wait: some tens of microseconds. */
const BRIEF_POLLS: i32 = 50000;

/** Followed by the kernel's arguments. */
@unmanaged
export class Job {
  units: usize;
  unitsPerTile: usize;
  /** Where the job after it is, or will be. */
  next: usize;
  kernel: i32;

  run(firstTile: usize, tiles: usize): void {
    const first = firstTile * this.unitsPerTile;
    const end = first + min(tiles * this.unitsPerTile, this.units - first);
    runKernel(this.kernel, changetype<usize>(this) + offsetof<Job>(), first, end);
  }

  get tiles(): i32 {
    return <i32> ((this.units - 1) / this.unitsPerTile + 1);
  }
}

function current(): Job {
  return changetype<Job>(load<usize>(CURRENT));
}

function hasTiles(range: u32): bool {
  return (range & 0xffff) < (range >> 16);
}

function offer(job: usize): void {
  store<usize>(CURRENT, job);
  const tiles = current().tiles;
  atomic.store<i32>(UNFINISHED, tiles);
  atomic.store<u32>(UNCLAIMED, tiles << 16);
  if (atomic.load<i32>(SLEEPERS) > 0) {
    atomic.add<i32>(ALARM, 1);
    atomic.notify(ALARM, tiles - 1);
  }
}

/** Tiles of the current job that this thread has claimed and not yet reported. */
let unreported = 0;

/** Whoever finishes a job offers the next. */
function report(): void {
  const tiles = unreported;
  unreported = 0;
  if (tiles == 0 || atomic.sub<i32>(UNFINISHED, tiles) > tiles) return;
  const next = current().next;
  if (atomic.sub<i32>(QUEUED, 1) > 1) offer(next);
}

/**
 * Runs tiles until none is unclaimed, and returns how many. The caller takes from the front and workers from the back,
 * so each core tends to revisit its own rows. Chunks shrink with what is left, so they are few, yet end together.
 */
function runTiles(fromFront: bool): i32 {
  for (let range = atomic.load<u32>(UNCLAIMED); hasTiles(range); range = atomic.load<u32>(UNCLAIMED)) {
    const first = range & 0xffff;
    const end = range >> 16;
    const chunk = max<u32>(1, (end - first) / (load<u32>(THREADS) + 1));
    if (atomic.cmpxchg<u32>(UNCLAIMED, range, fromFront ? range + chunk : range - (chunk << 16)) != range) continue;
    unreported += chunk;
    current().run(fromFront ? first : end - chunk, chunk);
  }
  const tiles = unreported;
  report();
  return tiles;
}

export function runAlone(address: usize): void {
  const job = changetype<Job>(address);
  job.run(0, job.tiles);
}

/** Puts a job at the end of the queue. */
export function submit(job: usize): void {
  if (atomic.add<i32>(QUEUED, 1) == 0) offer(job);
}

/** Waits a moment for a tile to claim or for no more than `left` jobs to be unfinished, and says whether either came. */
export function awaitProgress(left: i32): bool {
  for (let poll = 0; poll < BRIEF_POLLS; poll++) {
    if (hasTiles(atomic.load<u32>(UNCLAIMED)) || atomic.load<i32>(QUEUED) <= left) return true;
  }
  return false;
}

/** Runs tiles until no more than `left` jobs are unfinished, or gives up with false when kept waiting. */
export function help(left: i32): bool {
  while (awaitProgress(left)) {
    if (atomic.load<i32>(QUEUED) <= left) return true;
    runTiles(true);
  }
  return false;
}

/** Accounts for a tile that trapped, so that the job still ends and its caller hears of it. */
export function abandonTile(): void {
  raise(Fault.trap);
  report();
}

/** False if a whole nap went by with no work. */
function awaitTiles(polls: i32): bool {
  for (let poll = 0; poll < polls; poll++) {
    if (hasTiles(atomic.load<u32>(UNCLAIMED))) return true;
  }
  const alarm = atomic.load<i32>(ALARM);
  atomic.add<i32>(SLEEPERS, 1);
  const isWoken = hasTiles(atomic.load<u32>(UNCLAIMED)) ||
    atomic.wait<i32>(ALARM, alarm, NAP) != AtomicWaitResult.TIMED_OUT;
  atomic.sub<i32>(SLEEPERS, 1);
  return isWoken;
}

let isIdle = false;

/**
 * One turn of worker `id`, counted from 1. It returns so that the engine can swap in optimised code, and returns false
 * after a nap, so that an idle worker can see to its event loop and be ended.
 */
export function work(id: i32): bool {
  isIdle = !awaitTiles(isIdle ? 0 : POLLS);
  const threads = atomic.load<i32>(THREADS);
  if (id >= threads) isIdle = atomic.wait<i32>(THREADS, threads, NAP) == AtomicWaitResult.TIMED_OUT;
  else atomic.add<i32>(HELPED, runTiles(false));
  return !isIdle;
}

export function setThreads(threads: i32): void {
  atomic.store<i32>(THREADS, threads);
  atomic.notify(THREADS, -1);
}

export function tilesRunByWorkers(): i32 {
  return atomic.load<i32>(HELPED);
}
