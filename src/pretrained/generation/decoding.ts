// The loop that adds a token to each row at a time.
import { nextTurn } from "../../host.ts";
import { KvCache } from "../../nn/layers/kv_cache.ts";
import { predictingWith } from "../../nn/predicting.ts";
import { tensor } from "../../tensor/create.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { dispose } from "../../tensor/handle.ts";
import { categorical } from "../../tensor/sampling.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { firstTensorIn } from "../../tensor/trees.ts";
import type { Continuation } from "./continuation.ts";
import type { TextGenerator } from "./generator.ts";
import type { Plan } from "./settings.ts";

/** Prompts are read about this many tokens at a time. The CPU's work holds up timers and I/O, and a GPU's does not. */
const CHUNK_TOKENS = { cpu: 128, gpu: 512 };

/** The rows side by side, with the prompts' ends in line. Each is padded before its prompt, and after it has ended. */
class Grid {
  /** The column of every row's first new token. */
  readonly start: number;

  constructor(private readonly rows: readonly Continuation[], private readonly device: Tensor["device"]) {
    this.start = rows.reduce((longest, { prompt }) => Math.max(longest, prompt.length), 0);
  }

  #idAt({ prompt, ids }: Continuation, column: number): number | undefined {
    return column < this.start ? prompt[column - this.start + prompt.length] : ids[column - this.start];
  }

  #columns(from: number, to: number, valueAt: (row: Continuation, column: number) => number): Tensor {
    const { rows, device } = this;
    const width = to - from;
    const values = new Int32Array(rows.length * width).map((_, i) =>
      valueAt(rows[Math.floor(i / width)], from + i % width)
    );
    return tensor(values, { shape: [rows.length, width], device });
  }

  /** Padding repeats a row's first token, so a row has no ids but its own. */
  ids(from: number, to: number): Tensor {
    return this.#columns(from, to, (row, column) => this.#idAt(row, column) ?? row.prompt[0]);
  }

  /** Of the columns before `to`, unless none has padding. */
  mask(to: number): Tensor | undefined {
    if (this.rows.every(({ prompt, ids }) => prompt.length === this.start && this.start + ids.length >= to)) return;
    return this.#columns(0, to, (row, column) => Number(this.#idAt(row, column) !== undefined)).ne(0);
  }
}

/** Lowers the scores of the tokens `seen`, whatever their sign (Keskar et al., 2019). */
function penalised(scores: Tensor, seen: Tensor, penalty: number): Tensor {
  const own = scores.takeAlong(seen, 1);
  return scores.scatter(seen, where(own.lt(0), own.mul(penalty), own.div(penalty)), 1);
}

/** Extends `rows` until all have ended, and pauses after each token. */
export async function* decode(model: TextGenerator, rows: readonly Continuation[], plan: Plan): AsyncGenerator<void> {
  const { sampling, repetitionPenalty, signal } = plan;
  const { device } = firstTensorIn(model.body)!;
  const grid = new Grid(rows, device);
  const caches = model.decoder.blocks.map(() => new KvCache());
  const chunk = Math.ceil(CHUNK_TOKENS[device.kind as "cpu" | "gpu"] / rows.length);
  const predict = predictingWith(model.decoder, model.head);

  const readUpTo = (end: number) =>
    model.decoder({ ids: grid.ids(caches[0].length, end), mask: grid.mask(end) }, caches);
  const chooseAfter = (end: number) => {
    const scores = model.head(readUpTo(end).slice(null, -1));
    const adjusted = repetitionPenalty === 1 ? scores : penalised(scores, grid.ids(0, end), repetitionPenalty);
    return categorical(adjusted, sampling);
  };
  const inTurn = async <Result>(work: () => Result) => {
    await nextTurn();
    signal?.throwIfAborted();
    return predict(work);
  };

  try {
    signal?.throwIfAborted();
    for (let end = grid.start; rows.some(({ isDone }) => !isDone); end++) {
      while (caches[0].length + chunk < end) await inTurn(() => void readUpTo(caches[0].length + chunk));
      const chosen = await inTurn(() => chooseAfter(end));
      // Read outside the scope, which would free nothing if it gave a promise.
      const ids = await chosen.read().finally(() => dispose(chosen));
      for (const [i, row] of rows.entries()) if (!row.isDone) row.add(ids[i]);
      yield;
    }
  } finally {
    for (const cache of caches) cache.reset();
  }
}
