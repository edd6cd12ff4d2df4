// Taking differentiation into one's own hands.
import { type Context, context, enter, resumed } from "../context.ts";
import { checkFunction, describe, fail, showList } from "../errors.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { hasLevel, isOpen, withLevels } from "../tensor/mapping.ts";
import { sameShape } from "../tensor/shape.ts";
import { isTracked, type Operation, recorded, untracked, type Variable } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields } from "../tensor/transaction/fields.ts";
import { history } from "./backward.ts";

/** Calls `fn` without recording it, so that what it computes is a constant to any enclosing `gradient`. */
export function noGradient<T>(fn: () => T): T {
  checkFunction("noGradient", "its argument", fn);
  const result = untracked(fn);
  return isTensor(result) && isTracked(result) ? result.detach() as T : result;
}

/** The operations whose rule is the user's, and so may read values. */
export const handWritten = new WeakSet<Operation>();

/** Calls a hand-written pass, which may write to fields, just before a scope closes. */
function runPass<T>(passContext: Context, pass: () => T): T {
  const result = enter(passContext, pass);
  keepWrittenFields();
  return result;
}

function checkGradients(gradients: unknown, inputs: readonly Tensor[]): (Tensor | null)[] {
  if (!Array.isArray(gradients) || gradients.length !== inputs.length) {
    fail("customGradient", `backward must return an array of ${inputs.length}, got ${describe(gradients)}`);
  }
  gradients.forEach((g, i) => {
    if (g === null || sameShape(checkTensor("customGradient", g).shape, inputs[i].shape)) return;
    fail("customGradient", `input ${i} is ${showList(inputs[i].shape)}, but its gradient is ${showList(g.shape)}`);
  });
  return gradients;
}

/**
 * A rule that has read a variable into JavaScript, and whose gradients do not depend on it through tensors, has hidden
 * that dependence from the tape. They are then right, but their own derivatives would not be.
 */
function guardAgainstReads(gradients: (Tensor | null)[], reads: readonly Variable[]): (Tensor | null)[] {
  const variables = gradients.map((g) => g && g.variable);
  const followed = new Set([...variables, ...history(variables, 0).flatMap(({ inputs }) => inputs)]);
  const hidden = reads.filter((variable) => !followed.has(variable));
  if (hidden.length === 0) return gradients;
  const refuse = () =>
    fail(
      "customGradient",
      "its backward rule reads values, so jvp and second derivatives cannot pass through it; write it with tensor " +
        "operations, or read from .detach() what is meant as a constant",
    );
  return gradients.map((g) =>
    g && recorded(g.detach(), [g, ...hidden.map((read) => placeholderFor(read, g))], [], refuse)
  );
}

/** A handle that links an operation to `variable`. Its values do not matter. */
function placeholderFor(variable: Variable, like: Tensor): Tensor {
  const x = like.detach();
  x.variable = variable;
  return x;
}

/** Runs `backward` as `forward` ran, in `then`, but on the tapes and levels of the backward pass. */
function runBackward(then: Context, inputs: readonly Tensor[], y: Tensor, backward: () => unknown) {
  const { tapes, tracker, recording } = context;
  const mapped = then.levels.filter((level) => hasLevel(y, level) && !isOpen(level));
  const levels = [...context.levels, ...mapped];
  const reads: Variable[] = [];
  const result = runPass({ ...resumed(then), tapes, tracker, recording, levels, training: true, reads }, backward);
  // A gradient that is the same for all observations still counts once for each.
  const gradients = checkGradients(result, inputs).map((g) => g && mapped.length > 0 ? withLevels(g, mapped) : g);
  return reads.length > 0 ? guardAgainstReads(gradients, reads) : gradients;
}

/**
 * A function that computes `forward` and is differentiated by `backward`. That gets the gradient of the output,
 * the inputs and the output, and returns for each input a gradient of its shape, or null. If it is written with
 * tensor operations, higher derivatives work too. Under `gradient`, `isTraining()` is true in both.
 *
 * ```ts
 * const roundStraightThrough = customGradient((x) => x.round(), (dy) => [dy]);
 * ```
 */
export function customGradient<Inputs extends Tensor[] = Tensor[]>(
  forward: (...inputs: Inputs) => Tensor,
  backward: (dy: Tensor, inputs: Inputs, output: Tensor) => readonly (Tensor | null)[],
): (...inputs: Inputs) => Tensor {
  checkFunction("customGradient", "forward", forward);
  checkFunction("customGradient", "backward", backward);
  return (...inputs) =>
    scope(() => {
      for (const x of inputs) checkTensor("customGradient", x);

      const then = context;
      const training = then.training || inputs.some(isTracked);
      const result = untracked(() => runPass({ ...context, training }, () => forward(...inputs)));
      const y = checkTensor("customGradient", result, "forward to return a tensor").detach();
      recorded(
        y,
        inputs,
        [y, ...inputs],
        (dy, [y, ...inputs]) => runBackward(then, inputs, y, () => backward(dy, inputs as Inputs, y)),
      );
      if (y.variable?.source) handWritten.add(y.variable.source);
      return y;
    });
}
