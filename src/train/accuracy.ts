import { fail, showList } from "../errors.ts";
import type { Input } from "../nn/building.ts";
import { ClassTarget } from "../nn/losses/classification.ts";
import { scope } from "../tensor/handle.ts";
import { axisFrom } from "../tensor/ops/softmax.ts";
import type { Tensor } from "../tensor/tensor.ts";

/**
 * The fraction of observations whose highest score is at the right class, as a scalar tensor. `scores` is
 * `[..., classes]`, or has its classes on `axis`; `target` is class indices or one-hot. NaN is never right.
 */
export function accuracy(scores: Tensor, target: Input, options: { axis?: number } = {}): Tensor {
  return scope(() => {
    const classes = new ClassTarget("accuracy", scores, target, axisFrom("accuracy", options));
    const { axis } = classes;
    if (scores.shape[axis] < 2 || (scores.rank === 1 && classes.weights)) {
      fail(
        "accuracy",
        `expected [N, classes] scores, got ${showList(scores.shape)}; for one logit use scores.gt(0).eq(target).mean()`,
      );
    }
    const labels = classes.indices?.reshape(classes.shape) ?? classes.weights!.argmax(axis);
    // Picking the scores also checks that every label is a class.
    return scores.argmax(axis).eq(labels).and(classes.pick(scores, labels).isNaN().not()).mean();
  });
}
