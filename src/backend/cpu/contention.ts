// Notices when other programs want the cores. A worker that is paused in mid-tile holds up the whole job, and if
// that keeps happening, the caller does better alone. All times are milliseconds.

/** A pause by the operating system lasts at least this long. */
const SHORTEST_PAUSE = 1;
/** A single long stall counts for no more than a time slice or two, as it may be the whole machine that paused. */
const LONGEST_COUNTED = 8;
/** Stalls of this much in one window mean contention. The runtime's own compiler and collector threads cause less. */
const WINDOW = 200;
const TOLERATED = 40;
/**
 * How long to work alone before trying again. Each try loses about `TOLERATED`, so this doubles while tries fail.
 * It starts short, as the cause may be only a burst of the runtime's compiler.
 */
const FIRST_RETREAT = 50;
const LONGEST_RETREAT = 1600;

export class Contention {
  #windowEnd = 0;
  #stalled = 0;
  #retreat = 0;
  #retreatEnd = -Infinity;
  #retreating = false;

  /** Whether the caller should work alone for now. */
  get isContended(): boolean {
    return this.#retreating &&= performance.now() < this.#retreatEnd;
  }

  /** Records a wait for other threads' tiles, in a job that should take one thread about `jobTime`. */
  noteWait(wait: number, jobTime: number): void {
    // A tile that was claimed at the last moment, on a slower core, is no stall.
    if (wait < SHORTEST_PAUSE + jobTime) return;
    const now = performance.now();
    if (now > this.#windowEnd) {
      this.#windowEnd = now + WINDOW;
      this.#stalled = 0;
    }
    this.#stalled += Math.min(wait, LONGEST_COUNTED);
    if (this.#stalled > TOLERATED) this.#beginRetreat(now);
  }

  #beginRetreat(now: number): void {
    const tryFailed = now - this.#retreatEnd < 2 * WINDOW;
    this.#retreat = tryFailed ? Math.min(2 * this.#retreat, LONGEST_RETREAT) : FIRST_RETREAT;
    this.#retreatEnd = now + this.#retreat;
    this.#windowEnd = 0;
    this.#retreating = true;
  }
}
