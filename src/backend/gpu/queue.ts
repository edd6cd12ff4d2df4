// Gathers commands into few submits and reads into few waits, and makes sure that no failure goes unheard.
import { BufferPool, type PooledBuffer } from "./buffers.ts";
import { usableLimits } from "./limits.ts";

const MAP_READ = 0x01;
const COPY_DST = 0x08;
const UNIFORM = 0x40;

/** Enough for a few steps of a small model, and few enough that the device need not wait long for work. */
const MAX_COMMANDS = 64;
const MAX_UPLOADS = 256;
/** No adapter needs uniforms aligned more strictly. */
const UNIFORM_WORDS = 64;
const ARENA_WORDS = 1 << 14;
/** The multiply-adds of one submit. Windows resets a GPU that spends two seconds on one, and a slow GPU takes 0.2. */
export const MAX_WORK = 2 ** 33;
const ERROR_SCOPES = ["internal", "out-of-memory", "validation"] as const;
/** Reads share a staging buffer up to this size, which every adapter allows. */
const MAX_STAGING_BYTES = 128 << 20;

interface Dispatch {
  readonly pipeline: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
  readonly uniforms: GPUBufferBinding;
  readonly buffers: readonly PooledBuffer[];
  readonly groups: readonly [number, number];
}

interface Copy {
  readonly from: PooledBuffer;
  readonly start: number;
  readonly bytes: number;
  readonly to: PooledBuffer;
  readonly at: number;
}

interface Read {
  readonly from: PooledBuffer;
  readonly start: number;
  readonly bytes: number;
  /** Its place in the staging buffer. */
  readonly at: number;
  /** The batch that wrote the data. */
  readonly written: number;
  resolve(data: ArrayBuffer): void;
  reject(error: Error): void;
}

export class Queue {
  /** Gives back the buffers of storage that the garbage collector has taken. */
  readonly collected = new FinalizationRegistry<() => void>((giveBack) => giveBack());
  readonly pool: BufferPool;
  /** The number of the batch of commands being gathered. */
  batch = 0;
  lost?: Error;
  /** The bytes that have been sent or allocated since the last read began. */
  backlog = 0;

  // Commands are kept as data until they are submitted: some runtimes abort on exit with an encoder open.
  #commands: (Dispatch | Copy | Read)[] = [];
  #uploads = 0;
  #work = 0;
  #stagedBytes = 0;
  readonly #arena = new Int32Array(ARENA_WORDS);
  #arenaWords = 0;
  readonly #uniforms: GPUBuffer;
  readonly #reads = new Set<Read>();
  readonly #checks = new Set<Promise<void>>();
  /** Ranges of batches whose results cannot be trusted, and why. */
  readonly #failures: { first: number; last: number; error: Error }[] = [];
  #unreported?: Error;

