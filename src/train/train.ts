// The training loop.
import type { Objective } from "../autodiff/gradient.ts";
import { checkChoice, checkCount, checkFunction, checkOptions, fail } from "../errors.ts";
import { terminal } from "../host.ts";
import { scaleRates } from "../optim/adjust.ts";
import { allReducerOf } from "../optim/all_reduce.ts";
import { isRule } from "../optim/rule.ts";
import { schedule as toSchedule, type ScheduleLike } from "../optim/schedules.ts";
import { setup, slotsOf } from "../optim/state.ts";
import { dispose, scope } from "../tensor/handle.ts";
import { Best } from "./best.ts";
import { meansOver } from "./evaluate.ts";
import { Means, type Metrics } from "./metrics.ts";
import { checkBatches, MAX_UNREAD_BYTES, MAX_UNREAD_STEPS, Turns } from "./pacing.ts";
import { Progress } from "./progress.ts";
import { explainCulprit, GRADIENT_ADVICE, type Loss, step, stepThroughHost } from "./step.ts";
import { Tally } from "./tally.ts";

/** On a GPU, the losses are read this often if there is progress to show. */
const REVIEW_MS = 500;

/** One pass over the data. */
export interface Epoch {
  /** Its number: the first is 1, or `firstEpoch`. */
  epoch: number;
  /** The mean of its batches' losses. */
  loss: number;
}

/** The options of `train`. */
export interface TrainOptions<Entry = Epoch> {
  /** Passes over the data; Infinity runs until stopped. Default 1. */
  epochs?: number;
  /** The number of the first of them, so that a resumed schedule carries on. Default 1. */
  firstEpoch?: number;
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
  onEpoch?: (epoch: Entry) => unknown;
  /** Aborting it rejects the promise, between two steps. */
  signal?: AbortSignal;
}

/** The options that go with data to validate on. */
export interface ValidationOptions<Batch = unknown> {
  /** Batches to `evaluate` after each epoch, with the same loss. */
  validation: Iterable<Batch> | AsyncIterable<Batch>;
  /** Whether to end with the weights and statistics of the epoch whose validation loss was lowest. Default false. */
  keepBest?: boolean;
}

/** An epoch with the means of the other scalars that its loss gave in a record. */
export type Measured<Value> = Epoch & Metrics<Value>;

/** And with those on the validation data. */
export type Validated<Value> = Measured<Value> & { validation: Metrics<Value> };

const OPTIONS = [
  "epochs",
  "firstEpoch",
  "schedule",
  "scheduleBy",
  "progress",
  "onEpoch",
  "signal",
  "validation",
  "keepBest",
] as const;

