// Iterating over a data set in batches.
import { checkCount, checkOptions, describe, fail } from "../errors.ts";
import { isA } from "../realms.ts";
import { isTensor, keep } from "../tensor/handle.ts";
import { permutation, rngFrom } from "../tensor/random.ts";
import { copyTree } from "../tree/copy.ts";
import { markLeaf } from "../tree/node.ts";
import { batch, type Collated } from "./batching.ts";
import { fillBuffer, fits } from "./buffers.ts";
import {
  after,
  type BatchOf,
  fetchBatch,
  fetchOne,
  numObs,
  type ObservationOf,
  range,
  together,
} from "./observations.ts";
import type { RngOption } from "./views.ts";

/** The options of `DataLoader`. */
export interface LoaderOptions<Observation, Collate> extends RngOption {
  /** Observations in a batch. Zero or less gives them singly, with no batch axis. Default 1. */
  batchSize?: number;
  /** Whether each pass has a new random order. Default false. */
  shuffle?: boolean;
  /** False drops a short last batch. Default true. */
  partial?: boolean;
  /** What a batch is. By default, `getObs` of its indices; false, the array of its observations; true, `batch` of that; or a function of it. */
  collate?: Collate | ((observations: Awaited<Observation>[]) => never);
  /** True, or a batch to fill, gives every batch in the same tensors and typed arrays. Default false. */
  buffer?: unknown;
  /** For an async data set, how many batches are fetched at once. The default is 2, true is 4 and false is 1. */
  parallel?: boolean | number;
}

/**
 * What a loader yields.
 * @internal
 */
export type Loaded<Data, Collate> = [Collate] extends [undefined] ? BatchOf<Data>
  : [Collate] extends [true] ? Collated<Awaited<ObservationOf<Data>>>
  : [Collate] extends [(observations: never) => infer Result] ? Awaited<Result>
  : Awaited<ObservationOf<Data>>[];

/** The values of the `collate` option. */
export type Collation<Data> = boolean | undefined | ((observations: Awaited<ObservationOf<Data>>[]) => unknown);

/**
 * Iterates over a data set in batches, as often as asked. With an async data set, use `for await`, which fetches
 * ahead and keeps the order.
 *
 * ```ts
 * for (const [x, y] of new DataLoader([randn([100, 3]), zeros([100])], { batchSize: 32, shuffle: true })) console.log(x.shape, y.shape);
 * ```
 */
