// One step of training.
import { gradientsOf, lossOf, type Objective } from "../autodiff/gradient.ts";
import { traced } from "../autodiff/trace.ts";
import { checkFunction, fail } from "../errors.ts";
import { allReduced, type SlotGradients } from "../optim/all_reduce.ts";
import { applyUnlessFaulty, isTaken, judge, type Referee, settle } from "../optim/guard.ts";
import { type Slot, slotsOf } from "../optim/state.ts";
import { fromValues } from "../tensor/create.ts";
import { readAll } from "../tensor/device.ts";
import { dispose, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Journal, transaction } from "../tensor/transaction/journal.ts";
import { type KeyPath, showPath } from "../tree/node.ts";
import { type Means, scalarsOf } from "./metrics.ts";

/**
 * What a loss gets after the model: the entries of a tuple, or else the batch itself.
 * @internal
 */
export type Spread<Batch> = Batch extends readonly unknown[] ? Batch : [Batch];

/** A function of the model and a batch that returns a scalar tensor, alone or first in an array or record. */
export type Loss<Model, Batch, Value extends Objective = Objective> = (model: Model, ...batch: Spread<Batch>) => Value;

export function explainCulprit(path: KeyPath): string {
  return `the gradient of ${showPath(path)} is not finite, although the loss is`;
}

export const GRADIENT_ADVICE = "Look for infinities in the data, and for a root, a logarithm or a division at zero";

/** A loss that is not finite is there for the caller to see, and a gradient is not. */
const LONE_STEP: Referee = {
  report({ culprit, fault }) {
    if (culprit) fail("trainStep", `${explainCulprit(culprit)}; the step was not taken. ${GRADIENT_ADVICE}`);
    if (fault) throw fault;
  },
};

export function entriesOf<Model, Batch>(operation: string, loss: Loss<Model, Batch>, batch: Batch): Spread<Batch> {
  checkFunction(operation, "the loss", loss);
  const entries = (Array.isArray(batch) ? batch : [batch]) as Spread<Batch>;
  if (loss.length <= entries.length + 1) return entries;
  const advice = "data is a list of batches, so one batch of x and y is [[x, y]]";
  return fail(
    operation,
    `the loss takes ${loss.length - 1} values after the model, but the batch has ${entries.length}; ${advice}`,
  );
}

/** The loss of a batch, the parameters that are not frozen, and their gradients. Its other scalars go to `means`. */
function differentiate<Model, Batch>(
  operation: string,
  loss: Loss<Model, Batch>,
  model: Model,
  batch: Batch,
  state: unknown,
  means?: Means,
): [Tensor, Slot[], SlotGradients] {
  const entries = entriesOf(operation, loss, batch);
  const slots = slotsOf(operation, state, model);
  // Frozen parameters are left as constants, so their gradients are never computed.
  const active = slots.filter(({ record }) => !record.frozen);
  const parameters = active.map(({ x }) => x);
  const [value, gradients] = traced(operation, (m: Model) => loss(m, ...entries), [model], (trace) => {
    const value = lossOf(operation, trace.result);
    means?.add(scalarsOf(trace.result));
    // The result is the caller's, even if the model has put the same tensor in a field.
    return [value.rank === 0 ? value.detach() : value.reshape([]), gradientsOf(trace, value)[0]] as const;
  }, parameters);
  if (active.length > 0 && gradients.every((g) => g === null)) {
    fail(
      operation,
      "the loss does not depend on the model that it was given: in (m, x, y) => …, call m, not the model outside",
    );
  }
  return [value, active, gradients];
}

export function step<Model, Batch>(
  operation: string,
  loss: Loss<Model, Batch>,
  model: Model,
  batch: Batch,
  state: unknown,
  referee: Referee,
  means?: Means,
): Tensor {
  return transaction((journal) => {
    const [own, slots, local] = differentiate(operation, loss, model, batch, state, means);
    const [gradients, value = own] = allReduced(slots, local, own);
    settle({ loss: value, slots, gradients }, journal, referee);
    return value;
  });
}

/** A step whose gradients go from a GPU to the host to be averaged, and back. */
export async function stepThroughHost<Model, Batch>(
  loss: Loss<Model, Batch>,
  model: Model,
  batch: Batch,
  state: unknown,
  referee: Referee,
  means: Means,
): Promise<void> {
  const journal = new Journal();
  let slots: Slot[] = [];
  const remote = scope(() => {
    const [value, active, gradients] = journal.record(() => differentiate("train", loss, model, batch, state, means));
    slots = active;
    return [value, ...gradients].map((x) => x && x.detach());
  });
  const [reading] = await Promise.allSettled([readAll(remote.filter((x) => x !== null))]);
  const finish = () => {
    if (reading.status === "rejected") throw reading.reason;
    const [own, ...local] = remote.map((x) => x && fromValues(reading.value(x), x.shape, x.dtype));
    const [gradients, value = own!] = allReduced(slots, local, own!);
    const outcome = judge({ loss: value, slots, gradients });
    if (isTaken(outcome)) applyUnlessFaulty(slots, gradients.map((g, i) => g && uploaded(g, slots[i].x.backend)));
    else journal.undo();
    referee.report(outcome);
  };
  try {
    scope(() => journal.record(finish));
    journal.commit();
  } finally {
    dispose(remote);
  }
}

/**
 * Computes `loss(model, ...batch)` and its gradient, and updates `model` and `state` in place. Returns the loss
 * from before the update, as a scalar tensor. If that or a gradient is not finite, nothing changes. A gradient that is
 * not finite although the loss is, is an error that names the parameter.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const state = setup(new Adam(), model);
 * const value = trainStep((m, x, y) => mse(m(x), y), model, [randn([8, 3]), randn([8, 1])], state);
 * ```
 */
export function trainStep<Model, const Batch>(
  loss: Loss<Model, Batch>,
  model: Model,
  batch: Batch,
  state: unknown,
): Tensor {
  return scope(() => step("trainStep", loss, model, batch, state, LONE_STEP));
}
