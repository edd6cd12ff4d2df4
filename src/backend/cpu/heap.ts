// The WASM heap as a cache. Finalisers never run in a loop that does not yield, so they cannot free it.
// Instead, storage that no scope will free is moved out to an ordinary array once it lies unused. Only its
// tensors refer to that array, so the collector frees it with them; if one is used again, it moves back.
import { InputError } from "../../errors.ts";
import type { Backend, SparseRows, Storage } from "../contract.ts";
import { ARRAY_OF, type DType, type TypedArray, widthOf } from "../dtype.ts";
import { type Block, MAX_BYTES, release, reserve } from "./allocator.ts";
import { engine } from "./engine.ts";
import { finishJobs, isBatching, nextOperation, operation } from "./queue.ts";

/** Abandoned bytes between sweeps, at least. Storage unused for a whole interval leaves the heap. */
const SWEEP_BYTES = 4 << 20;
/** What the JavaScript objects behind a storage weigh, so that a stream of tiny ones is swept too. */
const BOOKKEEPING_BYTES = 1024;

/** Storage in the heap that nobody has promised to free. */
const abandoned = new Set<HeapStorage>();
/** Storage made by the latest operation. Whatever no tensor then took was a temporary. */
const recent: HeapStorage[] = [];
let residentBytes = 0;
let lastSweep = 0;
/** Whether all that the latest operation has read is portable. */
let readsArePortable = true;
let bytesUntilSweep = SWEEP_BYTES;

/** A way to produce a storage's values, when they are first needed. */
export interface Recipe {
  /** What it reads, which is held until then. A recipe with none can be followed again, so its result is never moved out. */
  readonly ingredients?: readonly Storage[];
  readonly sparse?: SparseRows;
  fill(to: HeapStorage): void;
}

export class HeapStorage implements Storage {
  owners = 0;
  /** Copies of views of this, from which other storages' recipes read. */
  snapshots: WeakMap<object, TypedArray> | undefined;
  readonly bytes: number;
  readonly born = operation;
  lastUse = operation;
  #block: Block | null = null;
  #abandoned = false;
  /** A batch is a call of a layer, a gradient or a step. */
  #portable = isBatching();

  /** With `outside` or a `recipe`, it stays out of the heap until a kernel needs it. */
  constructor(
    readonly backend: Backend,
    readonly dtype: DType,
    readonly size: number,
    public outside: TypedArray | null = null,
    public recipe: Recipe | null = null,
  ) {
    this.bytes = size * widthOf(dtype);
    if (!outside && !recipe) this.#enter();
    if (recipe?.ingredients) { for (const ingredient of recipe.ingredients) ingredient.owners++; }
    recent.push(this);
  }

  get portable(): boolean {
    return this.#portable && (readsArePortable || this.born !== operation);
  }

  get resident(): number {
    return this.#block ? this.bytes : 0;
  }

  get sparse(): SparseRows | undefined {
    return this.recipe?.sparse;
  }

  noteRead(): void {
    readsArePortable &&= this.#portable;
  }

  /** Says that it holds what the latest operation computed. */
  noteWritten(): void {
    this.#portable &&= readsArePortable;
  }

  /** Valid until the next operation begins. */
  get address(): number {
    this.lastUse = operation;
    this.noteRead();
    return (this.#block ?? this.#enter()).address;
  }

  /** The values where they now are. Valid until the next kernel is launched or operation begins. */
  get values(): TypedArray {
    this.noteRead();
    if (this.outside) return this.outside;
    if (this.recipe?.ingredients) this.#enter();
    finishJobs(this.lastUse);
    // The address first, as getting it may grow the memory.
    const { address } = this;
    return new ARRAY_OF[this.dtype](engine().buffer, address, this.size);
  }

  /** Says that a kernel is about to write to it. */
  touch(): void {
    if (!this.#block) this.#enter();
    this.#dropRecipe();
    this.snapshots = undefined;
  }

  #dropRecipe(): void {
    const ingredients = this.recipe?.ingredients;
    this.recipe = null;
    if (ingredients) { for (const ingredient of ingredients) if (--ingredient.owners === 0) ingredient.free(); }
  }

  free(): void {
    this.outside = null;
    this.#dropRecipe();
    this.snapshots = undefined;
    this.#leave();
  }

  #leave(): void {
    if (!this.#block) return;
    release(this.#block);
    this.#block = null;
    residentBytes -= this.bytes;
    if (this.#abandoned) abandoned.delete(this);
  }

  abandon(): void {
    if (this.#abandoned) return;
    // Scalars are mostly losses on their way to a log, and would splinter the free space.
    if (this.size === 1 && this.#block) this.evict();
    this.#abandoned = true;
    this.recipe?.ingredients?.forEach((ingredient) => ingredient.abandon());
    if (this.#block) this.#watch();
  }

  evict(): void {
    const before = readsArePortable;
    if (this.#block && !this.recipe) this.outside = this.values.slice();
    // Moving house is no part of the operation in hand.
    readsArePortable = before;
    this.#leave();
  }

  #enter(): Block {
    const block = this.#block = reserveOrFail(this.bytes);
    const values = this.outside;
    residentBytes += this.bytes;
    this.outside = null;
    this.lastUse = operation;
    if (values) this.values.set(values);
    else this.recipe?.fill(this);
    if (this.recipe?.ingredients) this.#dropRecipe();
    if (this.#abandoned) this.#watch();
    return block;
  }

  #watch(): void {
    abandoned.add(this);
    bytesUntilSweep -= this.bytes + BOOKKEEPING_BYTES;
  }
}

function sweep(): void {
  let workingSet = 0;
  let largestEvicted = 0;
  for (const storage of abandoned) {
    if (storage.lastUse >= lastSweep) {
      if (storage.born < lastSweep) workingSet += storage.bytes;
      continue;
    }
    largestEvicted = Math.max(largestEvicted, storage.bytes);
    storage.evict();
  }
  // An interval as long as the working set keeps a large model from being moved out and in on every step. It has room
  // for what has just left, too, or two large tensors used in turn would each push out the other.
  bytesUntilSweep = Math.max(SWEEP_BYTES, workingSet + largestEvicted + 2 * BOOKKEEPING_BYTES);
  lastSweep = operation;
}

export function reserveOrFail(bytes: number): Block {
  if (bytes <= MAX_BYTES) {
    const block = reserve(bytes);
    if (block) return block;
    for (const storage of abandoned) if (storage.lastUse < operation) storage.evict();
    const retried = reserve(bytes);
    if (retried) return retried;
  }
  const megabytes = (n: number) => `${Math.ceil(n / 2 ** 20).toLocaleString("en")} MB`;
  const { maxBytes } = engine();
  const limit = maxBytes >= 2 ** 30 ? `${maxBytes / 2 ** 30} GB` : megabytes(maxBytes);
  throw new InputError(
    `Out of memory: cannot allocate ${megabytes(bytes)} with ${megabytes(residentBytes)} in use, ` +
      `as the CPU engine holds at most ${limit} at once. Use a smaller batch or tensor.`,
  );
}

/** Every kernel launch starts with this. Addresses taken after it stay valid until the next call. */
export function beginOperation(): void {
  while (recent.length > 0) {
    const storage = recent.pop()!;
    if (storage.owners === 0) storage.free();
    else storage.noteWritten();
  }
  nextOperation();
  if (bytesUntilSweep < 0) sweep();
  readsArePortable = true;
}

export function liveBytes(): number {
  for (const storage of recent) if (storage.owners === 0) storage.free();
  return residentBytes;
}