export class DataLoader<const Data, const Collate extends Collation<Data> = undefined>
  implements Iterable<Loaded<Data, Collate>>, AsyncIterable<Loaded<Data, Collate>> {
  /** The data set, as it was given. */
  readonly data: Data;
  private readonly options: LoaderOptions<unknown, unknown>;
  private readonly batchSize: number;
  private readonly inFlight: number;

  /** A batch size above the number of observations becomes that number, with a warning. */
  constructor(data: Data, options: LoaderOptions<ObservationOf<Data>, Collate> = {}) {
    const known = ["batchSize", "shuffle", "partial", "collate", "buffer", "parallel", "rng"] as const;
    const { batchSize = 1, parallel = 2, collate, rng } = checkOptions("DataLoader", options, known);
    const count = numObs(data);
    if (!Number.isInteger(batchSize)) {
      fail("DataLoader", `batchSize must be a whole number, got ${describe(batchSize)}`);
    }
    if (!["undefined", "boolean", "function"].includes(typeof collate)) {
      fail("DataLoader", `collate must be true, false or a function, got ${describe(collate)}`);
    }
    if (batchSize > count && count > 0) {
      console.warn(
        `DataLoader: a batch of ${batchSize} is more than the ${count} observations, so it will be ${count}`,
      );
    }
    rngFrom("DataLoader", rng);
    this.data = data;
    this.options = { ...options };
    this.batchSize = Math.min(batchSize, Math.max(1, count));
    this.inFlight = typeof parallel === "boolean" ? (parallel ? 4 : 1) : checkCount("DataLoader", "parallel", parallel);
  }

  /** The number of batches in a pass. */
  get length(): number {
    return (this.options.partial === false ? Math.floor : Math.ceil)(numObs(this.data) / Math.max(1, this.batchSize));
  }

  /** How many observations each batch of a pass has, whatever `collate` makes of them. @internal */
  *counts(): Generator<number, undefined> {
    const size = Math.max(1, this.batchSize);
    for (let left = numObs(this.data); left > 0; left -= size) yield Math.min(size, left);
  }

  /** One pass. */
  *[Symbol.iterator](): Iterator<Loaded<Data, Collate>> {
    const deliver = this.deliverer();
    for (const fetched of this.fetches()) {
      if (isA("Promise", fetched)) {
        fetched.catch(() => {});
        fail("DataLoader", "the data set is async, so iterate with for await");
      }
      yield deliver(fetched);
    }
  }

  /** One pass, in the same order, with later batches on their way while earlier ones are used. */
  async *[Symbol.asyncIterator](): AsyncIterator<Loaded<Data, Collate>> {
    const deliver = this.deliverer();
    const fetches = this.fetches();
    const queue: unknown[] = [];
    const start = () => {
      try {
        const { done, value } = fetches.next();
        if (!done) queue.push(value);
      } catch (error) {
        queue.push(Promise.reject(error));
      }
      // A failure is reported in its turn, or not at all if the loop has been left.
      const latest = queue.at(-1);
      if (isA("Promise", latest)) latest.catch(() => {});
    };
    for (start(); queue.length > 0; queue.length || start()) {
      if (isA("Promise", queue[0])) { for (let i = queue.length; i < this.inFlight; i++) start(); }
      yield deliver(await queue.shift());
    }
  }

  /** What the data set gives for each batch of one pass, which may be a promise. */
  private *fetches(): Generator<unknown> {
    const { data } = this;
    const { shuffle, rng, collate } = this.options;
    const size = this.batchSize;
    const count = numObs(data);
    const order = shuffle ? permutation(count, rngFrom("DataLoader", rng)) : range(0, count);
    const combine = (items: unknown[]) =>
      collate === true ? batch(items) : typeof collate === "function" ? collate(items) : items;
    const { length } = this;
    for (let i = 0; i < length; i++) {
      const indices = order.subarray(i * size, (i + 1) * size);
      if (size <= 0) yield fetchOne(data, order[i]);
      else if (collate === undefined) yield fetchBatch(data, indices);
      else yield after(together(Array.from(indices, (index) => fetchOne(data, index))), combine);
    }
  }

  /** A function that turns what was fetched into a batch, for one pass. */
  private deliverer(): (fetched: unknown) => Loaded<Data, Collate> {
    let { buffer } = this.options;
    return (fetched) => {
      if (buffer === true) buffer = keep(privateCopy(fetched));
      return (buffer && fits(buffer, fetched) ? fillBuffer(buffer, fetched) : fetched) as Loaded<Data, Collate>;
    };
  }
}

// It is a source of batches, and its data set is no part of the tree that holds it.
markLeaf(DataLoader);

/** A batch may hold the data set's own tensors and arrays, which a buffer must not overwrite. */
function privateCopy(fetched: unknown): unknown {
  const copyArray = (leaf: unknown) =>
    ArrayBuffer.isView(leaf) ? new (leaf.constructor as typeof Float64Array)(leaf as Float64Array) : leaf;
  return copyTree(fetched, (leaf) => isTensor(leaf) ? leaf.detach() : copyArray(leaf));
}

/** Iterates over single observations, in order or shuffled. */
export function eachObs<const Data>(
  data: Data,
  options?: Omit<LoaderOptions<unknown, never>, "batchSize" | "collate" | "partial">,
): Iterable<ObservationOf<Data>> & AsyncIterable<Awaited<ObservationOf<Data>>> & { readonly length: number };
/** With a `batchSize`, it is a `DataLoader`. */
export function eachObs<const Data, const Collate extends Collation<Data> = undefined>(
  data: Data,
  options: LoaderOptions<ObservationOf<Data>, Collate> & { batchSize: number },
): DataLoader<Data, Collate>;
export function eachObs(data: unknown, options: object = {}): unknown {
  return new DataLoader(data, { batchSize: -1, ...options });
}
