// The thread pool's inner loop: a job is a range of tiles, and threads claim them one at a time.
import { Fault } from "../src/backend/cpu/protocol";
import { runTile } from "./dispatch";
import { raise } from "./thread";

// One cache line each, so that polling one word does not slow the writers of another.
const UNCLAIMED: usize = 128; // first tile in the low half, end in the high half
const KERNEL: usize = 132;
const UNFINISHED: usize = 256;
const SLEEPERS: usize = 384;
const ALARM: usize = 388;
const THREADS: usize = 512;
const HELPED: usize = 640;

/** Polls before a worker sleeps: a millisecond or two, as waking an idle core can take longer than a whole job. */
const POLLS: i32 = 6000000;
/** Polls before the caller starts to time its wait: some tens of microseconds. */
const BRIEF_POLLS: i32 = 100000;

function hasTiles(range: u32): bool {
  return (range & 0xffff) < (range >> 16);
}

/** The caller eats from the front and workers from the back, so each core tends to revisit its own rows. */
function claim(fromFront: bool): i32 {
  let range = atomic.load<u32>(UNCLAIMED);
  while (hasTiles(range)) {
    const seen = atomic.cmpxchg<u32>(UNCLAIMED, range, fromFront ? range + 1 : range - 0x10000);
    if (seen == range) return fromFront ? range & 0xffff : (range >> 16) - 1;
    range = seen;
  }
  return -1;
}

export function runAlone(kernel: i32, tiles: i32): void {
  for (let tile = 0; tile < tiles; tile++) runTile(kernel, tile);
}

/** Offers a job to the workers, and joins in. */
export function runShared(kernel: i32, tiles: i32): bool {
  store<i32>(KERNEL, kernel);
  atomic.store<i32>(UNFINISHED, tiles);
  atomic.store<u32>(UNCLAIMED, tiles << 16);
  if (atomic.load<i32>(SLEEPERS) > 0) {
    atomic.add<i32>(ALARM, 1);
    atomic.notify(ALARM, tiles - 1);
  }
  return helpWithJob();
}

/** Runs tiles until none is unclaimed, waits a moment for the rest, and says whether the job is done. */
export function helpWithJob(): bool {
  for (let tile = claim(true); tile >= 0; tile = claim(true)) {
    runTile(load<i32>(KERNEL), tile);
    atomic.sub<i32>(UNFINISHED, 1);
  }
  for (let poll = 0; poll < BRIEF_POLLS; poll++) {
    if (atomic.load<i32>(UNFINISHED) == 0) return true;
  }
  return false;
}

/** Accounts for a tile that trapped, so that the job still ends and its caller hears of it. */
export function abandonTile(): void {
  raise(Fault.trap);
  atomic.sub<i32>(UNFINISHED, 1);
}

function awaitTiles(): void {
  for (let poll = 0; poll < POLLS; poll++) {
    if (hasTiles(atomic.load<u32>(UNCLAIMED))) return;
  }
  const alarm = atomic.load<i32>(ALARM);
  atomic.add<i32>(SLEEPERS, 1);
  if (!hasTiles(atomic.load<u32>(UNCLAIMED))) atomic.wait<i32>(ALARM, alarm, -1);
  atomic.sub<i32>(SLEEPERS, 1);
}

/** One turn of worker `id`, counted from 1. It returns so that the engine can swap in optimised code. */
export function work(id: i32): void {
  awaitTiles();
  const threads = atomic.load<i32>(THREADS);
  if (id >= threads) {
    atomic.wait<i32>(THREADS, threads, -1);
    return;
  }
  for (let tile = claim(false); tile >= 0; tile = claim(false)) {
    runTile(load<i32>(KERNEL), tile);
    atomic.add<i32>(HELPED, 1);
    atomic.sub<i32>(UNFINISHED, 1);
  }
}

export function setThreads(threads: i32): void {
  atomic.store<i32>(THREADS, threads);
  atomic.notify(THREADS, -1);
}

export function tilesRunByWorkers(): i32 {
  return atomic.load<i32>(HELPED);
}
