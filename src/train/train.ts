// The training loop.
import type { Objective } from "../autodiff/gradient.ts";
import { checkFunction, describe, fail } from "../errors.ts";
import { isRule } from "../optim/rule.ts";
import { setup } from "../optim/state.ts";
import { dispose } from "../tensor/handle.ts";
import { rngFrom } from "../tensor/random.ts";
import { explainOrder, isState } from "./arguments.ts";
import { type Batches, checkBatches, unlessAborted } from "./batches.ts";
import { meansOver } from "./evaluate.ts";
import { ModelSnapshot } from "./model_snapshot.ts";
import {
  type AllOptions,
  type Epoch,
  type Measured,
  settingsFrom,
  type TrainOptions,
  type Validated,
  type ValidationOptions,
} from "./options.ts";
import type { AnyLoss, Loss } from "./step.ts";
import { Trainer } from "./trainer.ts";

/** The means over the validation data. What it draws, for noise or to shuffle, does not move training's stream on. */
async function validate({ learner, settings, reducer }: Trainer, data: Batches<unknown>) {
  const stream = rngFrom("train", undefined);
  const position = { ...stream };
  try {
    return await meansOver(learner, data, settings, reducer);
  } finally {
    Object.assign(stream, position);
  }
}

async function runEpochs(trainer: Trainer): Promise<Epoch[]> {
  const { firstEpoch, epochs, validation, keepBest, onEpoch, signal } = trainer.settings;
  const history: Epoch[] = [];
  let best: ModelSnapshot | undefined;
  let lowest = Infinity;
  try {
    for (let epoch = firstEpoch; epoch < firstEpoch + epochs && !trainer.isStopped; epoch++) {
      const [loss, metrics] = await trainer.runEpoch(epoch);
      const scores = validation && await validate(trainer, validation);
      if (keepBest && scores && scores.loss < lowest) {
        best?.release();
        best = new ModelSnapshot(trainer.learner.model);
        lowest = scores.loss;
      }
      history.push({ epoch, loss, ...metrics, ...scores && { validation: scores } });
      trainer.bar?.endEpoch(loss, metrics, scores);
      if (!onEpoch) continue;
      trainer.bar?.clear();
      if (await unlessAborted(onEpoch(history.at(-1) as never), signal) === true) break;
    }
    return history;
  } finally {
    trainer.bar?.finish();
    best?.restore();
    best?.release();
  }
}

/**
 * Takes a step on every batch of `data`, or on every `accumulate` batches, for each epoch. Returns each epoch's mean
 * loss, with the means of the other scalars if the loss gives a record. `state` comes from `setup`, or is a rule to
 * set up afresh. A loss or a gradient that is not finite stops training with an error, and its step changes nothing.
 * Timers and I/O get a turn every few milliseconds.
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
  options: TrainOptions<Validated<Value>, NoInfer<Batch>> & ValidationOptions,
): Promise<Validated<Value>[]>;
/** The same with no validation. */
export function train<Model, const Batch, Value extends Objective = Objective>(
  loss: Loss<Model, Batch, Value>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  state: unknown,
  options?: TrainOptions<Measured<Value>, NoInfer<Batch>> & Partial<ValidationOptions>,
): Promise<Measured<Value>[]>;
export async function train(
  loss: AnyLoss,
  model: unknown,
  data: Batches<unknown>,
  state: unknown,
  options?: AllOptions,
): Promise<Epoch[]> {
  let ownState: unknown;
  try {
    const settings = settingsFrom(options === undefined ? {} : options);
    checkFunction("train", "the loss", loss);
    checkBatches("train", data, settings.epochs);
    if (!isState(state)) {
      const wanted = "the state from setup(rule, model), or a rule such as new Adam()";
      fail("train", `the fourth argument must be ${wanted}, got ${describe(state)}; options come after it`);
    }
    if (isRule(state)) ownState = setup(state, model);
    const learner = { operation: "train", loss, model, state: ownState ?? state, clipNorm: settings.clipNorm };
    return await runEpochs(new Trainer(learner, data, settings));
  } catch (error) {
    throw explainOrder("train", { loss, model, data, state, ...options && { options } }, error);
  } finally {
    dispose(ownState);
  }
}