  constructor(readonly device: GPUDevice) {
    const { maxStorageBufferBindingSize, maxBufferSize } = usableLimits(device.limits);
    const maxBytes = Math.floor(Math.min(maxStorageBufferBindingSize, maxBufferSize) / 4) * 4;
    this.pool = new BufferPool(maxBytes, (descriptor) => this.#createBuffer(descriptor));
    this.#uniforms = this.#createBuffer({ size: 4 * ARENA_WORDS, usage: UNIFORM | COPY_DST });
    device.lost?.then(({ message }) => {
      this.lost = new Error(`The GPU device was lost${message ? `: ${message}` : ""}. Get a new one from gpuDevice().`);
      for (const read of this.#reads) read.reject(this.lost);
    });
  }

  /** Calls `action`. WebGPU reports its errors later, and then all that has been written since is spoilt. */
  watch<T>(what: string, action: () => T): T {
    const { device, batch: first } = this;
    for (const scope of ERROR_SCOPES) device.pushErrorScope(scope);
    try {
      return action();
    } finally {
      const check = Promise.all(ERROR_SCOPES.map(() => device.popErrorScope())).then(
        ([invalid, exhausted, internal]) => {
          if (exhausted) {
            this.#fail(
              first,
              `The GPU is out of memory, ${what}. Use a smaller batch, or scope() to free tensors sooner.`,
            );
          } else if (internal ?? invalid) {
            this.#fail(first, `The GPU failed ${what}: ${(internal ?? invalid)!.message}`);
          }
        },
        (error) => this.#fail(first, `The GPU failed ${what}: ${error}`),
      ).finally(() => this.#checks.delete(check));
      this.#checks.add(check);
    }
  }

  #fail(first: number, message: string): void {
    // One failure brings on others, and the first is the cause.
    const error = this.failureOf(first) ?? new Error(message);
    this.#failures.push({ first, last: this.batch, error });
    this.#unreported ??= error;
    this.pool.drain();
    // What is still gathered may name a buffer that could not be made. It goes now, so as not to spoil new work.
    if (this.#commands.length + this.#uploads > 0) this.submit();
    else this.batch++;
  }

  /** Why what `batch` wrote cannot be used, if it cannot. */
  failureOf(batch: number): Error | undefined {
    return this.lost ?? this.#failures.find(({ first, last }) => batch >= first && batch <= last)?.error;
  }

  #createBuffer(descriptor: GPUBufferDescriptor): GPUBuffer {
    this.backlog += descriptor.size;
    return this.watch(`making a buffer of ${descriptor.size} bytes`, () => this.device.createBuffer(descriptor));
  }

  /** A write goes ahead of the gathered commands, so it takes a buffer that none of them names. */
  upload(data: Int32Array | Float32Array): PooledBuffer {
    if (++this.#uploads > MAX_UPLOADS) this.submit();
    const buffer = this.pool.take(data.byteLength, this.batch);
    buffer.lastBatch = this.batch;
    this.backlog += data.byteLength;
    if (data.length > 0) {
      this.device.queue.writeBuffer(buffer.handle, 0, data.buffer as ArrayBuffer, data.byteOffset, data.byteLength);
    }
    return buffer;
  }

  dispatch(
    kernel: Pick<Dispatch, "pipeline" | "layout">,
    words: readonly number[],
    buffers: PooledBuffer[],
    groups: Dispatch["groups"],
    work: number,
  ): void {
    const isFull = this.#commands.length >= MAX_COMMANDS || this.#arenaWords + words.length > ARENA_WORDS;
    if (isFull || this.#work + work > MAX_WORK) this.submit();
    this.#work += work;
    this.#arena.set(words, this.#arenaWords);
    const uniforms = { buffer: this.#uniforms, offset: 4 * this.#arenaWords, size: 4 * words.length };
    this.#arenaWords += Math.ceil(words.length / UNIFORM_WORDS) * UNIFORM_WORDS;
    for (const buffer of buffers) buffer.lastBatch = this.batch;
    this.#commands.push({ pipeline: kernel.pipeline, layout: kernel.layout, uniforms, buffers, groups });
  }

  copy(from: PooledBuffer, start: number, to: PooledBuffer, at: number, bytes: number): void {
    from.lastBatch = to.lastBatch = this.batch;
    this.#commands.push({ from, start, to, at, bytes });
  }

  /** The bytes as they are at this point in the commands. Reads that are started together share one wait. */
  read(from: PooledBuffer, start: number, bytes: number, written: number): Promise<ArrayBuffer> {
    if (this.#stagedBytes > 0 && this.#stagedBytes + bytes > MAX_STAGING_BYTES) this.submit();
    let read: Read;
    return new Promise<ArrayBuffer>((resolve, reject) => {
      read = { from, start, bytes, at: this.#stagedBytes, written, resolve, reject };
      from.lastBatch = this.batch;
      this.#stagedBytes += bytes;
      this.#reads.add(read);
      this.#commands.push(read);
      queueMicrotask(() => this.#commands.includes(read) && this.submit());
    }).finally(() => this.#reads.delete(read));
  }

  submit(): void {
    const commands = this.#commands;
    const reads = commands.filter((command) => "resolve" in command);
    const { device } = this;
    try {
      if (this.lost) throw this.lost;
      const staging = reads.length > 0
        ? this.#createBuffer({ size: Math.max(4, this.#stagedBytes), usage: MAP_READ | COPY_DST })
        : undefined;
      this.watch("running its commands", () => {
        if (this.#arenaWords > 0) {
          device.queue.writeBuffer(
            this.#uniforms,
            0,
            this.#arena.buffer,
            0,
            4 * Math.min(ARENA_WORDS, this.#arenaWords),
          );
        }
        if (commands.length + this.#uploads > 0) device.queue.submit([this.#encode(commands, staging)]);
      });
      if (staging) this.#deliver(reads, staging);
      if (staging) this.backlog = 0;
      this.pool.destroySurplus();
    } catch (error) {
      this.#failures.push({ first: this.batch, last: this.batch, error: error as Error });
      for (const read of reads) read.reject(error as Error);
    }
    this.#commands = [];
    this.#arenaWords =
      this.#uploads =
      this.#work =
      this.#stagedBytes =
        0;
    this.batch++;
  }

  #encode(commands: readonly (Dispatch | Copy | Read)[], staging?: GPUBuffer): GPUCommandBuffer {
    const encoder = this.device.createCommandEncoder();
    let pass: GPUComputePassEncoder | undefined;
    for (const command of commands) {
      if ("from" in command) {
        const to = "to" in command ? command.to.handle : staging!;
        pass?.end();
        pass = undefined;
        if (command.bytes > 0) {
          encoder.copyBufferToBuffer(command.from.handle, command.start, to, command.at, command.bytes);
        }
        continue;
      }
      const resources = [command.uniforms, ...command.buffers.map(({ handle }) => ({ buffer: handle }))];
      pass ??= encoder.beginComputePass();
      pass.setPipeline(command.pipeline);
      pass.setBindGroup(
        0,
        this.device.createBindGroup({
          layout: command.layout,
          entries: resources.map((resource, binding) => ({ binding, resource })),
        }),
      );
      pass.dispatchWorkgroups(...command.groups);
    }
    pass?.end();
    return encoder.finish();
  }

  async #deliver(reads: readonly Read[], staging: GPUBuffer): Promise<void> {
    const { batch } = this;
    try {
      const [mapping] = await Promise.allSettled([(async () => await staging.mapAsync(MAP_READ))(), ...this.#checks]);
      const failure = this.failureOf(batch) ?? this.#unreported;
      this.#unreported = undefined;
      if (failure) throw failure;
      if (mapping.status === "rejected") {
        throw new Error(`The GPU could not be read, and may have been lost: ${mapping.reason}`);
      }
      const data = staging.getMappedRange();
      for (const { at, bytes, written, resolve, reject } of reads) {
        const spoilt = this.failureOf(written);
        if (spoilt) reject(spoilt);
        else resolve(data.slice(at, at + bytes));
      }
    } catch (error) {
      for (const read of reads) read.reject(error as Error);
    } finally {
      staging.destroy();
    }
  }
}
