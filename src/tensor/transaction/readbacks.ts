// Steps on a GPU that may have to be undone on the host. The host does not wait to learn of it: whether each was taken
// comes down with the program's next read.
import type { Backend } from "../../backend/contract.ts";
import type { View } from "../../backend/view.ts";
import type { Tensor } from "../tensor.ts";

/** A program that never reads has its guards fetched for it this often. */
const MAX_UNREAD = 1024;

/** What the host knows of one boolean on a device. */
export interface Readback {
  /** Undefined until it has been read. */
  passed?: boolean;
  /** Called once it is known, before the read that brought it ends. */
  readonly listeners: (() => void)[];
}

interface Request {
  readonly readback: Readback;
  readonly answer: Promise<boolean>;
}

/** Oldest first. */
const unread = new WeakMap<Backend, Map<View, Request>>();
const acting = new WeakMap<Backend, Promise<void>>();

/** Has the boolean `guard` come down with the next read from its device. */
export function readbackOf({ backend, view }: Tensor): Readback {
  const requests = unread.get(backend) ?? new Map<View, Request>();
  if (requests.has(view)) return requests.get(view)!.readback;
  if (requests.size >= MAX_UNREAD) void flushReadbacks(backend);
  const readback = { listeners: [] };
  // If the device fails, the read says so.
  const answer = backend.deferral!.readLater(view).then(Boolean, () => false);
  unread.set(backend, (unread.get(backend) ?? new Map()).set(view, { readback, answer }));
  return readback;
}

/** Calls `undo` before the next read from the device ends, unless the boolean `guard` is true. */
export function undoUnlessTrue(guard: Tensor, undo: () => void): void {
  const readback = readbackOf(guard);
  readback.listeners.push(() => readback.passed || undo());
}

async function actOn(requests: readonly Request[], earlier: Promise<void> | undefined): Promise<void> {
  const [, ...answers] = await Promise.all([earlier, ...requests.map(({ answer }) => answer)]);
  requests.forEach(({ readback }, i) => readback.passed = answers[i]);
  // Undoing goes from the newest step to the oldest.
  for (const { readback } of requests.toReversed()) readback.listeners.splice(0).forEach((listener) => listener());
}

/** Acts on every readback of this device so far, once a read has fetched them. */
export function awaitReadbacks(backend: Backend): Promise<void> | undefined {
  const requests = unread.get(backend);
  unread.delete(backend);
  if (requests) acting.set(backend, actOn([...requests.values()], acting.get(backend)));
  return acting.get(backend);
}

/** As `awaitReadbacks`, for when there may be no read to bring them. */
export async function flushReadbacks(backend: Backend): Promise<void> {
  backend.deferral!.flush();
  await awaitReadbacks(backend);
}
