// Takes a model through its data, a step at a time.
import type { Backend } from "../backend/contract.ts";
import { fail } from "../errors.ts";
import { scaleRates } from "../optim/adjust.ts";
import { allReducerOf, type AllReduceRule, isPartlyReduced } from "../optim/all_reduce.ts";
import { slotsOf } from "../optim/state.ts";
import { zeros } from "../tensor/create.ts";
import { deviceOf } from "../tensor/device.ts";
import { scope } from "../tensor/handle.ts";
import { Accumulator } from "./accumulator.ts";
import { type Batches, unlessAborted, untilAborted } from "./batches.ts";
import type { Settings } from "./options.ts";
import { MAX_UNREAD_BYTES, MAX_UNREAD_STEPS, Yielder } from "./pacing.ts";
import { Progress } from "./progress.ts";
import { entriesOf, explainBadGradient, GRADIENT_ADVICE, type Learner, step } from "./step.ts";
import { Tally } from "./tally.ts";
import { weigher, type Weight } from "./weights.ts";

/** On a GPU, the losses are read this often if there is progress to show. */
const REVIEW_MS = 500;

const LOSS_ADVICE = "Look for NaN in the data, lower the learning rate, " +
  "or if the model gives raw scores, use logitCrossEntropy or logitBinaryCrossEntropy";

function refuse({ loss, badGradient, fault, step }: NonNullable<Tally["refusal"]>, epoch: number): never {
  if (fault && !badGradient) {
    fail("train", `${fault.message}, at epoch ${epoch}, step ${step}; that step was not taken`);
  }
  const problem = badGradient ? `${explainBadGradient(badGradient)},` : `the loss is ${loss}`;
  const advice = badGradient ? GRADIENT_ADVICE : LOSS_ADVICE;
  return fail("train", `${problem} at epoch ${epoch}, step ${step}; that step was not taken. ${advice}`);
}

/** How many steps the epochs before `firstEpoch` had. */
function stepsBefore({ firstEpoch, rates, scheduleBy }: Settings, stepsPerEpoch: number | undefined): number {
  if (stepsPerEpoch !== undefined) return (firstEpoch - 1) * stepsPerEpoch;
  if (firstEpoch === 1 || !rates || scheduleBy === "epoch") return 0;
  return fail(
    "train",
    "to resume a schedule by step, the data needs a length; or leave out firstEpoch, and offset the schedule",
  );
}

export class Trainer {
  readonly reducer: AllReduceRule | undefined;
  readonly bar: Progress | undefined;
  /** Whether `onStep` has asked to stop. */
  isStopped = false;
  readonly #backend: Backend;
  readonly #yielder = new Yielder();
  #lastReview = -Infinity;
  /** The steps of the earlier epochs, and those of them that updated the model: one of weight 0 does not. */
  #earlierSteps: number;
  #earlierUpdates: number;
  #epoch = 0;
  #tally = new Tally();
  /** How many of this epoch's updates `onStep` has been told of. */
  #announced = 0;

  constructor(readonly learner: Learner, readonly data: Batches<unknown>, readonly settings: Settings) {
    const slots = slotsOf("train", learner.state, learner.model);
    if ((settings.clipNorm !== undefined || settings.batchWeight) && isPartlyReduced(slots)) {
      fail("train", "clipNorm and batchWeight need DistributedOptimiser to be the outermost rule of every parameter");
    }
    const { length } = data as { length?: number };
    const stepsPerEpoch = length === undefined ? undefined : Math.ceil(length / settings.accumulate);
    this.#earlierSteps = this.#earlierUpdates = stepsBefore(settings, stepsPerEpoch);
    this.#backend = slots[0].x.backend;
    this.reducer = allReducerOf(slots);
    const showsProgress = settings.progress && (this.reducer?.leads ?? true);
    this.bar = showsProgress ? new Progress(settings.firstEpoch, settings.epochs, stepsPerEpoch) : undefined;
  }

