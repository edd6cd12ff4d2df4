// How long a loop over batches may run before it waits.

import { nextTurn } from "../host.ts";

/** On a GPU, results are read this often. That also bounds how far ahead of the device a loop can run. */
export const MAX_UNREAD_STEPS = 256;
export const MAX_UNREAD_BYTES = 64 << 20;
/** The longest that a loop keeps the event loop waiting, apart from a single step. */
const TURN_MS = 10;

export class Yielder {
  #last = performance.now();

  get isDue(): boolean {
    return performance.now() - this.#last >= TURN_MS;
  }

  /** Lets timers and I/O run. */
  async give(): Promise<void> {
    await nextTurn();
    this.#last = performance.now();
  }
}
