// Scalars that the host wants but need not wait for. They gather in one buffer, which comes down with the next read.
import type { View } from "../view.ts";
import type { PooledBuffer } from "./buffers.ts";
import type { Queue } from "./queue.ts";
import type { GpuStorage } from "./storage.ts";

const CAPACITY = 1024;

interface Entry {
  readonly storage: GpuStorage;
  /** The batch that wrote the value. */
  readonly written: number;
  resolve(value: number): void;
  reject(error: unknown): void;
}

export class StagingBuffer {
  readonly #buffer: PooledBuffer;
  #entries: Entry[] = [];

  constructor(readonly queue: Queue) {
    this.#buffer = queue.pool.take(4 * CAPACITY);
  }

  /** The one element of `x`, as it is now. */
  note(x: View): Promise<number> {
    if (this.#entries.length === CAPACITY) this.flush();
    const storage = x.storage as GpuStorage;
    this.queue.copy(storage.buffer, 4 * x.offset, this.#buffer, 4 * this.#entries.length, 4);
    return new Promise((resolve, reject) => this.#entries.push({ storage, written: storage.written, resolve, reject }));
  }

  /** Starts to read all that has been noted. */
  flush(): void {
    const entries = this.#entries;
    if (entries.length === 0) return;
    this.#entries = [];
    const deliver = (data: ArrayBuffer) => {
      const floats = new Float32Array(data);
      const integers = new Int32Array(data);
      entries.forEach(({ storage, written, resolve, reject }, i) => {
        const failure = this.queue.failureOf(written);
        if (failure) reject(failure);
        else resolve(storage.dtype === "float32" ? floats[i] : integers[i]);
      });
    };
    const refuse = (error: unknown) => entries.forEach(({ reject }) => reject(error));
    this.queue.read(this.#buffer, 0, 4 * entries.length, this.queue.batch).then(deliver, refuse);
  }
}
