// Trades time for memory: the operations of a call give up what they saved, and get it back by running the call again.

import { fail } from "../errors.ts";
import { forEachTensor, scope } from "../tensor/handle.ts";
import { drawing, drawingBy, rngFrom } from "../tensor/random.ts";
import { capturing, currentRecording, isCapturing, isTracked, type Operation, recorded } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields, snapshotsOf } from "../tensor/transaction/fields.ts";
import { Snapshot } from "../tensor/transaction/snapshot.ts";
import { redirecting } from "../tree/redirect.ts";

const layoutOf = (operations: readonly Operation[]) =>
  operations.map(({ outputs }) => outputs.map((y) => y?.shape).join(";")).join();

/** Calls `fn` while the objects of `earlier` have the fields that they had then. */
function rewound<T>(earlier: readonly Snapshot[], fn: () => T): T {
  const present = earlier.map(({ subject }) => new Snapshot(subject));
  for (const snapshot of earlier) snapshot.undo();
  try {
    return fn();
  } finally {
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
    if (!fresh[i].tape.open) fresh[i].discard();
  });
}

/** Calls `fn`, which must use no tensor that is being differentiated but those in `inputs`. */
export function withoutSaving<T>(inputs: unknown, fn: () => T): T {
  const tensors: Tensor[] = [];
  forEachTensor(inputs, (x) => x.released || tensors.push(x));
  const tracked = tensors.filter(isTracked);
  if (tracked.length === 0 || isCapturing() || tracked.some((x) => x.variable!.tape.permanent)) return fn();

  // An operation that leads nowhere holds the inputs as they are now, for as long as the tape lasts.
  const holder = recorded(tracked[0].derive(tracked[0].view), tracked, tensors, () => []).variable!.source!;
  const fields = [...snapshotsOf([inputs, rngFrom("recompute", undefined)], true).values()];
  const asBefore = currentRecording();
  const draws = drawing.current;
  const run = () => {
    const result = fn();
    keepWrittenFields();
    return result;
  };
  const [result, operations] = capturing(() => scope(run));
  const layout = layoutOf(operations);

  const runAgain = () => {
    const call = () => redirecting(tensors, holder.saved.map((x) => x!.alias()), () => capturing(fn)[1]);
    return rewound(fields, () => asBefore(() => drawingBy(draws, call)));
  };
  const restore = () =>
    scope(() => {
      const fresh = runAgain();
      if (layoutOf(fresh) !== layout) {
        fail(
          "recompute",
          "the layer did something else the second time; give it every tensor that it uses as an argument or a field",
        );
      }
      refill(operations, fresh);
      holder.discard();
    });
  for (const operation of operations.filter(({ held, saved }) => !held && saved.some(Boolean))) {
    for (const x of operation.saved) x?.release();
    operation.saved = [];
    operation.restore = restore;
  }
  return result;
}
