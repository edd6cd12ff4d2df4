// What linear algebra's functions share: their checks, and seeing leading axes as one stack.
import { floatFor } from "../../backend/dtype.ts";
import { levelsOf, spread } from "../../backend/mapped/storage.ts";
import { type Shape, sizeOf } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { fail, showList } from "../../errors.ts";
import { checkTensor, scope } from "../handle.ts";
import { hide } from "../mapping.ts";
import { requireAll } from "../ops/checks.ts";
import { positions } from "../ops/indexing.ts";
import { untracked } from "../tape.ts";
import type { Tensor } from "../tensor.ts";

export const transposed = (a: Tensor): Tensor => a.swapAxes(-1, -2);
export const symmetrised = (a: Tensor): Tensor => a.add(transposed(a)).mul(0.5);

export function identityLike(a: Tensor): Tensor {
  const n = a.shape.at(-1)!;
  return positions(a, [n, 1]).eq(positions(a, [n])).cast(a.dtype);
}

export function diagonalOf(a: Tensor): Tensor {
  const n = a.shape.at(-1)!;
  return a.reshape([...a.shape.slice(0, -2), n * n]).slice(...Array(a.rank - 2).fill(null), [0, null, n + 1]);
}

/** `a` as floats. */
export function checkMatrices(operation: string, a: Tensor, square = true): Tensor {
  const { shape, dtype } = checkTensor(operation, a);
  if (shape.length >= 2 && (!square || shape.at(-1) === shape.at(-2))) return a.cast(floatFor(dtype));
  return fail(operation, `expected matrices of shape [..., ${square ? "n" : "m"}, n], got ${showList(shape)}`);
}

/** Throws unless each matrix is `sound`, which is [count, ...]. On a GPU, to whoever reads what follows from `results`. */
export type Check = (sound: Tensor, problem: string, ...results: Tensor[]) => void;

function checkFor(operation: string, batch: Shape): Check {
  return (sound, problem, ...results) => {
    if (sound.size === 0 || context.shapesOnly) return;
    const alone = batch.length === 0;
    if (sound.device.kind === "gpu") {
      const which = alone ? "the matrix" : "a matrix of the batch (the CPU would say which)";
      return requireAll(sound, `${operation}: ${which} ${problem}`, ...results);
    }
    const first = sound.data().indexOf(0);
    if (first < 0) return;
    const index = Math.floor(first / sizeOf(sound.shape, 1));
    const place = batch.map((length, axis) => Math.floor(index / sizeOf(batch, axis + 1)) % length);
    fail(operation, `${alone ? "the matrix" : `matrix ${showList(place)} of the batch`} ${problem}`);
  };
}

export function checkFinite(check: Check, a: Tensor, ...results: Tensor[]): void {
  // A sum costs a tenth as much as testing each float64, and is finite only if they all are.
  if (a.device.kind === "cpu" && !context.shapesOnly && Number.isFinite(a.sum().item())) return;
  check(a.isFinite(), "holds NaN or an infinity; look at what computed it", ...results);
}

/**
 * Calls `compute`, untracked, on [count, rows, columns] stacks, and gives its results the leading axes back.
 * The inputs have the same leading axes. Those that `vmap` hides come first among them.
 */
export function overStacks(
  operation: string,
  inputs: readonly Tensor[],
  compute: (check: Check, ...stacks: Tensor[]) => Tensor[],
): Tensor[] {
  if (context.tracer) return context.tracer.note("linearAlgebra", () => overStacks(operation, inputs, compute));
  const levels = levelsOf(...inputs.map((x) => x.view));
  return scope(() =>
    untracked(() => {
      const revealed = inputs.map((x) => x.derive(spread(x.view, levels)));
      const batch = revealed[0].shape.slice(0, -2);
      const stacks = revealed.map((x) => x.reshape([sizeOf(batch), ...x.shape.slice(-2)]));
      const results = compute(checkFor(operation, batch), ...stacks);
      return results.map((y) => levels.reduce(hide, y.reshape([...batch, ...y.shape.slice(1)])));
    })
  );
}
