// Losses over several classes.
import { kernelFor, runFused } from "../../autodiff/twin.ts";
import { View } from "../../backend/view.ts";
import { fail, showList } from "../../errors.ts";
import { checkTensor, sameBackend, scope } from "../../tensor/handle.ts";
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
  const { indices, axis, operation, shape } = classes, kernel = kernelFor("crossEntropy", scores);
  if (!indices) return classes.weights!.mul(logSoftmax(scores, axis)).sum(axis).neg();
  const twin = (scores: Tensor, indices: Tensor) => [classes.pick(logSoftmax(scores, axis), indices).neg()];
  if (!kernel || axis !== scores.rank - 1) return twin(scores, indices)[0];
  return runFused([scores, indices], twin, () => {
    sameBackend(operation, scores, indices);
    const [losses, slopes] = kernel(scores.view, { operation, indices: indices.view, count: 1, elementwise: true });
    return {
      outputs: [scores.derive(new View(losses, shape))],
      saved: [scores.derive(new View(slopes, scores.view.shape))],
      backward: ([g], _, [slopes]) => [slopes!.mul(g!.unsqueeze(-1))],
    };
  })[0];
}

/**
 * Cross-entropy from raw scores, −Σ y·logSoftmax(p): do not apply `softmax` first. The prediction is
 * `[..., classes]`; the target is class indices `[...]`, or one-hot rows or probabilities `[..., classes]`.
 */
export function logitCrossEntropy(prediction: Tensor, target: Input, options: LossOptions = {}): Tensor {
  const loss = "logitCrossEntropy";
  settingsOf(loss, options, {});
  return scope(() =>
    aggregate(
      loss,
      negativeLogLikelihood(prediction, new ClassTarget(loss, prediction, target, options.axis)),
      options.agg,
    )
  );
}
