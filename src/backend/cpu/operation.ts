// What happens between one operation of the backend and the next.
import { heap } from "./heap.ts";
import { queue } from "./queue.ts";

/** Storage, as the operation that made it sees it. */
export interface Allocation {
  readonly owners: number;
  free(): void;
  noteWritten(): void;
}

class LatestOperation {
  /** Whatever of this no tensor has taken by the next operation was a temporary. */
  readonly made: Allocation[] = [];
  /** Whether all that it has read is device-agnostic. */
  readsAreAgnostic = true;

  /** Every kernel launch starts with this. Addresses taken after it stay valid until the next call. */
  beginNext(): void {
    while (this.made.length > 0) {
      const storage = this.made.pop()!;
      if (storage.owners === 0) storage.free();
      else storage.noteWritten();
    }
    queue.operation++;
    heap.sweepIfDue();
    this.readsAreAgnostic = true;
  }

  /** Does not wait for the next operation. */
  freeTemporaries(): void {
    for (const storage of this.made) if (storage.owners === 0) storage.free();
  }
}

export const latest = new LatestOperation();
