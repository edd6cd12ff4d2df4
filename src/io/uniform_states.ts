// An optimiser's state that no step has written to has one value to a tensor. A file holds that value, and the shape.
import type { Shape } from "../backend/view.ts";
import { fail } from "../errors.ts";
import { isParameterState } from "../optim/state.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { checkShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { noteAssignment } from "../tensor/transaction/journal.ts";
import { firstValueOver, isUniform } from "../tensor/uniform.ts";
import { forEachLeaf } from "../tree/walk.ts";

/** Those of a model are left out, as other programs read its weights. */
export function uniformStatesIn(tree: unknown): Set<Tensor> {
  const found = new Set<Tensor>();
  const collect = (leaf: unknown) => void (isTensor(leaf) && isUniform(leaf) && found.add(leaf));
  forEachLeaf(tree, (leaf) => void (isParameterState(leaf) && forEachLeaf(leaf.state, collect)), isParameterState);
  return found;
}

/** The full shape of each tensor that the file holds one value of, by name. */
export function parseShapes(operation: string, text = "[]"): Map<string, Shape> {
  try {
    const entries: [string, Shape][] = JSON.parse(text);
    return new Map(entries.map(([name, shape]) => [name, checkShape(operation, shape)]));
  } catch {
    return fail(operation, "the file's list of uniform tensors is damaged");
  }
}

export function expanded(operation: string, stored: Tensor, shape: Shape | undefined): Tensor {
  if (!shape) return stored;
  return stored.rank === 0 ? firstValueOver(stored, shape) : fail(operation, "a uniform tensor of the file is damaged");
}

/** As `assign`, but the value is still stored only once. */
export function assignUniform(target: Tensor, source: Tensor): void {
  const value = converted(uploaded(firstValueOver(source, []), target.backend), target.dtype);
  noteAssignment(target);
  target.rebind(firstValueOver(value, target.shape).view);
}
