// Scoring a model on data that it does not train on.

import { lossOf, type Objective } from "../autodiff/gradient.ts";
import { fail } from "../errors.ts";
import { inTestMode } from "../nn/mode.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { watching } from "../tensor/transaction/fields.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { Means, type Metrics, scalarsOf } from "./metrics.ts";
import { checkBatches, Turns } from "./pacing.ts";
import { entriesOf, type Loss } from "./step.ts";

/** The length of the first axis of its first tensor, or failing that of its first list. */
function sizeOfBatch(entries: readonly unknown[]): number {
  let size: number | undefined;
  forEachLeaf(entries, (leaf) => void (size ??= isTensor(leaf) ? leaf.shape[0] : undefined));
  return size ?? (entries.find(Array.isArray) as unknown[] | undefined)?.length ?? 1;
}

export async function meansOver<Model, Batch>(
  operation: string,
  loss: Loss<Model, Batch>,
  model: Model,
  data: Iterable<Batch> | AsyncIterable<Batch>,
  signal?: AbortSignal,
): Promise<Means> {
  const means = new Means();
  const turns = new Turns();
  let isEmpty = true;
  for await (const batch of data) {
    signal?.throwIfAborted();
    const entries = entriesOf(operation, loss, batch as Batch);
    const size = sizeOfBatch(entries);
    if (size === 0) continue;
    scope(() => {
      const result = inTestMode(model, () => watching(model, () => loss(model, ...entries)));
      means.add(new Map([["loss", lossOf(operation, result)], ...scalarsOf(result)]), size);
    });
    isEmpty = false;
    if (means.isFarAhead) await means.refresh();
    if (turns.isDue) await turns.give();
  }
  await means.refresh();
  return isEmpty ? fail(operation, "the data to evaluate gave no observations") : means;
}

/**
 * The mean of `loss` over `data`, and of the other scalars if it returns a record. The model runs in test mode, and each
 * batch counts by its size, so the result does not depend on how the data is cut.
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
): Promise<Metrics<Value>> {
  checkBatches("evaluate", data, 1);
  return (await meansOver("evaluate", loss, model, data)).values() as Metrics<Value>;
}
