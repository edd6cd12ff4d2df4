// What `train` takes and gives.
import { checkChoice, checkCount, checkFunction, checkOptions, checkRange, fail } from "../errors.ts";
import { terminal } from "../host.ts";
import { schedule, type ScheduleLike } from "../optim/schedules.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { checkBatches, checkSignal } from "./batches.ts";
import type { Metrics } from "./metrics.ts";
import type { Spread } from "./step.ts";

/** One pass over the data. */
export interface Epoch {
  /** Its number: the first is 1, or `firstEpoch`. */
  epoch: number;
  /** The mean of its batches' losses, each by its weight. */
  loss: number;
}

/** One update of the model. */
export interface TrainingStep {
  /** Its number, from 1, counted across epochs. After `firstEpoch` it carries on, if the data has a length. */
  step: number;
  /** The epoch that it belongs to. */
  epoch: number;
  /** The loss of its batches, from before the update. */
  loss: number;
}

/** The options of `evaluate`, which `train` takes too. */
export interface EvaluateOptions<Batch = unknown[]> {
  /**
   * What a batch's loss is a mean of, such as its number of labelled tokens: a number or a scalar tensor. A batch counts
   * by this in every mean, and one of weight 0 not at all. The default is a `DataLoader`'s count of observations, and
   * for other data the number of rows in the batch's first tensor.
   *
   * The model still runs on a batch of weight 0, so that a recurrent state passes through, and its loss may be NaN. If
   * all of a step's batches have weight 0, nothing is updated and `onStep` is not called, but a schedule by step moves
   * on. `train` does not wait for a weight that is a tensor on a GPU, unless the rule is your own.
   */
  batchWeight?(...batch: Spread<Batch>): number | Tensor;
  /**
   * Aborting it rejects the promise, between two batches or while a batch or a callback is awaited.
   *
   * The source of the batches is then closed.
   */
  signal?: AbortSignal;
}

/** The options of `train`. */
export interface TrainOptions<Entry = Epoch, Batch = unknown[]> extends EvaluateOptions<Batch> {
  /** Passes over the data; Infinity runs until stopped. Default 1. */
  epochs?: number;
  /** The number of the first of them, so that a resumed schedule carries on. Default 1. */
  firstEpoch?: number;
  /** How many batches make one step, as if they were one batch. An epoch's last step may have fewer. Default 1. */
  accumulate?: number;
  /** Scales a step's whole gradient down to this 2-norm, if it is larger. Frozen parameters are left out. Default none. */
  clipNorm?: number;
  /**
   * Sets the learning rate before each epoch, from the number already done. Where parameters have different rates, it
   * sets the largest, and the others keep their ratio to that.
   */
  schedule?: ScheduleLike;
  /** With `"step"`, the schedule counts steps and sets the rate before each. Default `"epoch"`. */
  scheduleBy?: "epoch" | "step";
  /** Whether to show progress on standard error. By default it shows only on a terminal. */
  progress?: boolean;
  /**
   * Called, and awaited, after each update. Returning true ends the epoch there, and stops training.
   *
   * On a GPU it makes `train` wait for each step, to learn whether the step was taken.
   */
  onStep?: (step: TrainingStep) => unknown;
  /** Called, and awaited, after each epoch. Returning true stops training. */
  onEpoch?: (epoch: Entry) => unknown;
}

/** The options that go with data to validate on. */
export interface ValidationOptions<Batch = unknown> {
  /**
   * Batches to `evaluate` after each epoch, with the same loss and `batchWeight`.
   *
   * The default random stream is put back afterwards, so validating does not change what is learnt.
   */
  validation: Iterable<Batch> | AsyncIterable<Batch>;
  /**
   * Whether to end with the model as it was at the epoch of this call whose validation loss was lowest, even if training
   * ends in an error. Default false.
   */
  keepBest?: boolean;
}

/** An epoch with the means of the other scalars that its loss gave in a record. */
export type Measured<Value> = Epoch & Metrics<Value>;

/** And with those on the validation data. */
export type Validated<Value> = Measured<Value> & { validation: Metrics<Value> };

export type AllOptions = TrainOptions<never> & Partial<ValidationOptions>;

const NAMES = [
  "epochs",
  "firstEpoch",
  "accumulate",
  "batchWeight",
  "clipNorm",
  "schedule",
  "scheduleBy",
  "progress",
  "onStep",
  "onEpoch",
  "signal",
  "validation",
  "keepBest",
] as const;

/** The options, checked and with their defaults. */
export type Settings = ReturnType<typeof settingsFrom>;

export function settingsFrom(options: AllOptions) {
  checkOptions("train", options, NAMES);
  const { epochs = 1, firstEpoch = 1, accumulate = 1, scheduleBy = "epoch" } = options;
  const { progress = terminal() !== undefined, clipNorm, validation } = options;
  if (epochs !== Infinity) checkCount("train", "epochs", epochs, 0);
  checkCount("train", "firstEpoch", firstEpoch);
  checkCount("train", "accumulate", accumulate);
  if (clipNorm !== undefined && checkRange("train", "clipNorm", clipNorm, 0) === 0) {
    fail("train", "a clipNorm of 0 would make every gradient 0; to clip nothing, leave it out");
  }
  checkChoice("train", "scheduleBy", scheduleBy, ["epoch", "step"]);
  for (const name of ["batchWeight", "onStep", "onEpoch"] as const) {
    if (options[name] !== undefined) checkFunction("train", name, options[name]);
  }
  checkSignal("train", options.signal);
  if (validation !== undefined) checkBatches("train: validation", validation, epochs);
  else if (options.keepBest) fail("train", "keepBest goes by the validation loss, so it needs { validation }");
  const rates = options.schedule === undefined ? undefined : schedule(options.schedule);
  return { ...options, epochs, firstEpoch, accumulate, scheduleBy, progress, rates };
}
