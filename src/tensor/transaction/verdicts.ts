// Steps on a GPU that may have to be undone on the host. The host does not wait to learn of it: whether each was taken
// comes down with the program's next read.
import type { Backend } from "../../backend/contract.ts";
import type { Tensor } from "../tensor.ts";

/** A program that never reads has its verdicts fetched for it this often. */
const MAX_UNREAD = 1024;

interface Verdict {
  readonly taken: Promise<boolean>;
  undo(): void;
}

const unread = new WeakMap<Backend, Verdict[]>();
const acting = new WeakMap<Backend, Promise<void>>();

/** Calls `undo` before the next read from the device ends, unless the boolean `guard` is true. */
export function undoUnlessTrue(guard: Tensor, undo: () => void): void {
  const { backend } = guard;
  const verdicts = unread.get(backend) ?? [];
  unread.set(backend, verdicts);
  // If the device fails, the read says so.
  verdicts.push({ taken: backend.deferral!.readLater(guard.view).then(Boolean, () => false), undo });
  if (verdicts.length < MAX_UNREAD) return;
  backend.deferral!.flush();
  readVerdicts(backend);
}

async function actOn(verdicts: readonly Verdict[], earlier: Promise<void> | undefined): Promise<void> {
  const [, ...taken] = await Promise.all([earlier, ...verdicts.map(({ taken }) => taken)]);
  for (const { undo } of verdicts.filter((_, i) => !taken[i]).reverse()) undo();
}

/** Acts on every verdict of this device so far, once a read has fetched them. */
export function readVerdicts(backend: Backend): Promise<void> | undefined {
  const verdicts = unread.get(backend);
  unread.delete(backend);
  if (verdicts) acting.set(backend, actOn(verdicts, acting.get(backend)));
  return acting.get(backend);
}
