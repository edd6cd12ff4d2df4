// One step of training.
import { gradientsOf, lossOf, type Objective } from "../autodiff/gradient.ts";
import { traced } from "../autodiff/trace.ts";
import { checkFunction, fail } from "../errors.ts";
import { RunningNorm } from "../nn/layers/normalisation.ts";
import { allReduced, type SlotGradients } from "../optim/all_reduce.ts";
import { commitOrUndo, firstNonFinite, type Proposal, type StepHooks } from "../optim/guard.ts";
import { clipGlobalNorm } from "../optim/rules/clipping.ts";
import { type Slot, slotsOf } from "../optim/state.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { scope } from "../tensor/handle.ts";
import { mapRows, sparseRowsOf } from "../tensor/ops/indexing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { transaction } from "../tensor/transaction/journal.ts";
import { type KeyPath, showPath } from "../tree/node.ts";
import { explainOrder } from "./arguments.ts";
import { type Means, scalarsOf } from "./metrics.ts";
import type { Weight } from "./weights.ts";

/**
 * What a loss gets after the model: the entries of a tuple, or else the batch itself.
 * @internal
 */
export type Spread<Batch> = Batch extends readonly unknown[] ? Batch : [Batch];

/** A function of the model and a batch that returns a scalar tensor, alone or first in an array or record. */
export type Loss<Model, Batch, Value extends Objective = Objective> = (model: Model, ...batch: Spread<Batch>) => Value;

/** A loss of any model and batch. */
export type AnyLoss = (...args: never) => Objective;

/** All that a step needs but its batch. */
export interface Learner {
  readonly operation: string;
  readonly loss: AnyLoss;
  readonly model: unknown;
  readonly state: unknown;
  readonly clipNorm?: number;
}

export function explainBadGradient(path: KeyPath): string {
  return `the gradient of ${showPath(path)} is not finite, although the loss is`;
}

export const GRADIENT_ADVICE = "Look for infinities in the data, and for a root, a logarithm or a division at zero";

/** A loss that is not finite is there for the caller to see, and a gradient is not. */
const LONE_STEP: StepHooks = {
  report({ badGradient, fault }) {
    if (badGradient) {
      fail("trainStep", `${explainBadGradient(badGradient)}; the step was not taken. ${GRADIENT_ADVICE}`);
    }
    if (fault) throw fault;
  },
};

export function entriesOf(operation: string, loss: AnyLoss, batch: unknown): readonly unknown[] {
  checkFunction(operation, "the loss", loss);
  const entries = Array.isArray(batch) ? batch : [batch];
  if (loss.length <= entries.length + 1) return entries;
  const advice = "data is a list of batches, so one batch of x and y is [[x, y]]";
  return fail(
    operation,
    `the loss takes ${loss.length - 1} values after the model, but the batch has ${entries.length}; ${advice}`,
  );
}

/** The parameters that are not frozen. The others are left as constants, so their gradients are never computed. */
export function trainedSlots({ operation, state, model }: Learner): Slot[] {
  return slotsOf(operation, state, model).filter(({ record }) => !record.frozen);
}

const spoilt = formulaOf(
  "a step's check",
  (loss, sound, count) => where(sound.lt(count).and(loss.isFinite()), Infinity, loss),
);

/** The loss, or if a running variance has overflowed, Infinity, so that every device and process refuses the step. */
function unlessOverflowed(loss: Tensor, parts: Iterable<object>): Tensor {
  const variances: Tensor[] = [];
  for (const part of parts) {
    if (part instanceof RunningNorm && part.variance?.backend === loss.backend) variances.push(part.variance);
  }
  return variances.length > 0 ? spoilt(loss, firstNonFinite(loss, variances), variances.length) : loss;
}

/** The loss of a batch and its gradients. Its other scalars go to `metrics`, where they count by `weight`. */
export function differentiate(
  learner: Learner,
  entries: readonly unknown[],
  metrics?: Means,
  weight: Weight = 1,
): Proposal {
  const { operation, loss, model } = learner;
  const slots = trainedSlots(learner);
  const [value, gradients] = traced(operation, (m: unknown) => loss(...[m, ...entries] as never), [model], (trace) => {
    const value = lossOf(operation, trace.result);
    metrics?.add(scalarsOf(trace.result), weight);
    // The result is the caller's, even if the model has put the same tensor in a field.
    const scalar = value.rank === 0 ? value.detach() : value.reshape([]);
    return [unlessOverflowed(scalar, trace.parts), gradientsOf(trace, value)[0]] as const;
  }, slots.map(({ x }) => x));
  return { loss: value, slots, gradients };
}

export function checkDependence({ operation }: Learner, gradients: SlotGradients): void {
  if (gradients.length === 0 || gradients.some(Boolean)) return;
  fail(
    operation,
    "the loss does not depend on the model that it was given: in (m, x, y) => …, call m, not the model outside",
  );
}

// A norm that is not finite would spoil every gradient, and the step's refusal would name the wrong parameter.
const unlessSpoilt = formulaOf("clipNorm", (g, shrunk) => where(shrunk.isNaN().and(g.isFinite()), 0, shrunk));

/** The gradients, with a norm of at most `limit` all together. */
export function clipped(gradients: SlotGradients, limit = Infinity): SlotGradients {
  if (limit === Infinity) return gradients;
  return scope(() => {
    const shrunk = clipGlobalNorm(gradients.map((g) => g && (sparseRowsOf(g)?.[1] ?? g)), limit);
    return gradients.map((g, i) => g && mapRows(g, (rows) => unlessSpoilt(rows, shrunk[i]!)));
  });
}

/** A whole step on one batch. Call it in a scope. */
export function step(
  learner: Learner,
  entries: readonly unknown[],
  hooks: StepHooks,
  metrics?: Means,
  weight?: Weight,
): Tensor {
  return transaction((journal) => {
    const own = differentiate(learner, entries, metrics, weight);
    checkDependence(learner, own.gradients);
    const [gradients, loss = own.loss] = allReduced(own.slots, own.gradients, own.loss);
    commitOrUndo({ loss, slots: own.slots, gradients: clipped(gradients, learner.clipNorm) }, journal, hooks);
    return loss;
  });
}

/**
 * Computes `loss(model, ...batch)` and its gradient, and updates `model` and `state` in place. Returns the loss
 * from before the update, as a scalar tensor. If that or a gradient is not finite, nothing changes. A gradient that is
 * not finite although the loss is, is an error that names the parameter.
 *
 * A batch that makes a running variance overflow counts as a loss of Infinity. An infinite gradient is no error if the
 * rule is a chain that starts with `ClipGrad`, which clips it.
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
  const learner = { operation: "trainStep", loss, model, state };
  try {
    return scope(() => step(learner, entriesOf("trainStep", loss, batch), LONE_STEP));
  } catch (error) {
    throw explainOrder("trainStep", { loss, model, batch, state }, error);
  }
}
