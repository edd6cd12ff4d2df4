import { fail } from "../../errors.ts";
import { isA } from "../../realms.ts";
import type { Backend, Storage } from "../contract.ts";
import type { DType } from "../dtype.ts";
import type { PooledBuffer } from "./buffers.ts";
import { NO_CHECKS, type PendingChecks } from "./pending_checks.ts";
import type { Queue } from "./queue.ts";

const MAX_KNOWN = 16;

function returner(queue: Queue, buffer: PooledBuffer): () => void {
  // A buffer from a batch that failed may never have been made.
  return () => queue.pool.give(buffer, !queue.failureOf(buffer.lastBatch));
}

/** Every element takes four bytes, as WGSL has nothing smaller. */
export class GpuStorage implements Storage {
  owners = 0;
  readonly buffer: PooledBuffer;
  /** The batch that last wrote it. */
  written: number;
  pendingChecks: PendingChecks = NO_CHECKS;
  /** Whether what is computed with it has its pending checks and no others. */
  isGuard = false;
  known?: Int32Array;
  #state: "held" | "abandoned" | "freed" = "held";

  constructor(
    readonly backend: Backend,
    readonly queue: Queue,
    readonly dtype: DType,
    readonly size: number,
    values?: Int32Array | Float32Array,
  ) {
    if (dtype === "float64") fail("cast", 'a GPU has no float64; use "float32", or await cpu(t) first');
    if (queue.lost) throw queue.lost;
    this.buffer = values ? queue.upload(values) : queue.pool.take(4 * size);
    if (isA("Int32Array", values) && size <= MAX_KNOWN) this.known = values.slice();
    this.written = this.buffer.lastBatch = queue.batch;
  }

  free(): void {
    if (this.#state === "abandoned") this.queue.collected.unregister(this);
    if (this.#state !== "freed") returner(this.queue, this.buffer)();
    this.#state = "freed";
  }

  abandon(): void {
    if (this.#state !== "held") return;
    this.#state = "abandoned";
    this.queue.collected.register(this, returner(this.queue, this.buffer), this);
  }
}
