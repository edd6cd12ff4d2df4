// Losses over several classes.
import { runFused } from "../../autodiff/twin.ts";
import { crossEntropyOfRows } from "../../backend/cpu/launchers/rows.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { floatFor } from "../../backend/dtype.ts";
import { View } from "../../backend/view.ts";
import { checkOptions, checkRange, describe, fail, showList } from "../../errors.ts";
import { complement } from "../../tensor/elementwise/expression.ts";
import { chain, converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { checkTensor, isTensor, scope } from "../../tensor/handle.ts";
import { rowKernelFor } from "../../tensor/kernels.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { selectionOf, take, takeAlong } from "../../tensor/ops/indexing.ts";
import { constant } from "../../tensor/ops/layout.ts";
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

/** The options of `logitCrossEntropy`. They give PyTorch's values. */
export interface LogitLossOptions extends LossOptions {
  /** `[classes]`: how much each counts. With class indices, the mean is then divided by their total weight. Default all 1. */
  weight?: Input;
  /** A class index, such as −100, that counts for nothing. If all are that, the loss is 0. Default none. */
  ignoreIndex?: number;
  /** The part of each target, from 0 to 1, that is spread evenly over the classes. Default 0. */
  smoothing?: number;
}

const weightedMean = formulaOf("logitCrossEntropy", (total, weight) => where(weight.eq(0), 0, total.div(weight)));

function classWeights({ operation, axis }: ClassTarget, scores: Tensor, given: Input): Tensor {
  const weight = inputOf(operation, given, isTensor(given) ? null : scores, scores);
  const wanted = [scores.shape[axis]];
  return sameShape(weight.shape, wanted)
    ? weight
    : fail(operation, `weight must be ${showList(wanted)}, one for each class, got ${showList(weight.shape)}`);
}

/** Each observation's loss, and for class indices, how much it counts in the mean. */
function weightedTerms(
  scores: Tensor,
  classes: ClassTarget,
  options: LogitLossOptions,
): [terms: Tensor, shares?: Tensor] {
  const { operation, axis } = classes;
  const { ignoreIndex, smoothing = 0 } = options;
  const weight = options.weight === undefined ? undefined : classWeights(classes, scores, options.weight);
  const even = smoothing / scores.shape[axis];
  const surprise = (chances: Tensor) => {
    const weighted = weight ? chances.mul(weight.reshape([-1, ...Array(scores.rank - axis - 1).fill(1)])) : chances;
    return chain(weighted, logSoftmax(scores, axis)).sum(axis).neg();
  };
  if (ignoreIndex !== undefined && (!Number.isInteger(ignoreIndex) || !classes.indices)) {
    fail(
      operation,
      "ignoreIndex is a whole number, for a target of class indices, " +
        `got ${describe(ignoreIndex)}${classes.indices ? "" : " and one-hot rows"}`,
    );
  }
  if (!classes.indices) {
    return [surprise(converted(classes.weights!, floatFor(scores.dtype)).mul(1 - smoothing).add(even))];
  }

  const given = classes.indices.reshape(classes.shape);
  const counts = given.ne(ignoreIndex ?? NaN);
  const labels = where(counts, given, 0);
  const shares = weight ? where(counts, take(weight, labels, 0, operation), 0) : counts;
  const plain = chain(
    shares.mul(constant(scores, [], 1 - smoothing, floatFor(scores.dtype))),
    negativeLogLikelihood(scores, new ClassTarget(operation, scores, labels, axis)),
  );
  return [smoothing > 0 ? plain.add(where(counts, surprise(constant(plain, [], even)), 0)) : plain, shares];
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
export function logitCrossEntropy(prediction: Tensor, target: Input, options: LogitLossOptions = {}): Tensor {
  const loss = "logitCrossEntropy";
  const { weight, ignoreIndex, smoothing = 0, agg, axis } = checkOptions(loss, options, [
    "agg",
    "axis",
    "weight",
    "ignoreIndex",
    "smoothing",
  ]);
  checkRange(loss, "smoothing", smoothing, 0, 1);
  if (isFromSoftmax(prediction)) warnOfSoftmax();
  return scope(() => {
    const classes = new ClassTarget(loss, prediction, target, axis);
    if (weight === undefined && ignoreIndex === undefined && smoothing === 0) {
      return aggregate(loss, negativeLogLikelihood(prediction, classes), agg);
    }
    const [terms, shares] = weightedTerms(prediction, classes, options);
    return shares && (agg ?? "mean") === "mean" ? weightedMean(terms.sum(), shares.sum()) : aggregate(loss, terms, agg);
  });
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
