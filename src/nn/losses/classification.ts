// Losses over several classes.
import { runFused } from "../../autodiff/twin.ts";
import { offerOnCpu } from "../../backend/cpu/backend.ts";
import { crossEntropyOfRows } from "../../backend/cpu/launchers/rows.ts";
import { View } from "../../backend/view.ts";
import { checkOptions, describe, fail, showList } from "../../errors.ts";
import { complement } from "../../tensor/elementwise/expression.ts";
import { chain, formulaOf } from "../../tensor/elementwise/formula.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { rowKernelFor } from "../../tensor/kernels.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { selectionOf, takeAlong } from "../../tensor/ops/indexing.ts";
import { isFromSoftmax, logSoftmax } from "../../tensor/ops/softmax.ts";
import { checkAxis, replaceAxis, sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Input, inputOf } from "../building.ts";
import { aggregate, epsFor, type EpsOption, type LossOptions, settingsOf, shapesMatch, timesLog } from "./common.ts";

offerOnCpu({ crossEntropy: { forward: crossEntropyOfRows } });

/** Scores with a class axis, and for each observation either a weight for every class or one class's index. */
export class ClassTarget {
  readonly axis: number;
  readonly weights: Tensor | null = null;
  readonly indices: Tensor | null = null;
  /** The scores' shape without the class axis. */
  readonly shape: number[];

  constructor(readonly operation: string, scores: Tensor, given: Input, axis = -1) {
    const { shape } = checkTensor(operation, scores, "a tensor as the prediction").view;
    this.axis = checkAxis(operation, axis, shape);
    this.shape = replaceAxis(shape, this.axis);
    const target = inputOf(operation, given, null, scores);
    const got = target.view.shape;
    if (!sameShape(got, this.shape) && shapesMatch(got, shape)) this.weights = target.reshape(shape);
    else if (shapesMatch(got, this.shape)) this.indices = target;
    else {
      const wanted = `class indices ${showList(this.shape)} or one-hot ${showList(shape)}`;
      fail(operation, `the prediction is ${showList(shape)}, so the target must be ${wanted}, got ${showList(got)}`);
    }
  }

  /** Each observation's entry of `values` at its class. */
  pick(values: Tensor, indices = this.indices!): Tensor {
    const column = indices.reshape(replaceAxis(values.shape, this.axis, 1));
    return takeAlong(values, column, this.axis, this.operation).reshape(this.shape);
  }
}

function negativeLogLikelihood(scores: Tensor, classes: ClassTarget): Tensor {
  const { indices, axis, operation, shape } = classes;
  const kernel = rowKernelFor("crossEntropy", scores);
  if (!indices) return chain(classes.weights!, logSoftmax(scores, axis)).sum(axis).neg();
  const twin = (scores: Tensor, indices: Tensor) => [classes.pick(logSoftmax(scores, axis), indices).neg()];
  if (!kernel || axis !== scores.rank - 1 || indices.backend !== scores.backend) return twin(scores, indices)[0];
  return runFused([scores, indices], twin, () => {
    const [losses, slopes] = kernel.forward(scores.view, selectionOf(operation, "slices", indices, axis));
    return {
      outputs: [scores.derive(new View(losses, shape))],
      saved: [scores.derive(new View(slopes, scores.view.shape))],
      backward: ([g], _, [slopes]) => [chain(g!.unsqueeze(-1), slopes!)],
    };
  })[0];
}

let warnedOfSoftmax = false;

/** Only a warning, as such a model does learn, slowly, and Flux's own tutorial has one. */
function warnOfSoftmax(): void {
  if (warnedOfSoftmax) return;
  warnedOfSoftmax = true;
  console.warn("logitCrossEntropy: it applies softmax itself, so remove softmax from the model, or use crossEntropy");
}

/**
 * Cross-entropy from raw scores, −Σ y·logSoftmax(p): do not apply `softmax` first. The prediction is
 * `[..., classes]`; the target is class indices `[...]`, or one-hot rows or probabilities `[..., classes]`.
 */
export function logitCrossEntropy(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  const loss = "logitCrossEntropy";
  settingsOf(loss, options, {});
  if (isFromSoftmax(prediction)) warnOfSoftmax();
  return scope(() =>
    aggregate(
      loss,
      negativeLogLikelihood(prediction, new ClassTarget(loss, prediction, target, options.axis)),
      options.agg,
    )
  );
}

/** A loss that sums `term` of each probability and its class's weight. For an index, only that class has a term. */
function classLoss(
  loss: string,
  term: (p: Tensor, y: Tensor | number, ...settings: number[]) => Tensor,
  prediction: Tensor,
  target: Input,
  options: LossOptions,
  defaults: Record<string, number> = {},
): Tensor {
  const settings = settingsOf(loss, options, { ...epsFor(prediction), ...defaults });
  return scope(() => {
    const classes = new ClassTarget(loss, prediction, target, options.axis);
    const { weights, axis } = classes;
    return aggregate(
      loss,
      weights ? term(prediction, weights, ...settings).sum(axis) : term(classes.pick(prediction), 1, ...settings),
      options.agg,
    );
  });
}

const surprise = formulaOf("crossEntropy", (p, y, eps) => timesLog(y, p.add(eps)).neg());

/** −Σ y·ln(p + ε), for probabilities p. Shapes are as in `logitCrossEntropy`, which is more accurate than `softmax` and this. */
export function crossEntropy(prediction: Tensor, target: Input, options: LossOptions & EpsOption = {}): Tensor {
  return classLoss("crossEntropy", surprise, prediction, target, options);
}

const divergence = formulaOf("klDivergence", (p, y, eps) => timesLog(y, y).sub(timesLog(y, p.add(eps))));

/** The Kullback–Leibler divergence Σ y·ln(y / (p + ε)), for probabilities p. */
export function klDivergence(prediction: Tensor, target: Input, options: LossOptions & EpsOption = {}): Tensor {
  return classLoss("klDivergence", divergence, prediction, target, options);
}

const focal = formulaOf(
  "focalLoss",
  (p, y, eps, gamma) => y.mul(complement(p.add(eps)).clamp(0).pow(gamma)).mul(p.add(eps).log()).neg(),
);

/** −Σ y·(1 − q)^γ·ln q with q = p + ε: cross-entropy that discounts easy cases. The default `gamma` is 2. */
export function focalLoss(
  prediction: Tensor,
  target: Input,
  options: LossOptions & EpsOption & { gamma?: number } = {},
): Tensor {
  return classLoss("focalLoss", focal, prediction, target, options, { gamma: 2 });
}

/**
 * Softens one-hot targets to y·(1 − α) + α / K, for K classes along `axis` (default −1). With `binary`, each
 * element is a yes or no, and K is 2.
 */
export function labelSmoothing(
  target: Input,
  alpha: number,
  options: { axis?: number; binary?: boolean } = {},
): Tensor {
  const operation = "labelSmoothing";
  const { axis = -1, binary } = checkOptions(operation, options, ["axis", "binary"]);
  if (!(alpha > 0 && alpha < 1)) fail(operation, `alpha must be above 0 and below 1, got ${describe(alpha)}`);
  return scope(() => {
    const y = inputOf(operation, target);
    const classes = binary ? 2 : y.shape[checkAxis(operation, axis, y.shape)];
    const smoothed = y.mul(1 - alpha).add(alpha / classes);
    requireAll(y.le(1), `${operation}: expected one-hot targets, not class indices; use oneHotBatch`, smoothed);
    return smoothed;
  });
}
