// Losses for real-valued targets.
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Input } from "../building.ts";
import { elementwiseLoss, epsFor, type EpsOption, type LossOptions, timesLog } from "./common.ts";

const squaredError = formulaOf("mse", (p, y) => p.sub(y).pow(2));

/** Mean squared error, (p − y)². The two must have one shape: a loss never broadcasts. */
export function mse(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("mse", squaredError, prediction, target, options);
}

const absoluteError = formulaOf("mae", (p, y) => p.sub(y).abs());

/** Mean absolute error, |p − y|. */
export function mae(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("mae", absoluteError, prediction, target, options);
}

const squaredLogError = formulaOf("msle", (p, y, eps) => p.add(eps).log().sub(y.add(eps).log()).square());

/** Mean squared logarithmic error, ln²((p + ε) / (y + ε)). */
export function msle(prediction: Tensor, target: Input, options: LossOptions & EpsOption = {}): Tensor {
  return elementwiseLoss("msle", squaredLogError, prediction, target, options, epsFor(prediction));
}

const huber = formulaOf("huberLoss", (p, y, delta) => {
  const error = p.sub(y);
  return where(error.abs().lt(delta), error.square().mul(0.5), error.abs().sub(delta.mul(0.5)).mul(delta));
});

/** e² / 2 for an error e below `delta` (default 1), and a straight line beyond: `mse` that outliers do not rule. */
export function huberLoss(prediction: Tensor, target: Input, options: LossOptions & { delta?: number } = {}): Tensor {
  return elementwiseLoss("huberLoss", huber, prediction, target, options, { delta: 1 });
}

const poisson = formulaOf("poissonLoss", (p, y) => p.sub(timesLog(y, p)));

/** p − y·ln p, for a predicted rate p and a count y. */
export function poissonLoss(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("poissonLoss", poisson, prediction, target, options);
}
