// A capped pool of device buffers.
import { InputError } from "../../errors.ts";

/** STORAGE, COPY_DST and COPY_SRC. The named constants are missing where WebGPU comes from a package. */
const USAGE = 0x80 | 0x08 | 0x04;
const MIN_BYTES = 256;
/** Idle buffers are kept up to this much, or to twice the most that has been in use, if that is less. */
const MAX_IDLE_BYTES = 1 << 30;
const MIN_IDLE_BYTES = 16 << 20;

export interface PooledBuffer {
  readonly handle: GPUBuffer;
  readonly bytes: number;
  /** The last batch of commands that names it. */
  lastBatch: number;
}

/** Four sizes to each doubling, so that similar tensors share buffers. */
function sizeClass(bytes: number): number {
  const step = Math.max(MIN_BYTES, 2 ** (Math.floor(Math.log2(Math.max(1, bytes))) - 2));
  return Math.max(1, Math.ceil(bytes / step)) * step;
}

export class BufferPool {
  liveBytes = 0;
  idleBytes = 0;
  #peakBytes = 0;
  readonly #idle = new Map<number, PooledBuffer[]>();
  /** Buffers that the pool has no room for. Commands may still name them, so they go after the next submit. */
  readonly #surplus: PooledBuffer[] = [];

  constructor(readonly maxBytes: number, readonly create: (descriptor: GPUBufferDescriptor) => GPUBuffer) {}

  /** With `batch`, the buffer is one that no command of that batch names. */
  take(wanted: number, batch = Infinity): PooledBuffer {
    if (wanted > this.maxBytes) {
      const limit = `this adapter's limit of ${this.maxBytes} for one buffer (maxStorageBufferBindingSize)`;
      throw new InputError(`A GPU tensor of ${wanted} bytes is past ${limit}. Use a smaller batch or tensor.`);
    }
    const bytes = Math.min(sizeClass(wanted), this.maxBytes);
    const idle = this.#idle.get(bytes) ?? [];
    const place = idle.findLastIndex(({ lastBatch }) => lastBatch < batch);
    this.#peakBytes = Math.max(this.#peakBytes, this.liveBytes += bytes);
    if (place < 0) return { handle: this.create({ size: bytes, usage: USAGE }), bytes, lastBatch: -1 };
    this.idleBytes -= bytes;
    return idle.splice(place, 1)[0];
  }

  give(buffer: PooledBuffer, reusable: boolean): void {
    this.liveBytes -= buffer.bytes;
    const room = Math.min(MAX_IDLE_BYTES, Math.max(MIN_IDLE_BYTES, 2 * this.#peakBytes));
    if (!reusable || buffer.bytes > room) return void this.#surplus.push(buffer);
    // Sizes from an earlier phase of the program make way.
    if (this.idleBytes + buffer.bytes > room) this.drain();
    this.idleBytes += buffer.bytes;
    if (!this.#idle.get(buffer.bytes)?.push(buffer)) this.#idle.set(buffer.bytes, [buffer]);
  }

  drain(): void {
    for (const idle of this.#idle.values()) for (const buffer of idle) this.#surplus.push(buffer);
    this.#idle.clear();
    this.idleBytes = 0;
  }

  destroySurplus(): void {
    for (const { handle } of this.#surplus.splice(0)) handle.destroy();
  }
}
