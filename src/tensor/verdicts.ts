// Numbers on a GPU that the host must act on, but need not wait for. They come down with the program's next read.
import type { Backend } from "../backend/contract.ts";
import type { Tensor } from "./tensor.ts";

/** A program that never reads has its verdicts fetched for it this often. */
const MAX_UNREAD = 1024;

interface Verdict {
  readonly values: Promise<PromiseSettledResult<number>[]>;
  act(values: number[]): void;
}

const unread = new WeakMap<Backend, Verdict[]>();
const acting = new WeakMap<Backend, Promise<void>>();

/** Calls `act` with the scalars `values` before the next read from their device ends. If it throws, that read fails. */
export function onceRead(values: readonly Tensor[], act: Verdict["act"]): void {
  const { backend } = values[0];
  const verdicts = unread.get(backend) ?? [];
  unread.set(backend, verdicts);
  verdicts.push({ values: Promise.allSettled(values.map((x) => backend.readLater!(x.view))), act });
  if (verdicts.length < MAX_UNREAD) return;
  // The failure is kept for the next read.
  Promise.all([backend.read(values[0].view), fetchVerdicts(backend)]).catch(() => {});
}

function valueOf(outcome: PromiseSettledResult<number>): number {
  if (outcome.status === "rejected") throw outcome.reason;
  return outcome.value;
}

async function actOn(verdicts: readonly Verdict[], earlier: Promise<void> | undefined): Promise<void> {
  const [before] = await Promise.allSettled([earlier]);
  const outcomes = await Promise.all(verdicts.map(({ values }) => values));
  let failure: unknown;
  // Newest first, as each may undo a step. The oldest failure is the one to report.
  for (let i = verdicts.length - 1; i >= 0; i--) {
    try {
      verdicts[i].act(outcomes[i].map(valueOf));
    } catch (error) {
      failure = error;
    }
  }
  if (before.status === "rejected") throw before.reason;
  if (failure) throw failure;
}

function fetchVerdicts(backend: Backend): Promise<void> {
  const done = actOn(unread.get(backend)!, acting.get(backend));
  unread.delete(backend);
  acting.set(backend, done);
  return done;
}

/** Acts on every verdict of this device so far. */
export function readVerdicts(backend: Backend): Promise<void> | undefined {
  if (unread.has(backend)) fetchVerdicts(backend);
  const done = acting.get(backend);
  return done?.finally(() => acting.get(backend) === done && acting.delete(backend));
}