/** How many steps the epochs before `firstEpoch` had. */
function stepsBefore(firstEpoch: number, data: { length?: number }): number {
  if (firstEpoch === 1 || data.length !== undefined) return (firstEpoch - 1) * (data.length ?? 0);
  return fail(
    "train",
    "to resume a schedule by step, the data needs a length; or leave out firstEpoch, and offset the schedule",
  );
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
 * Calls `trainStep` on every batch of `data`, for each epoch, and returns each epoch's mean loss, with the means
 * of the other scalars if the loss gives a record. `state` comes
 * from `setup`, or is a rule to set up afresh. A loss or a gradient that is not finite stops training with an error,
 * before its step changes anything. Timers and I/O get a turn every few milliseconds.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const data = new DataLoader([randn([64, 3]), randn([64, 1])], { batchSize: 16 });
 * const history = await train((m, x, y) => mse(m(x), y), model, data, setup(new Adam(), model), { epochs: 5 });
 * ```
 */
export function train<Model, const Batch, Value extends Objective = Objective>(
  loss: Loss<Model, Batch, Value>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  state: unknown,
  options: TrainOptions<Validated<Value>> & ValidationOptions,
): Promise<Validated<Value>[]>;
/** The same with no validation. */
export function train<Model, const Batch, Value extends Objective = Objective>(
  loss: Loss<Model, Batch, Value>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  state: unknown,
  options?: TrainOptions<Measured<Value>> & Partial<ValidationOptions>,
): Promise<Measured<Value>[]>;
export async function train<Model, Batch>(
  loss: Loss<Model, Batch>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  state: unknown,
  options: TrainOptions<never> & Partial<ValidationOptions> = {},
): Promise<Epoch[]> {
  const { epochs = 1, firstEpoch = 1, schedule, scheduleBy = "epoch", validation, keepBest, signal } = checkOptions(
    "train",
    options,
    OPTIONS,
  );
  const { progress = terminal() !== undefined, onEpoch = () => {} } = options;
  checkCount("train", "firstEpoch", firstEpoch);
  if (keepBest && validation === undefined) {
    fail("train", "keepBest goes by the validation loss, so it needs { validation }");
  }
  if (epochs !== Infinity) checkCount("train", "epochs", epochs, 0);
  checkChoice("train", "scheduleBy", scheduleBy, ["epoch", "step"]);
  checkFunction("train", "onEpoch", onEpoch);
  checkBatches("train", data, epochs);
  if (validation !== undefined) checkBatches("train: validation", validation, epochs);
  let stepsDone = schedule !== undefined && scheduleBy === "step" ? stepsBefore(firstEpoch, data as object) : 0;
  const rates = schedule === undefined ? undefined : toSchedule(schedule);
  const states = isRule(state) ? setup(state, model) : state;
  const slots = slotsOf("train", states, model);
  const reducer = allReducerOf(slots);
  const { deferral } = slots[0].x.backend;
  const throughHost = reducer !== undefined && deferral !== undefined;
  const bar = progress && (reducer?.leads ?? true)
    ? new Progress(firstEpoch, epochs, (data as { length?: number }).length)
    : undefined;
  const turns = new Turns();
  const best = keepBest ? new Best(model) : undefined;
  let lastReview = -Infinity;

  const review = async (tally: Tally, epoch: number) => {
    await tally.refresh();
    lastReview = performance.now();
    if (tally.refusal) refuse(tally.refusal, epoch);
  };

  const runEpoch = async (tally: Tally, epoch: number): Promise<Epoch> => {
    const means = new Means();
    for await (const batch of data) {
      signal?.throwIfAborted();
      if (rates && (scheduleBy === "step" || tally.steps === 0)) {
        scaleRates(states, rates(scheduleBy === "step" ? stepsDone : epoch - 1));
      }
      if (throughHost) await stepThroughHost(loss, model, batch as Batch, states, tally.next(), means);
      else scope(() => void step("train", loss, model, batch as Batch, states, tally.next(), means));
      stepsDone++;
      const now = performance.now();
      const isFarAhead = tally.pending >= MAX_UNREAD_STEPS || (deferral?.backlog ?? 0) >= MAX_UNREAD_BYTES;
      const due = isFarAhead || (bar && now - lastReview > REVIEW_MS);
      if (due || tally.refusal) await review(tally, epoch);
      bar?.step(epoch, tally.total / tally.reported, means);
      if (turns.isDue) await turns.give();
    }
    await review(tally, epoch);
    if (tally.steps === 0) fail("train", `the data gave no batches in epoch ${epoch}`);
    await means.refresh();
    const metrics = means.values(reducer);
    const scores = validation &&
      (await meansOver("train", loss, model, validation as Iterable<Batch>, signal)).values(reducer);
    if (scores) best?.consider(scores.loss);
    bar?.endEpoch(tally.total / tally.steps, metrics, scores);
    return { epoch, loss: tally.total / tally.steps, ...metrics, ...scores && { validation: scores } };
  };

  const history: Epoch[] = [];
  try {
    for (let epoch = firstEpoch; epoch < firstEpoch + epochs; epoch++) {
      const tally = new Tally();
      history.push(await runEpoch(tally, epoch).finally(() => tally.release()));
      if (options.onEpoch) bar?.clear();
      if (await onEpoch(history.at(-1) as never) === true) break;
    }
    best?.restore();
  } finally {
    bar?.finish();
    best?.release();
    if (states !== state) dispose(states);
  }
  return history;
}
