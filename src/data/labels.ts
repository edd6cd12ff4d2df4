// Counting and grouping class labels.
import { describe, fail } from "../errors.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** One label for each observation: a list, a vector, or one-hot rows. */
export type Labels<Label = unknown> = Tensor | Iterable<Label>;

export function labelsOf<Label>(operation: string, labels: Labels<Label>): Label[] {
  if (isTensor(labels) && (labels.rank === 1 || labels.rank === 2)) {
    return Array.from(
      scope(() => (labels.rank === 2 && labels.shape[1] > 1 ? labels.argmax(1) : labels).data()),
    ) as Label[];
  }
  if (typeof labels !== "object" || labels === null || !(Symbol.iterator in labels)) {
    fail(operation, `expected a label for each observation, got ${describe(labels)}`);
  }
  return Array.from(labels, (label) => isTensor(label) ? label.item() as Label : label);
}

/** For each distinct label, in order of first appearance, the positions that have it. */
export function groupIndices<Label = number>(labels: Labels<Label>): Map<Label, number[]> {
  const groups = new Map<Label, number[]>();
  labelsOf("groupIndices", labels).forEach((label, i) => groups.get(label)?.push(i) ?? groups.set(label, [i]));
  return groups;
}

/** For each distinct label, in order of first appearance, how often it occurs. */
export function groupCounts<Label = number>(labels: Labels<Label>): Map<Label, number> {
  return new Map(Array.from(groupIndices(labelsOf("groupCounts", labels)), ([label, { length }]) => [label, length]));
}
