// How much each batch counts, in a mean and in an accumulated gradient.
import { DataLoader } from "../data/loader.ts";
import { describe, fail } from "../errors.ts";
import { MovedBatches } from "../tensor/device.ts";
import { isTensor } from "../tensor/handle.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";
import { MAX_DEPTH } from "../tree/walk.ts";

/** A number, or a float scalar on a GPU, which nothing waits for. */
export type Weight = number | Tensor;

export type BatchWeight = (...entries: never[]) => number | Tensor;

/** The length of the first axis of the first tensor that has rows; 0 if none has, and undefined if there is none. */
function rowsIn(part: unknown, seen: Set<unknown>, depth = 0): number | undefined {
  if (isTensor(part)) return part.view.shape[0];
  if (!isNode(part) || seen.has(part) || depth > MAX_DEPTH) return undefined;
  seen.add(part);
  let rows: number | undefined;
  for (const key of keysOf(part)) {
    rows = rowsIn(childOf(part, key), seen, depth + 1) ?? rows;
    if (rows) break;
  }
  return rows;
}

/** Its rows, or if it has no tensor, the length of its first list. */
function sizeOfBatch(entries: readonly unknown[]): number {
  const isEmpty = entries.length > 0 && entries.every((entry) => Array.isArray(entry) && entry.length === 0);
  return rowsIn(entries, new Set()) ?? (isEmpty ? 0 : entries.find(Array.isArray)?.length || 1);
}

/** The number of observations in each batch of one pass, if `data` is a loader. */
function countsOf(data: unknown): Iterator<number, undefined> | undefined {
  if (data instanceof MovedBatches) return countsOf(data["source"]);
  return data instanceof DataLoader ? data.counts() : undefined;
}

const WANTED = "batchWeight must give a finite number of at least 0";

function checkedWeight(operation: string, given: unknown): Weight {
  const isScalar = isTensor(given) && given.size === 1;
  if (isScalar && given.backend.deferral) {
    const value = given.reshape([]).cast("float32");
    const weight = value.abs();
    requireAll(value.ge(0).and(value.isFinite()), WANTED, weight);
    return weight;
  }
  const weight = isScalar ? Number(given.item()) : given;
  if (typeof weight === "number" && weight >= 0 && weight < Infinity) return weight;
  const advice = isTensor(weight) ? "; to count what a mask keeps, add .sum()" : "";
  return fail(operation, `${WANTED}, or a scalar tensor, got ${describe(weight)}${advice}`);
}

/**
 * A function to call, in a scope, with each batch of one pass over `data` in turn. It gives the batch's weight, or
 * undefined if the batch is empty, so that the model is not to be run on it.
 */
export function weigher(
  operation: string,
  data: unknown,
  batchWeight: BatchWeight | undefined,
): (entries: readonly unknown[]) => Weight | undefined {
  const counts = countsOf(data);
  return (entries) => {
    const count = counts?.next().value ?? sizeOfBatch(entries);
    if (count === 0) return undefined;
    return batchWeight ? checkedWeight(operation, batchWeight(...entries as never[])) : count;
  };
}
