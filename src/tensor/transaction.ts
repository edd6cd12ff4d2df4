// Undoes the bookkeeping that a call has done, such as running statistics, if that call fails.
import { inBatch } from "../backend/cpu/queue.ts";
import { elementwise } from "./formula.ts";
import type { Tensor } from "./tensor.ts";

export interface Revision {
  readonly target: Tensor;
  readonly before: Tensor;
}

const journal: Revision[] = [];
let depth = 0;

/** `target.assign(values)`, undone if an open transaction fails. */
export function assignProvisionally(target: Tensor, values: Tensor): void {
  if (depth > 0) journal.push({ target, before: target.alias(true) });
  target.assign(values);
}

/** With `unless`, a boolean that has not been read, it undoes them only if that is false. */
export function undo(revisions: readonly Revision[], unless?: Tensor): void {
  for (const { target, before } of revisions.toReversed()) {
    if (!target.released) target.assign(unless ? elementwise("where", [unless, target, before]) : before);
  }
}

/**
 * Calls `fn`, which can ask what has been revised so far. If it throws, all of that is undone. As the call stands
 * or falls whole, its kernels are one batch too.
 */
export function transaction<T>(fn: (revisions: () => Revision[]) => T): T {
  const start = journal.length;
  depth++;
  try {
    return inBatch(() => fn(() => journal.slice(start)));
  } catch (error) {
    undo(journal.slice(start));
    throw error;
  } finally {
    if (--depth === 0) { while (journal.length > 0) journal.pop()!.before.release(); }
  }
}
