import { checkOptions, describe, fail, showList } from "../errors.ts";
import type { Input } from "../nn/building.ts";
import { ClassTarget } from "../nn/losses/classification.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

/**
 * The fraction of observations whose highest score is at the right class, as a scalar tensor. `scores` is
 * `[..., classes]`, or has its classes on `axis`; `target` is class indices or one-hot. NaN is never right.
 * Observations whose index is `ignoreIndex`, such as −100, are left out, and if all are, the result is 0.
 */
export function accuracy(scores: Tensor, target: Input, options: { axis?: number; ignoreIndex?: number } = {}): Tensor {
  const { ignoreIndex } = checkOptions("accuracy", options, ["axis", "ignoreIndex"]);
  return scope(() => {
    const classes = new ClassTarget("accuracy", scores, target, options.axis);
    const { axis } = classes;
    if (scores.shape[axis] < 2 || (scores.rank === 1 && classes.weights)) {
      fail(
        "accuracy",
        `expected [N, classes] scores, got ${showList(scores.shape)}; for one logit use scores.gt(0).eq(target).mean()`,
      );
    }
    if (ignoreIndex !== undefined && (!Number.isInteger(ignoreIndex) || !classes.indices)) {
      const got = `${describe(ignoreIndex)}${classes.indices ? "" : " and one-hot rows"}`;
      fail("accuracy", `ignoreIndex is a whole number, for a target of class indices, got ${got}`);
    }
    const labels = classes.indices?.reshape(classes.shape) ?? classes.weights!.argmax(axis);
    // Picking the scores also checks that every label is a class.
    const isRight = (labels: Tensor) => scores.argmax(axis).eq(labels).and(classes.pick(scores, labels).isNaN().not());
    if (ignoreIndex === undefined) return isRight(labels).mean();
    const counts = labels.ne(ignoreIndex);
    const right = isRight(where(counts, labels, 0)).and(counts);
    return right.sum().div(counts.sum().clamp(1, Infinity));
  });
}
