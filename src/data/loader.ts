import { checkCount, checkOptions, fail } from "../errors.ts";
import { checkTensor } from "../tensor/handle.ts";
import { permutation, type Rng, rngFrom } from "../tensor/random.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** The options of `DataLoader`. */
export interface LoaderOptions {
  /** Observations in a batch. Default 1. */
  batchSize?: number;
  /** Whether each pass has a new random order. Default false. */
  shuffle?: boolean;
  /** False drops a short last batch. Default true. */
  partial?: boolean;
  /** The stream that shuffling draws from. */
  rng?: Rng;
}

/** Iterates over a tensor, or a tuple of tensors, in batches of rows. */
export class DataLoader<const Data extends Tensor | readonly Tensor[]> implements Iterable<Data> {
  readonly #options: LoaderOptions;
  readonly #count: number;
  readonly #batchSize: number;

  /** Every tensor of `data` has one row for each observation. */
  constructor(readonly data: Data, options: LoaderOptions = {}) {
    this.#options = checkOptions("DataLoader", options, ["batchSize", "shuffle", "partial", "rng"]);
    this.#batchSize = checkCount("DataLoader", "batchSize", options.batchSize ?? 1);
    const counts = [data].flat().map((column) => checkTensor("DataLoader", column).shape[0]);
    if (counts.some((count) => count !== counts[0])) {
      fail("DataLoader", `the columns have ${counts.join(" and ")} rows`);
    }
    this.#count = checkCount("DataLoader", "the number of rows", counts[0], 0);
  }

  /** The number of batches in a pass. */
  get length(): number {
    return (this.#options.partial === false ? Math.floor : Math.ceil)(this.#count / this.#batchSize);
  }

  /** One pass over the data. */
  *[Symbol.iterator](): Iterator<Data> {
    const { shuffle, rng } = this.#options, data: Tensor | readonly Tensor[] = this.data;
    const order = shuffle
      ? permutation(this.#count, rngFrom("DataLoader", rng))
      : new Int32Array(this.#count).map((_, i) => i);
    for (let batch = 0; batch < this.length; batch++) {
      const rows = order.subarray(batch * this.#batchSize, (batch + 1) * this.#batchSize);
      yield ("take" in data ? data.take(rows) : data.map((column) => column.take(rows))) as unknown as Data;
    }
  }
}
