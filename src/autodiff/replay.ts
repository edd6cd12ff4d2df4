// Trades time for memory: the operations of a call give up what they saved, and get it back by running the call again.
import { isFloat } from "../backend/dtype.ts";
import { type Context, context, enter, resumed } from "../context.ts";
import { fail } from "../errors.ts";
import { forEachTensor, type Handle, scope } from "../tensor/handle.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import { Recording } from "../tensor/recording.ts";
import { Operation, untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields, watching } from "../tensor/transaction/fields.ts";
import { transaction } from "../tensor/transaction/journal.ts";
import { Snapshot } from "../tensor/transaction/snapshot.ts";

const CHANGED = "the layer did something else the second time. What it reads must be a tensor, an Rng, an argument " +
  "or a field of the model, and not Math.random() or a variable that has changed since";

/** A GPU may add in another order the second time. */
const ROUNDING = 1e-4;

const layoutOf = (operations: readonly Operation[]) =>
  operations.map(({ outputs }) => outputs.map((y) => y?.shape).join(";")).join();

/** The sum of the first float tensor in `result`, if it has one, and the sum of its sizes. */
function checksumOf(result: unknown): Tensor[] {
  let output: Tensor | undefined;
  forEachTensor(result, (y) => output ??= !y.released && isFloat(y.dtype) ? y : undefined);
  return untracked(() => scope(() => output ? [output.sum(), output.abs().sum()] : []));
}

/** Calls `fn` while all that `recording` used is as it was then. Whatever `fn` changes is taken back. */
function rewound<T>(recording: Recording, fn: () => T): T {
  const earlier = [...recording.snapshots.values()];
  const present = earlier.map(({ subject }) => new Snapshot(subject));
  const pairs = Array.from(recording.inputs, ([x, held]): [Handle, Handle] => [x, held.alias(true)]);
  for (const snapshot of earlier) snapshot.undo();
  for (const [x, held] of pairs) x.exchange(held);
  try {
    return transaction((journal) => {
      const result = watching(earlier.map(({ subject }) => subject), fn);
      journal.undo();
      return result;
    });
  } finally {
    for (const [x, held] of pairs) {
      x.exchange(held);
      held.release();
    }
    for (const snapshot of present) snapshot.undo();
  }
}

/** Hands what `fresh` saved to the `originals`. An outer differentiation still needs the fresh ones too. */
function refill(originals: readonly Operation[], fresh: readonly Operation[]): void {
  originals.forEach((operation, i) => {
    if (operation.restore && operation.inputs.length > 0) {
      operation.saved = fresh[i].saved.map((x) => x && x.alias(true));
    }
    operation.restore = undefined;
    if (!context.tapes.includes(fresh[i].tape)) fresh[i].discard();
  });
}

function runNoting<T>(recording: Recording, fn: () => T): T {
  return scope(() =>
    enter({ ...context, recording }, () => {
      const result = fn();
      keepWrittenFields();
      return result;
    })
  );
}

/** Runs `fn` again as it ran in `then`, and gives the operations of the `first` run what they saved. */
function replay(fn: () => unknown, then: Context, first: Recording, [sum, size]: readonly Tensor[]): void {
  const second = new Recording(first);
  const run = () => checksumOf(runNoting(second, fn));
  const [again] = enter({ ...resumed(then), watches: [] }, () => rewound(first, run));
  if (layoutOf(second.operations) !== layoutOf(first.operations)) fail("recompute", CHANGED);
  refill(first.operations, second.operations);
  if (!sum || !again) return;
  const restored = first.operations.flatMap(({ saved }) => saved).filter((x) => x !== null);
  requireAll(again.sub(sum).abs().gt(size.mul(ROUNDING)).not(), `recompute: ${CHANGED}`, ...restored);
}

/** Calls `fn`, which works on `inputs` and on whatever it closes over. */
export function withoutSaving<T>(inputs: unknown, fn: () => T): T {
  const then = context;
  if (then.tapes.length === 0 || then.recording) return fn();

  const recording = new Recording();
  for (const { tree } of then.watches) recording.noteFields(tree);
  recording.noteFields(inputs);
  // An operation that leads nowhere holds what the second run needs, for as long as the outermost tape lasts.
  const holder = new Operation(then.tapes[0], [], () => []);
  holder.tape.operations.push(holder);
  let result: T;
  try {
    result = watching(inputs, () => runNoting(recording, fn));
  } finally {
    holder.saved = [...recording.inputs.values()];
  }

  const spare = recording.operations.filter(({ held, saved }) => !held && saved.some(Boolean));
  if (spare.length === 0) {
    holder.discard();
    return result;
  }
  const checksum = checksumOf(result).map((x) => x.alias(true));
  holder.saved = [...holder.saved, ...checksum];
  const restore = () => {
    scope(() => replay(fn, then, recording, checksum));
    holder.discard();
  };
  for (const operation of spare) {
    for (const x of operation.saved) x?.release();
    operation.saved = [];
    operation.restore = restore;
  }
  return result;
}
