// Losses for yes-or-no targets, one for each element of the prediction.
import { checkOptions, checkRange } from "../../errors.ts";
import { complement, type Expr } from "../../tensor/elementwise/expression.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { broadcastTo } from "../../tensor/ops/layout.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { relu, softplus } from "../activations.ts";
import { type Input, inputOf } from "../building.ts";
import {
  elementwiseLoss,
  epsFor,
  type EpsOption,
  type LossOptions,
  matchedTarget,
  settingsOf,
  timesLog,
} from "./common.ts";

const entropy = formulaOf(
  "binaryCrossEntropy",
  (p, y, eps) => timesLog(y, p.add(eps)).add(timesLog(complement(y), complement(p).add(eps))).neg(),
);

/** −y·ln(p + ε) − (1 − y)·ln(1 − p + ε), for probabilities p. From raw scores, `logitBinaryCrossEntropy` is more accurate. */
export function binaryCrossEntropy(prediction: Tensor, target: Input, options: LossOptions & EpsOption = {}): Tensor {
  return elementwiseLoss("binaryCrossEntropy", entropy, prediction, target, options, epsFor(prediction));
}

const logitEntropy = formulaOf(
  "logitBinaryCrossEntropy",
  (p, y, weight) => complement(y).mul(softplus(p)).add(y.mul(softplus(p.neg())).mul(weight)),
);

/** The options of `logitBinaryCrossEntropy`. */
export interface BinaryLossOptions extends LossOptions {
  /** How much a yes counts beside a no: a number, or one for each entry of the last axis. Default 1. */
  positiveWeight?: Input;
}

/** The binary cross-entropy of sigmoid(p), from the raw scores p. */
export function logitBinaryCrossEntropy(prediction: Tensor, target: Input, options: BinaryLossOptions = {}): Tensor {
  const loss = "logitBinaryCrossEntropy";
  const { positiveWeight = 1, ...shared } = checkOptions(loss, options, ["agg", "axis", "positiveWeight"]);
  const weightFor = (p: Tensor) => {
    if (typeof positiveWeight === "number") return checkRange(loss, "positiveWeight", positiveWeight, 0);
    return broadcastTo(inputOf(loss, positiveWeight, null, p), p.shape, `${loss}: positiveWeight`);
  };
  return elementwiseLoss(loss, (p, y) => logitEntropy(p, y, weightFor(p)), prediction, target, shared);
}

const focal = formulaOf("binaryFocalLoss", (p, y, gamma, eps) => {
  const q = p.add(eps);
  const right = y.mul(q).add(complement(y).mul(complement(q))).clamp(eps, 1);
  return complement(right).pow(gamma).mul(right.log()).neg();
});

/** −(1 − r)^γ·ln r, where r is the probability given to the right answer. The default `gamma` is 2. */
export function binaryFocalLoss(
  prediction: Tensor,
  target: Input,
  options: LossOptions & EpsOption & { gamma?: number } = {},
): Tensor {
  return elementwiseLoss("binaryFocalLoss", focal, prediction, target, options, { gamma: 2, ...epsFor(prediction) });
}

const shortfall = (p: Expr, y: Expr) => relu(complement(p.mul(y)));
const hinge = formulaOf("hingeLoss", shortfall);
const squaredHinge = formulaOf("squaredHingeLoss", (p, y) => shortfall(p, y).square());

/** max(0, 1 − p·y), for targets of −1 and 1. */
export function hingeLoss(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("hingeLoss", hinge, prediction, target, options);
}

/** max(0, 1 − p·y)², for targets of −1 and 1. */
export function squaredHingeLoss(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("squaredHingeLoss", squaredHinge, prediction, target, options);
}

const contrast = formulaOf(
  "siameseContrastiveLoss",
  (p, y, margin) => complement(y).mul(p.square()).add(y.mul(relu(margin.sub(p)).square())),
);

/** For distances p: p² where y is 0, and max(0, margin − p)² where it is 1. The default `margin` is 1. */
export function siameseContrastiveLoss(
  prediction: Tensor,
  target: Input,
  options: LossOptions & { margin?: number } = {},
): Tensor {
  return elementwiseLoss("siameseContrastiveLoss", contrast, prediction, target, options, { margin: 1 });
}

/** A loss of the form 1 − ratio, over all elements at once. */
function overlapLoss(
  loss: string,
  prediction: Tensor,
  target: Input,
  ratio: (p: Tensor, y: Tensor | number) => Tensor,
): Tensor {
  return scope(() => ratio(prediction, matchedTarget(loss, checkTensor(loss, prediction), target)).neg().add(1));
}

const squares = formulaOf("diceCoeffLoss", (p, y) => p.square().add(y.pow(2)));

/** 1 − (2·Σy·p + s) / (Σy² + Σp² + s) over all elements, for segmentation. The default `smooth`, s, is 1. */
export function diceCoeffLoss(prediction: Tensor, target: Input, options: { smooth?: number } = {}): Tensor {
  const [smooth] = settingsOf("diceCoeffLoss", options, { smooth: 1 }, []);
  return overlapLoss(
    "diceCoeffLoss",
    prediction,
    target,
    (p, y) => p.mul(y).sum().mul(2).add(smooth).div(squares(p, y).sum().add(smooth)),
  );
}

const weightedCounts = formulaOf("tverskyLoss", (p, y, beta) => beta.mul(p).add(complement(beta).mul(y)));

/** 1 − (Σy·p + 1) / (Σ[y·p + β·(1 − y)·p + (1 − β)·y·(1 − p)] + 1) over all elements. The default `beta` is 0.7. */
export function tverskyLoss(prediction: Tensor, target: Input, options: { beta?: number } = {}): Tensor {
  const [beta] = settingsOf("tverskyLoss", options, { beta: 0.7 }, []);
  return overlapLoss(
    "tverskyLoss",
    prediction,
    target,
    (p, y) => p.mul(y).sum().add(1).div(weightedCounts(p, y, beta).sum().add(1)),
  );
}
