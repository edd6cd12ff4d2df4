// The WASM heap as a cache. Finalisers never run in a loop that does not yield, so they cannot free it.
// Instead, storage that no scope will free is moved out to an ordinary array once it lies unused. Only its
// tensors refer to that array, so the collector frees it with them; if one is used again, it moves back.
import { InputError } from "../../errors.ts";
import { Allocator, type Block, MAX_BYTES } from "./allocator.ts";
import { engine } from "./engine.ts";
import { queue } from "./queue.ts";

/** Abandoned bytes between sweeps, at least. Storage unused for a whole interval leaves the heap. */
const SWEEP_BYTES = 4 << 20;
/** What the JavaScript objects behind a storage weigh, so that a stream of tiny ones is swept too. */
const BOOKKEEPING_BYTES = 1024;

/** Storage, as the heap sees it. Times are counts of operations. */
export interface Resident {
  readonly bytes: number;
  readonly born: number;
  readonly lastUse: number;
  /** Moves out of the heap. */
  evict(): void;
}

function megabytes(bytes: number): string {
  return `${Math.ceil(bytes / 2 ** 20).toLocaleString("en")} MB`;
}

class Heap {
  readonly #allocator = new Allocator();
  /** Storage that nobody has promised to free. */
  readonly #abandoned = new Set<Resident>();
  #tensorBytes = 0;
  #lastSweep = 0;
  #bytesUntilSweep = SWEEP_BYTES;

  get tensorBytes(): number {
    return this.#tensorBytes;
  }

  /** Room for a tensor's values. */
  reserve(bytes: number): Block {
    const block = this.reserveScratch(bytes);
    this.#tensorBytes += bytes;
    return block;
  }

  release(block: Block, bytes: number): void {
    this.releaseScratch(block);
    this.#tensorBytes -= bytes;
  }

  /** Room for the engine's own use. If there is none, all abandoned storage that is not in use makes way. */
  reserveScratch(bytes: number): Block {
    if (bytes > MAX_BYTES) throw this.#outOfMemory(bytes);
    const block = this.#allocator.reserve(bytes);
    if (block) return block;
    for (const storage of this.#abandoned) if (storage.lastUse < queue.operation) storage.evict();
    const retried = this.#allocator.reserve(bytes);
    if (retried) return retried;
    throw this.#outOfMemory(bytes);
  }

  releaseScratch(block: Block): void {
    this.#allocator.release(block);
  }

  /** Will evict `storage` once it lies unused. */
  watch(storage: Resident): void {
    this.#abandoned.add(storage);
    this.#bytesUntilSweep -= storage.bytes + BOOKKEEPING_BYTES;
  }

  forget(storage: Resident): void {
    this.#abandoned.delete(storage);
  }

  sweepIfDue(): void {
    if (this.#bytesUntilSweep < 0) this.#sweep();
  }

  #sweep(): void {
    let workingSet = 0;
    let largestEvicted = 0;
    for (const storage of this.#abandoned) {
      if (storage.lastUse >= this.#lastSweep) {
        if (storage.born < this.#lastSweep) workingSet += storage.bytes;
        continue;
      }
      largestEvicted = Math.max(largestEvicted, storage.bytes);
      storage.evict();
    }
    // An interval as long as the working set keeps a large model from being moved out and in on every step. It has room
    // for what has just left, too, or two large tensors used in turn would each push out the other.
    this.#bytesUntilSweep = Math.max(SWEEP_BYTES, workingSet + largestEvicted + 2 * BOOKKEEPING_BYTES);
    this.#lastSweep = queue.operation;
  }

  #outOfMemory(bytes: number): InputError {
    const { maxBytes } = engine();
    const limit = maxBytes >= 2 ** 30 ? `${maxBytes / 2 ** 30} GB` : megabytes(maxBytes);
    return new InputError(
      `Out of memory: cannot allocate ${megabytes(bytes)} with ${megabytes(this.#tensorBytes)} in use, ` +
        `as the CPU engine holds at most ${limit} at once. Use a smaller batch or tensor.`,
    );
  }
}

export const heap = new Heap();
