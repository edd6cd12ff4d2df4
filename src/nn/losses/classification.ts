// Losses over several classes.
import { fail, showList } from "../../errors.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { takeAlong } from "../../tensor/ops/indexing.ts";
import { logSoftmax } from "../../tensor/ops/softmax.ts";
import { checkAxis, replaceAxis, sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Input, inputOf } from "../building.ts";
import { aggregate, type LossOptions, settingsOf, shapesMatch } from "./common.ts";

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
    const target = inputOf(operation, given), got = target.view.shape;
    if (!sameShape(got, this.shape) && shapesMatch(got, shape)) this.weights = target.reshape(shape);
    else if (shapesMatch(got, this.shape)) this.indices = target.reshape(replaceAxis(shape, this.axis, 1));
    else {
      const wanted = `class indices ${showList(this.shape)} or one-hot ${showList(shape)}`;
      fail(operation, `the prediction is ${showList(shape)}, so the target must be ${wanted}, got ${showList(got)}`);
    }
  }

  /** Each observation's entry of `values` at its class. */
  pick(values: Tensor): Tensor {
    return takeAlong(values, this.indices!, this.axis, this.operation).reshape(this.shape);
  }
}

/**
 * Cross-entropy from raw scores, −Σ y·logSoftmax(p): do not apply `softmax` first. The prediction is
 * `[..., classes]`; the target is class indices `[...]`, or one-hot rows or probabilities `[..., classes]`.
 */
export function logitCrossEntropy(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  const loss = "logitCrossEntropy";
  settingsOf(loss, options, {});
  return scope(() => {
    const classes = new ClassTarget(loss, prediction, target, options.axis),
      logs = logSoftmax(prediction, classes.axis);
    return aggregate(loss, (classes.weights?.mul(logs).sum(classes.axis) ?? classes.pick(logs)).neg(), options.agg);
  });
}
