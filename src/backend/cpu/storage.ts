// The values of a tensor on the CPU: in the heap, outside it in an ordinary array, or not yet computed.
import type { Backend, SparseRows, Storage } from "../contract.ts";
import { ARRAY_OF, type DType, type TypedArray, widthOf } from "../dtype.ts";
import type { Block } from "./allocator.ts";
import { engine } from "./engine.ts";
import { heap, type Resident } from "./heap.ts";
import { latest, type Product } from "./operation.ts";
import { queue } from "./queue.ts";

/** A way to produce a storage's values, when they are first needed. */
export interface Recipe {
  /** What it reads, which is held until then. A recipe with none can be followed again, so its result is never moved out. */
  readonly ingredients?: readonly Storage[];
  readonly sparse?: SparseRows;
  fill(to: HeapStorage): void;
}

export class HeapStorage implements Storage, Resident, Product {
  owners = 0;
  /** Copies of views of this, from which other storages' recipes read. */
  snapshots: WeakMap<object, TypedArray> | undefined;
  readonly bytes: number;
  readonly born = queue.operation;
  lastUse = queue.operation;
  #block: Block | null = null;
  #abandoned = false;
  /** A batch is a call of a layer, a gradient or a step. */
  #portable = queue.isBatching;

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
    latest.made.push(this);
  }

  get portable(): boolean {
    return this.#portable && (latest.readsArePortable || this.born !== queue.operation);
  }

  get resident(): number {
    return this.#block ? this.bytes : 0;
  }

  get sparse(): SparseRows | undefined {
    return this.recipe?.sparse;
  }

  noteRead(): void {
    latest.readsArePortable &&= this.#portable;
  }

  /** Says that it holds what the latest operation computed. */
  noteWritten(): void {
    this.#portable &&= latest.readsArePortable;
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
    if (this.recipe?.ingredients) this.#enter();
    queue.finish(this.lastUse);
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
    heap.release(this.#block, this.bytes);
    this.#block = null;
    if (this.#abandoned) heap.forget(this);
  }

  abandon(): void {
    if (this.#abandoned) return;
    // Scalars are mostly losses on their way to a log, and would splinter the free space.
    if (this.size === 1 && this.#block) this.evict();
    this.#abandoned = true;
    this.recipe?.ingredients?.forEach((ingredient) => ingredient.abandon());
    if (this.#block) heap.watch(this);
  }

  evict(): void {
    const before = latest.readsArePortable;
    if (this.#block && !this.recipe) this.outside = new ARRAY_OF[this.dtype](this.values);
    // Moving house is no part of the operation in hand.
    latest.readsArePortable = before;
    this.#leave();
  }

  #enter(): Block {
    const block = this.#block = heap.reserve(this.bytes);
    const values = this.outside;
    this.outside = null;
    this.lastUse = queue.operation;
    if (values) this.values.set(values);
    else this.recipe?.fill(this);
    if (this.recipe?.ingredients) this.#dropRecipe();
    if (this.#abandoned) heap.watch(this);
    return block;
  }
}
