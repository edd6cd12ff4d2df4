// Losses for real-valued targets.
import { formulaOf } from "../../tensor/formula.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Input } from "../building.ts";
import { elementwiseLoss, type LossOptions } from "./common.ts";

const squaredError = formulaOf("mse", (p, y) => p.sub(y).pow(2));

/** Mean squared error, (p − y)². The two must have one shape: a loss never broadcasts. */
export function mse(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  return elementwiseLoss("mse", squaredError, prediction, target, options);
}
