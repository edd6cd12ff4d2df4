// Hands out WASM memory: free lists by size class, with free neighbours merged.
import { engine, FIRST_FREE_ADDRESS, PAGE_BYTES } from "./engine.ts";

/** A cache line. Kernels rely on it too: they may write whole vectors up to the end of a line. */
const GRANULE = 64;
/** Kernels may read a little past a block, so the last bytes of memory are never handed out. */
const TAIL_BYTES = 4096;
const MIN_GROWTH_BYTES = 4 << 20;
export const MAX_BYTES = 2 ** 32 - FIRST_FREE_ADDRESS - TAIL_BYTES;

export class Block {
  free = false;
  /** Neighbours in memory. */
  before: Block | null = null;
  after: Block | null = null;
  /** Neighbours in a free list. */
  newer: Block | null = null;
  older: Block | null = null;

  constructor(readonly address: number, public bytes: number) {}
}

/** Eight size classes to each doubling, so rounding up wastes at most an eighth. */
function classShift(granules: number): number {
  return Math.max(0, 28 - Math.clz32(granules));
}

function classOf(bytes: number): number {
  const granules = bytes / GRANULE;
  const shift = classShift(granules);
  return 8 * shift + (granules >> shift);
}

function roundUp(bytes: number): number {
  const granules = Math.max(1, Math.ceil(bytes / GRANULE));
  const step = 1 << classShift(granules);
  return Math.ceil(granules / step) * step * GRANULE;
}

export class Allocator {
  readonly #freeLists: (Block | null)[] = Array(200).fill(null);
  #last = new Block(FIRST_FREE_ADDRESS, 0);

  /** Null if memory cannot grow far enough. */
  reserve(wanted: number): Block | null {
    const bytes = roundUp(wanted);
    let block: Block | null = null;
    for (let sizeClass = classOf(bytes); !block && sizeClass < this.#freeLists.length; sizeClass++) {
      block = this.#freeLists[sizeClass];
    }
    if (!block && !this.#grow(bytes)) return null;
    this.#unlink(block ??= this.#last);
    const spare = block.bytes - bytes;
    block.bytes = bytes;
    if (spare > 0) this.#link(this.#insertAfter(block, spare));
    return block;
  }

  release(block: Block): void {
    const { before, after } = block;
    if (after?.free) {
      this.#unlink(after);
      this.#absorb(block, after);
    }
    if (before?.free) {
      this.#unlink(before);
      this.#absorb(before, block);
      block = before;
    }
    this.#link(block);
  }

  #link(block: Block): void {
    const sizeClass = classOf(block.bytes);
    const head = this.#freeLists[sizeClass];
    block.free = true;
    block.newer = null;
    block.older = head;
    if (head) head.newer = block;
    this.#freeLists[sizeClass] = block;
  }

  #unlink(block: Block): void {
    if (block.newer) block.newer.older = block.older;
    else this.#freeLists[classOf(block.bytes)] = block.older;
    if (block.older) block.older.newer = block.newer;
    block.free = false;
  }

  #insertAfter(block: Block, bytes: number): Block {
    const next = new Block(block.address + block.bytes, bytes);
    next.before = block;
    next.after = block.after;
    if (block.after) block.after.before = next;
    else this.#last = next;
    return block.after = next;
  }

  #absorb(block: Block, next: Block): void {
    block.bytes += next.bytes;
    block.after = next.after;
    if (next.after) next.after.before = block;
    else this.#last = block;
  }

  /** Grows memory until its last block is free and has at least `bytes`. */
  #grow(bytes: number): boolean {
    const { memory, maxBytes } = engine();
    const end = this.#last.address + this.#last.bytes;
    const current = memory.buffer.byteLength;
    const needed = (this.#last.free ? this.#last.address : end) + bytes + TAIL_BYTES;
    const total = Math.ceil(Math.max(needed, Math.min(maxBytes, current + MIN_GROWTH_BYTES)) / PAGE_BYTES) * PAGE_BYTES;
    try {
      memory.grow((total - current) / PAGE_BYTES);
    } catch {
      return false;
    }
    engine().buffer = memory.buffer;
    this.release(this.#insertAfter(this.#last, total - TAIL_BYTES - end));
    return true;
  }
}