  /** One pass over the data. Gives its mean loss, and the means of the other scalars. */
  async runEpoch(epoch: number): Promise<[loss: number, metrics: Record<string, number>]> {
    const tally = this.#tally = new Tally();
    const accumulator = new Accumulator(this.learner, tally);
    this.#epoch = epoch;
    this.#announced = 0;
    try {
      await this.#takeSteps(accumulator);
      await this.#review();
    } catch (error) {
      accumulator.discard();
      // A GPU may have steps still to undo, which must not happen after the caller has the model back.
      await tally.refresh().catch(() => {});
      throw error;
    } finally {
      tally.release();
    }
    if (tally.steps === 0) fail("train", `the data gave no batches in epoch ${epoch}`);
    if (tally.updates === 0) fail("train", `every batch of epoch ${epoch} was empty, or had a batchWeight of 0`);
    this.#earlierSteps += tally.steps;
    this.#earlierUpdates += tally.updates;
    await tally.metrics.refresh();
    return [tally.loss, tally.metrics.values(this.reducer)];
  }

  async #takeSteps(accumulator: Accumulator): Promise<void> {
    const { accumulate, batchWeight, signal } = this.settings;
    const weigh = weigher("train", this.data, batchWeight);
    for await (const batch of untilAborted(this.data, signal)) {
      const entries = entriesOf("train", this.learner.loss, batch);
      if (accumulator.length === 0) this.#followSchedule();
      scope(() => this.#learnFrom(entries, weigh(entries), accumulator));
      if (accumulator.length === accumulate) await accumulator.close();
      if (accumulator.length === 0) await this.#afterStep();
      if (this.isStopped) return;
      if ((this.#backend.deferral?.backlog ?? 0) >= MAX_UNREAD_BYTES) await this.#waitForDevice();
      if (this.#yielder.isDue) await this.#yielder.give();
    }
    if (accumulator.length === 0) return;
    await accumulator.close();
    await this.#afterStep();
  }

  #followSchedule(): void {
    const { rates, scheduleBy } = this.settings;
    const { steps } = this.#tally;
    if (!rates) return;
    if (scheduleBy === "step") scaleRates(this.learner.state, rates(this.#earlierSteps + steps));
    else if (steps === 0) scaleRates(this.learner.state, rates(this.#epoch - 1));
  }

  /** A batch that is a whole step needs no sums, so it passes the accumulator by. */
  #learnFrom(entries: readonly unknown[], weight: Weight | undefined, accumulator: Accumulator): void {
    const isWholeStep = this.settings.accumulate === 1 && !this.reducer && typeof weight === "number" && weight > 0;
    if (isWholeStep) step(this.learner, entries, this.#tally.next(weight), this.#tally.metrics, weight);
    else accumulator.add(entries, weight);
  }

  async #afterStep(): Promise<void> {
    const { onStep, signal } = this.settings;
    const tally = this.#tally;
    const isBarStale = this.bar && performance.now() - this.#lastReview > REVIEW_MS;
    if (onStep || isBarStale || tally.refusal || tally.pending >= MAX_UNREAD_STEPS) await this.#review();
    this.bar?.step(this.#epoch, tally.loss, tally.metrics);
    if (!onStep || tally.updates === this.#announced) return;
    this.#announced = tally.updates;
    const update = { step: this.#earlierUpdates + tally.updates, epoch: this.#epoch, loss: tally.latestLoss };
    this.isStopped = await unlessAborted(onStep(update), signal) === true;
  }

  /** Waits for the outcomes of the steps so far, and throws if one was refused. */
  async #review(): Promise<void> {
    await this.#tally.refresh();
    this.#lastReview = performance.now();
    if (this.#tally.refusal) refuse(this.#tally.refusal, this.#epoch);
  }

  async #waitForDevice(): Promise<void> {
    const probe = zeros([1], { device: deviceOf(this.#backend) });
    await probe.read().finally(() => probe.release());
    await this.#review();
  }
}
