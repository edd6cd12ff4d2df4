// The training loop.
import { checkChoice, checkCount, checkFunction, checkOptions, describe, fail } from "../errors.ts";
import { nextTurn, terminal } from "../host.ts";
import { scaleRates } from "../optim/adjust.ts";
import { allReducerOf } from "../optim/all_reduce.ts";
import { isRule } from "../optim/rule.ts";
import { schedule as toSchedule, type ScheduleLike } from "../optim/schedules.ts";
import { setup, slotsOf } from "../optim/state.ts";
import { dispose, scope } from "../tensor/handle.ts";
import { Progress } from "./progress.ts";
import { explainCulprit, GRADIENT_ADVICE, type Loss, step, stepThroughHost } from "./step.ts";
import { Tally } from "./tally.ts";

/** The longest that training keeps the event loop waiting, apart from a single step. */
const TURN_MS = 10;
/** On a GPU, the losses are read this often. That also bounds how far ahead of the device the loop can run. */
const MAX_UNREAD_STEPS = 256;
const MAX_UNREAD_BYTES = 64 << 20;
/** And this often, if there is progress to show. */
const REVIEW_MS = 500;

/** One pass over the data. */
export interface Epoch {
  /** How many passes have been made, this one included: the first is 1. */
  epoch: number;
  /** The mean of its batches' losses. */
  loss: number;
}

/** The options of `train`. */
export interface TrainOptions {
  /** Passes over the data; Infinity runs until stopped. Default 1. */
  epochs?: number;
  /**
   * Sets the learning rate before each epoch, from the number already done. Where parameters have different rates, it
   * sets the largest, and the others keep their ratio to that.
   */
  schedule?: ScheduleLike;
  /** With `"step"`, the schedule counts steps and sets the rate before each. Default `"epoch"`. */
  scheduleBy?: "epoch" | "step";
  /** Whether to show progress on standard error. By default it shows only on a terminal. */
  progress?: boolean;
  /** Called, and awaited, after each epoch. Returning true stops training. */
  onEpoch?: (epoch: Epoch) => unknown;
  /** Aborting it rejects the promise, between two steps. */
  signal?: AbortSignal;
}

function checkData(data: unknown, epochs: number): void {
  const source = Object(data);
  if (!(Symbol.iterator in source || Symbol.asyncIterator in source) || typeof data === "string") {
    fail("train", `expected batches to iterate over, such as a DataLoader or [[x, y]], got ${describe(data)}`);
  }
  if (epochs > 1 && (typeof source.next === "function" || typeof source.getReader === "function")) {
    fail(
      "train",
      `an iterator or stream can be read only once, and ${epochs} epochs need an array, a DataLoader or another iterable`,
    );
  }
}

const LOSS_ADVICE = "Look for NaN in the data, lower the learning rate, " +
  "or if the model gives raw scores, use logitCrossEntropy or logitBinaryCrossEntropy";

function refuse({ loss, culprit, fault, step }: NonNullable<Tally["refusal"]>, epoch: number): never {
  if (fault && !culprit) fail("train", `${fault.message}, at epoch ${epoch}, step ${step}; that step was not taken`);
  const problem = culprit ? `${explainCulprit(culprit)},` : `the loss is ${loss}`;
  const advice = culprit ? GRADIENT_ADVICE : LOSS_ADVICE;
  return fail("train", `${problem} at epoch ${epoch}, step ${step}; that step was not taken. ${advice}`);
}

/**
 * Calls `trainStep` on every batch of `data`, for each epoch, and returns each epoch's mean loss. `state` comes
 * from `setup`, or is a rule to set up afresh. A loss or a gradient that is not finite stops training with an error,
 * before its step changes anything. Timers and I/O get a turn every few milliseconds.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const data = new DataLoader([randn([64, 3]), randn([64, 1])], { batchSize: 16 });
 * const history = await train((m, x, y) => mse(m(x), y), model, data, setup(new Adam(), model), { epochs: 5 });
 * ```
 */
export async function train<Model, const Batch>(
  loss: Loss<Model, Batch>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  state: unknown,
  options: TrainOptions = {},
): Promise<Epoch[]> {
  const {
    epochs = 1,
    schedule,
    scheduleBy = "epoch",
    progress = terminal() !== undefined,
    onEpoch = () => {},
    signal,
  } = checkOptions("train", options, ["epochs", "schedule", "scheduleBy", "progress", "onEpoch", "signal"]);
  if (epochs !== Infinity) checkCount("train", "epochs", epochs, 0);
  checkChoice("train", "scheduleBy", scheduleBy, ["epoch", "step"]);
  checkFunction("train", "onEpoch", onEpoch);
  checkData(data, epochs);
  const rates = schedule === undefined ? undefined : toSchedule(schedule);
  const states = isRule(state) ? setup(state, model) : state;
  const slots = slotsOf("train", states, model);
  const reducer = allReducerOf(slots);
  const { deferral } = slots[0].x.backend;
  const throughHost = reducer !== undefined && deferral !== undefined;
  const bar = progress && (reducer?.leads ?? true)
    ? new Progress(epochs, (data as { length?: number }).length)
    : undefined;
  let stepsDone = 0;
  let lastTurn = performance.now();
  let lastReview = -Infinity;

  const review = async (tally: Tally, epoch: number) => {
    await tally.refresh();
    lastReview = performance.now();
    if (tally.refusal) refuse(tally.refusal, epoch);
  };

  const runEpoch = async (tally: Tally, epoch: number): Promise<number> => {
    for await (const batch of data) {
      signal?.throwIfAborted();
      if (rates && (scheduleBy === "step" || tally.steps === 0)) {
        scaleRates(states, rates(scheduleBy === "step" ? stepsDone : epoch - 1));
      }
      if (throughHost) await stepThroughHost(loss, model, batch as Batch, states, tally.next());
      else scope(() => void step("train", loss, model, batch as Batch, states, tally.next()));
      stepsDone++;
      const now = performance.now();
      const isFarAhead = tally.pending >= MAX_UNREAD_STEPS || (deferral?.backlog ?? 0) >= MAX_UNREAD_BYTES;
      const due = isFarAhead || (bar && now - lastReview > REVIEW_MS);
      if (due || tally.refusal) await review(tally, epoch);
      bar?.step(epoch, tally.total / tally.reported);
      if (now - lastTurn < TURN_MS) continue;
      await nextTurn();
      lastTurn = performance.now();
    }
    await review(tally, epoch);
    bar?.endEpoch(tally.total / tally.steps);
    return tally.steps > 0 ? tally.total / tally.steps : fail("train", `the data gave no batches in epoch ${epoch}`);
  };

  const history: Epoch[] = [];
  try {
    for (let epoch = 1; epoch <= epochs; epoch++) {
      const tally = new Tally();
      history.push({ epoch, loss: await runEpoch(tally, epoch).finally(() => tally.release()) });
      if (options.onEpoch) bar?.clear();
      if (await onEpoch(history[epoch - 1]) === true) break;
    }
  } finally {
    bar?.finish();
    if (states !== state) dispose(states);
  }
  return history;
}
