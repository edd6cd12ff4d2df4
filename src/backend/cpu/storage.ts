// The values of a tensor on the CPU: in the heap, outside it in an ordinary array, or not yet computed.
import type { Backend, SparseRows, Storage } from "../contract.ts";
import { ARRAY_OF, type DType, type TypedArray, widthOf } from "../dtype.ts";
import type { Block } from "./allocator.ts";
import { engine } from "./engine.ts";
import { heap, type Resident } from "./heap.ts";
import { type Allocation, latest } from "./operation.ts";
import { queue } from "./queue.ts";

/** A way to produce a storage's values, when they are first needed. */
export interface Thunk {
  /** What it reads, which is held until then. A thunk with none can be run again, so its result is never moved out. */
  readonly inputs?: readonly Storage[];
  readonly sparse?: SparseRows;
  fill(to: HeapStorage): void;
}

export class HeapStorage implements Storage, Resident, Allocation {
  owners = 0;
  /** Copies of views of this, from which other storages' thunks read. */
  snapshots: WeakMap<object, TypedArray> | undefined;
  readonly bytes: number;
  readonly born = queue.operation;
  lastUse = queue.operation;
  #block: Block | null = null;
  #abandoned = false;
  /** A batch is a call of a layer, a gradient or a step. */
  #deviceAgnostic = queue.isBatching;

  /** With `outside` or a `thunk`, it stays out of the heap until a kernel needs it. */
  constructor(
    readonly backend: Backend,
    readonly dtype: DType,
    readonly size: number,
    public outside: TypedArray | null = null,
    public thunk: Thunk | null = null,
  ) {
    this.bytes = size * widthOf(dtype);
    if (!outside && !thunk) this.#enter();
    if (thunk?.inputs) { for (const input of thunk.inputs) input.owners++; }
    latest.made.push(this);
  }

  get deviceAgnostic(): boolean {
    return this.#deviceAgnostic && (latest.readsAreAgnostic || this.born !== queue.operation);
  }

  get resident(): number {
    return this.#block ? this.bytes : 0;
  }

  get sparse(): SparseRows | undefined {
    return this.thunk?.sparse;
  }

  noteUse(): void {
    this.lastUse = queue.operation;
  }

  noteRead(): void {
    latest.readsAreAgnostic &&= this.#deviceAgnostic;
  }

  /** Says that it holds what the latest operation computed. */
  noteWritten(): void {
    this.#deviceAgnostic &&= latest.readsAreAgnostic;
  }

  /** Valid until the next operation begins. */
  get address(): number {
    this.lastUse = queue.operation;
    this.noteRead();
    return (this.#block ?? this.#enter()).address;
  }

  /** The values where they now are. Valid until the next kernel is launched or operation begins. */
  get values(): TypedArray {
    this.noteRead();
    if (this.outside) return this.outside;
    if (this.thunk?.inputs) this.#enter();
    queue.finish(this.lastUse);
    // The address first, as getting it may grow the memory.
    const { address } = this;
    return new ARRAY_OF[this.dtype](engine().buffer, address, this.size);
  }

  /** Says that a kernel is about to write to it. */
  touch(): void {
    if (!this.#block) this.#enter();
    this.#dropThunk();
    this.snapshots = undefined;
  }

  #dropThunk(): void {
    const inputs = this.thunk?.inputs;
    this.thunk = null;
    if (inputs) { for (const input of inputs) if (--input.owners === 0) input.free(); }
  }

  free(): void {
    this.outside = null;
    this.#dropThunk();
    this.snapshots = undefined;
    this.#leave();
  }

  #leave(): void {
    if (!this.#block) return;
    heap.release(this.#block, this.bytes);
    this.#block = null;
    if (this.#abandoned) heap.forget(this);
  }

  abandon(): void {
    if (this.#abandoned) return;
    // Scalars are mostly losses on their way to a log, and would splinter the free space.
    if (this.size === 1 && this.#block) this.evict();
    this.#abandoned = true;
    this.thunk?.inputs?.forEach((input) => input.abandon());
    if (this.#block) heap.watch(this);
  }

  evict(): void {
    const before = latest.readsAreAgnostic;
    if (this.#block && !this.thunk) this.outside = new ARRAY_OF[this.dtype](this.values);
    // An eviction is no part of the operation in hand.
    latest.readsAreAgnostic = before;
    this.#leave();
  }

  #enter(): Block {
    const block = this.#block = heap.reserve(this.bytes);
    const values = this.outside;
    this.outside = null;
    this.lastUse = queue.operation;
    if (values) this.values.set(values);
    else this.thunk?.fill(this);
    if (this.thunk?.inputs) this.#dropThunk();
    if (this.#abandoned) heap.watch(this);
    return block;
  }
}
