// State that a layer carries from call to call. It is part of the tree, so it is copied, moved, mapped and undone with
// the rest.
import { context } from "../../context.ts";
import { fail } from "../../errors.ts";
import { copyTree } from "../../tree/copy.ts";
import { forEachLeaf } from "../../tree/walk.ts";
import { dispose, isTensor, keep } from "../handle.ts";
import { isOpen } from "../mapping.ts";
import { isSharedUnlike, replace } from "../ops/assign.ts";
import type { Tensor } from "../tensor.ts";
import { Snapshot } from "./snapshot.ts";

function refuseSharing(): never {
  return fail(
    "vmap",
    "a Recur or a KvCache that all observations share cannot carry each one's state beyond the call; " +
      "reset it before and after, or make it part of a mapped argument",
  );
}

/** Changes a tensor of a state, whose shape may change too. */
export function overwrite(target: Tensor, value: Tensor): void {
  if (isSharedUnlike(target, value)) refuseSharing();
  replace(target, value);
}

/** Each leaf after its path, so that trees of one form give lists that match. */
function leavesOf(tree: unknown): unknown[] {
  const leaves: unknown[] = [];
  forEachLeaf(tree, (leaf, path) => void leaves.push(...path, leaf));
  return leaves;
}

/** What a layer remembers between calls. It is copied and moved with a model, but is not saved with it. */
export class Memory {
  /** A tree of tensors, or null. */
  state: unknown = null;

  /** None of it trains. @internal */
  trainable(): string[] {
    return [];
  }

  /** The state, in handles that the next `store` leaves alone. @internal */
  recall(): unknown {
    return copyTree(this.state, (leaf) => {
      if (!isTensor(leaf)) return leaf;
      return leaf.view.storage.levels?.every(isOpen) === false ? refuseSharing() : leaf.alias();
    });
  }

  /** Replaces the state, in a way that a transaction can undo. */
  store(state: unknown): void {
    const targets = leavesOf(this.state);
    const values = leavesOf(state);
    const fits = (leaf: unknown, i: number) => isTensor(leaf) ? isTensor(values[i]) : leaf === values[i];
    // In the same handles, so that the old values are freed as soon as nothing can ask for them back.
    if (targets.length === values.length && targets.every(fits)) {
      return targets.forEach((target, i) => isTensor(target) && overwrite(target, values[i] as Tensor));
    }
    const previous = this.state;
    context.journal?.note(new Snapshot(this));
    this.state = keep(copyTree(state, (leaf) => isTensor(leaf) ? leaf.alias() : leaf));
    if (!context.journal) dispose(previous);
  }
}

export function isMemory(value: unknown): value is Memory {
  return value instanceof Memory;
}
