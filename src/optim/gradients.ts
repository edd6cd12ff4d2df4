// Finds each parameter's gradient in a tree that the user supplies.
import { Grads } from "../autodiff/params.ts";
import { describe, fail, showList } from "../errors.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { refuseMixing } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { findExtraPath } from "../tree/fmap.ts";
import { childOf, hasChild, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { shareDevice } from "./devices.ts";
import type { Slot } from "./state.ts";

/** Null where the tree has null at `path` or on the way to it. */
function gradientAt(operation: string, tree: unknown, path: KeyPath, x: Tensor): Tensor | null {
  let part = tree;
  for (const [depth, key] of path.entries()) {
    if (part === null || part === undefined) break;
    if (!isNode(part) || !hasChild(part, key)) {
      const advice = depth === 0 && Array.isArray(tree) && tree.length === 1
        ? "gradient() returns one result for each argument, so take its [0]"
        : "write null where there is none";
      fail(operation, `the gradient has no ${showPath(path.slice(0, depth + 1))}; ${advice}`);
    }
    part = childOf(part, key);
  }
  if (part === null || part === undefined) return null;
  if (!isTensor(part) || !sameShape(part.view.shape, x.view.shape)) {
    fail(
      operation,
      `the gradient at ${showPath(path)} must be a tensor of shape ${showList(x.shape)}, got ${describe(part)}`,
    );
  }
  if (!shareDevice(x, part)) refuseMixing(operation, x, part);
  return converted(part, x.dtype);
}

/** For each slot, the sum of the gradients at its places, or null if there is none. */
export function gradientsFor(
  operation: string,
  slots: readonly Slot[],
  model: unknown,
  tree: unknown,
): (Tensor | null)[] {
  if (tree instanceof Grads) return slots.map(({ x }) => gradientAt(operation, tree.get(x), [], x));
  const gradients = slots.map(({ x, paths }) =>
    paths.map((path) => gradientAt(operation, tree, path, x)).reduce((total, g) =>
      total && g ? total.add(g) : total ?? g
    )
  );
  const extra = findExtraPath(tree, model);
  return extra ? fail(operation, `the gradient has ${showPath(extra)}, which the model does not`) : gradients;
}
