// Scoring a model on data that it does not train on.

import { lossOf, type Objective } from "../autodiff/gradient.ts";
import { checkFunction, checkOptions, fail } from "../errors.ts";
import { inTestMode } from "../nn/mode.ts";
import type { AllReduceRule } from "../optim/all_reduce.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { watching } from "../tensor/transaction/fields.ts";
import { explainOrder } from "./arguments.ts";
import { type Batches, checkBatches, checkSignal, untilAborted } from "./batches.ts";
import { Means, type Metrics, type Scalars, scalarsOf } from "./metrics.ts";
import { ModelSnapshot } from "./model_snapshot.ts";
import type { EvaluateOptions } from "./options.ts";
import { Yielder } from "./pacing.ts";
import { entriesOf, type Learner, type Loss } from "./step.ts";
import { weigher } from "./weights.ts";

type Subject = Pick<Learner, "operation" | "loss" | "model">;

function score({ operation, loss, model }: Subject, entries: readonly unknown[]): Scalars {
  const result = inTestMode(model, () => watching(model, () => loss(...[model, ...entries] as never)));
  return new Map([["loss", lossOf(operation, result)], ...scalarsOf(result)]);
}

/** Calls `fn`, and adds to `assigned` those of `tensors` that it assigns to. */
function notingAssignments<T>(tensors: readonly Tensor[], assigned: Set<Tensor>, fn: () => T): T {
  const viewOf = (x: Tensor) => x.released || x.view;
  const views = tensors.map(viewOf);
  const result = fn();
  tensors.forEach((x, i) => viewOf(x) === views[i] || assigned.add(x));
  return result;
}

/** With a `reducer`, over all processes. The model's state carries from batch to batch, and is then put back. */
export async function meansOver(
  subject: Subject,
  data: Batches<unknown>,
  { batchWeight, signal }: EvaluateOptions,
  reducer?: AllReduceRule,
): Promise<Record<string, number>> {
  const { operation, loss, model } = subject;
  const weigh = weigher(operation, data, batchWeight);
  const means = new Means();
  const yielder = new Yielder();
  const before = new ModelSnapshot(model);
  const { tensors } = before;
  // Only these are put back, or weights that were trained or loaded between two batches would be lost.
  const assigned = new Set<Tensor>();
  try {
    for await (const batch of untilAborted(data, signal)) {
      const entries = entriesOf(operation, loss, batch);
      scope(() => {
        const weight = weigh(entries);
        if (weight === undefined) return;
        means.add(notingAssignments(tensors, assigned, () => score(subject, entries)), weight);
      });
      if (means.isFarAhead) await means.refresh();
      if (yielder.isDue) await yielder.give();
    }
  } finally {
    before.restore(assigned);
    before.release();
  }
  await means.refresh();
  const values = means.values(reducer);
  if ("loss" in values) return values;
  return fail(operation, `the data to evaluate gave no observations${batchWeight ? " with any weight" : ""}`);
}

/**
 * The mean of `loss` over `data`, and of the other scalars if it returns a record. Each batch counts by its weight, so
 * the result does not depend on how the data is cut. The model runs in test mode, and is left as it was found.
 *
 * A recurrent state, a cache or a field that `forward` writes carries from one batch to the next, and is put back at
 * the end. Test mode holds even after `trainMode`.
 *
 * ```ts
 * const loss = (m: Dense, x: Tensor, y: Tensor) => ({ loss: mse(m(x), y), error: mae(m(x), y) });
 * const { error } = await evaluate(loss, new Dense(3, 1), new DataLoader([randn([50, 3]), randn([50, 1])], { batchSize: 16 }));
 * ```
 */
export async function evaluate<Model, const Batch, Value extends Objective = Objective>(
  loss: Loss<Model, Batch, Value>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  options: EvaluateOptions<NoInfer<Batch>> = {},
): Promise<Metrics<Value>> {
  try {
    const { batchWeight, signal } = checkOptions("evaluate", options, ["batchWeight", "signal"]);
    if (batchWeight !== undefined) checkFunction("evaluate", "batchWeight", batchWeight);
    checkSignal("evaluate", signal);
    checkBatches("evaluate", data, 1);
    const subject = { operation: "evaluate", loss, model };
    return await meansOver(subject, data, options as EvaluateOptions) as Metrics<Value>;
  } catch (error) {
    throw explainOrder("evaluate", { loss, model, data }, error);
  }
}
