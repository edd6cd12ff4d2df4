// Taking differentiation into one's own hands.
import { checkFunction, describe, fail, showList } from "../errors.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import { asRule, isDifferentiating, isTracked, type Operation, recorded, untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields } from "../tensor/transaction/fields.ts";

/** Calls `fn` without recording it, so that what it computes is a constant to any enclosing `gradient`. */
export function noGradient<T>(fn: () => T): T {
  checkFunction("noGradient", "its argument", fn);
  const result = untracked(fn);
  return isTensor(result) && isTracked(result) ? result.detach() as T : result;
}

/** The operations whose rule is the user's, and so may read values. */
export const handWritten = new WeakSet<Operation>();

function runPass<T>(differentiating: boolean, pass: () => T): T {
  const result = asRule(differentiating, pass);
  keepWrittenFields();
  return result;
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

      const differentiating = isDifferentiating() || inputs.some(isTracked);
      const result = untracked(() => runPass(differentiating, () => forward(...inputs)));
      const y = checkTensor("customGradient", result, "forward to return a tensor").detach();
      recorded(y, inputs, [y, ...inputs], (dy, [y, ...inputs]) => {
        const gradients = runPass(true, () => backward(dy, inputs as Inputs, y));
        if (!Array.isArray(gradients) || gradients.length !== inputs.length) {
          fail("customGradient", `backward must return an array of ${inputs.length}, got ${describe(gradients)}`);
        }
        gradients.forEach((g, i) => {
          if (g === null || sameShape(checkTensor("customGradient", g).shape, inputs[i].shape)) return;
          fail(
            "customGradient",
            `input ${i} is ${showList(inputs[i].shape)}, but its gradient is ${showList(g.shape)}`,
          );
        });
        return gradients;
      });
      if (y.variable?.source) handWritten.add(y.variable.source);
      return y;
    });
}
