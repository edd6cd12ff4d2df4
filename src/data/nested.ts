// Lists that are one tensor underneath.
import { describe, fail } from "../errors.ts";
import { RAW } from "../nn/building.ts";
import type { TensorLike } from "../tensor/create.ts";
import { MOVES_WHOLE } from "../tensor/device.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { stack } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { asTensor } from "./batching.ts";
import { checkIndices, numObs } from "./observations.ts";

/** @internal */
type Kind = new (raw: Tensor) => Nested<unknown>;

/** What `Batch` and `Seq` share. */
export abstract class Nested<Item> implements Iterable<Item extends Nested<unknown> ? Item : Tensor> {
  /** All the values, with an axis for each level of lists. */
  readonly raw: Tensor;
  /** The classes of the levels below. @internal */
  inner: readonly Kind[] = [];

  /** From items of one shape, or from a tensor whose rows they are. */
  constructor(items: readonly (Item & (Tensor | TensorLike | Nested<unknown>))[] | Tensor) {
    if (isTensor(items)) {
      this.raw = items;
      return;
    }
    if (!Array.isArray(items) || items.length === 0) {
      fail(new.target.name, `expected at least one item, got ${describe(items)}`);
    }
    this.raw = scope(() => stack(items.map((item) => item instanceof Nested ? item.raw : asTensor(item))));
    if (items[0] instanceof Nested) this.inner = [items[0].constructor as Kind, ...items[0].inner];
  }

  /** The number of items. */
  get length(): number {
    return numObs(this.raw);
  }

  /** Lets a layer take this as its tensor. @internal */
  get [RAW](): Tensor {
    return this.raw;
  }

  /** @internal */
  get [MOVES_WHOLE](): true {
    return true;
  }

  /** The item at `index`. */
  get(index: number): Item extends Nested<unknown> ? Item : Tensor {
    const row = this.raw.slice(checkIndices(this.constructor.name, [index], this.length)[0]);
    const [kind, ...inner] = this.inner;
    return (kind ? Object.assign(new kind(row), { inner }) : row) as never;
  }

  /** Each item in turn. */
  *[Symbol.iterator](): Iterator<Item extends Nested<unknown> ? Item : Tensor> {
    for (let i = 0; i < this.length; i++) yield this.get(i);
  }

  /** An array with `f` of each item. */
  map<Result>(f: (item: Item extends Nested<unknown> ? Item : Tensor, index: number) => Result): Result[] {
    return Array.from(this, f);
  }

  /** Its length, its levels and its values. */
  toString(): string {
    return `${this.length}-element ${[this.constructor, ...this.inner].map(({ name }) => name).join(" of ")} of ${
      String(this.raw)
    }`;
  }
}

/** Observations that read as a list, and that a model takes as one tensor `[N, ...]`. */
export class Batch<Item = Tensor> extends Nested<Item> {}

/** Time steps that read as a list over one tensor `[T, ...]`. A `Batch` of them is `[N, T, ...]`. */
export class Seq<Item = Tensor> extends Nested<Item> {}

/** The tensor behind a `Batch` or a `Seq`, which is also its field `raw`. */
export function rawBatch(nested: { readonly raw: Tensor }): Tensor {
  return nested instanceof Nested ? nested.raw : fail("rawBatch", `expected a Batch or a Seq, got ${describe(nested)}`);
}
