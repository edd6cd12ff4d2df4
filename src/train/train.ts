// The training loop.
import { checkCount, checkOptions, describe, fail } from "../errors.ts";
import { nextTurn, terminal } from "../host.ts";
import { scope } from "../tensor/handle.ts";
import { Progress } from "./progress.ts";
import { type Loss, step } from "./step.ts";

/** The longest that training keeps the event loop waiting, apart from a single step. */
const TURN_MS = 10;

/** One pass over the data. */
export interface Epoch {
  /** How many passes have been made, this one included: the first is 1. */
  epoch: number;
  /** The mean of its batches' losses. */
  loss: number;
}

/** The options of `train`. */
export interface TrainOptions {
  /** Passes over the data. Default 1. */
  epochs?: number;
  /** Whether to show progress on standard error. By default it shows only on a terminal. */
  progress?: boolean;
}

/** Calls `trainStep` on every batch of `data`, for each epoch, and returns each epoch's mean loss. */
export async function train<Model, Batch>(
  loss: Loss<Model, Batch>,
  model: Model,
  data: Iterable<Batch>,
  state: unknown,
  options: TrainOptions = {},
): Promise<Epoch[]> {
  const { epochs = 1, progress = terminal() !== undefined } = checkOptions("train", options, ["epochs", "progress"]);
  checkCount("train", "epochs", epochs, 0);
  if (!(Symbol.iterator in Object(data))) fail("train", `expected batches to iterate over, got ${describe(data)}`);
  const bar = progress ? new Progress(epochs, (data as { length?: number }).length) : undefined, history: Epoch[] = [];
  let lastTurn = performance.now();
  try {
    for (let epoch = 1; epoch <= epochs; epoch++) {
      let total = 0, steps = 0;
      for (const batch of data) {
        const value = scope(() => step("train", loss, model, batch, state).item());
        if (!Number.isFinite(value)) fail("train", `the loss is ${value} at epoch ${epoch}, step ${steps + 1}`);
        total += value;
        steps++;
        bar?.step(epoch, total / steps);
        if (performance.now() - lastTurn < TURN_MS) continue;
        await nextTurn();
        lastTurn = performance.now();
      }
      bar?.endEpoch();
      history.push({ epoch, loss: total / steps });
    }
  } finally {
    bar?.finish();
  }
  return history;
}
