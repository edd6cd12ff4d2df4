import { shapesOnly } from "../backend/shapes_only.ts";
import { type Shape, View } from "../backend/view.ts";
import { context, enter } from "../context.ts";
import { checkFunction, checkOptions, describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { checkShape } from "../tensor/shape.ts";
import { untracked } from "../tensor/tape.ts";
import { Tensor } from "../tensor/tensor.ts";
import { type Journal, transaction } from "../tensor/transaction/journal.ts";

/**
 * The shapes of a model's result: one for a tensor, and an array of them for an array.
 * @internal
 */
export type ShapesOf<Output> = Output extends readonly unknown[] ? { [K in keyof Output]: ShapesOf<Output[K]> } : Shape;

function shapesOf(output: unknown): unknown {
  if (Array.isArray(output)) return output.map(shapesOf);
  return isTensor(output)
    ? output.shape
    : fail("outputSize", `expected the model to return tensors, got ${describe(output)}`);
}

/**
 * The shape that `model` gives for inputs of these shapes, found without arithmetic or memory, and without changing
 * the model. With `{ padBatch: true }` last, each shape gets a batch axis of 1 first.
 *
 * ```ts
 * outputSize(new Chain(new Conv([5, 5], 1, 6), flatten), [64, 1, 28, 28]); // [64, 3456]
 * ```
 */
export function outputSize<Output>(
  model: (...inputs: never[]) => Output,
  ...shapes: Shape[] | [...Shape[], { padBatch?: boolean }]
): ShapesOf<Output> {
  checkFunction("outputSize", "the model", model);
  const options = isPlainObject(shapes.at(-1)) ? shapes.pop() as { padBatch?: boolean } : {};
  const batch = checkOptions("outputSize", options, ["padBatch"]).padBatch ? [1] : [];
  const input = (shape: unknown) =>
    new Tensor(new View(shapesOnly.allocate("float32", 0), [...batch, ...checkShape("outputSize", shape)]));
  const trial = (journal: Journal) => {
    const outputs = shapesOf(model(...shapes.map(input) as never[]));
    journal.undo();
    return outputs as ShapesOf<Output>;
  };
  return untracked(() => enter({ ...context, shapesOnly }, () => scope(() => transaction(trial))));
}
