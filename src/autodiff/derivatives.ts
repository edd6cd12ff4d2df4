// Derivatives of functions whose result has any shape.
import { isFloat } from "../backend/dtype.ts";
import { fail, showList } from "../errors.ts";
import { tensor } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { checkTensor, scope } from "../tensor/handle.ts";
import { positions } from "../tensor/ops/indexing.ts";
import { constant } from "../tensor/ops/layout.ts";
import { stack } from "../tensor/ops/slicing.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { gradient, type Gradients, type Watched } from "./gradient.ts";
import { traced } from "./trace.ts";

/**
 * Calls `f`, and returns its value with a function `back`. Given the gradient of some loss with respect to that
 * value (a tensor of its shape, or a number for every element; default 1), `back` returns the gradients with
 * respect to `args`. It can be called any number of times, and holds what it needs for as long as it is reachable.
 *
 * ```ts
 * const [y, back] = pullback((x) => x.square(), tensor([1, 2]));
 * const [dx] = back(tensor([1, 10])); // [2, 40]
 * ```
 */
export function pullback<Args extends unknown[]>(
  f: (...args: Watched<Args>) => Tensor,
  ...args: Args
): [value: Tensor, back: (gradient?: Tensor | number) => Gradients<Args>] {
  return traced("pullback", f as (...args: never[]) => Tensor, args, (trace) => {
    const value = checkTensor("pullback", trace.result, "the function to return a tensor");
    const { variable, shape } = value;
    const like = value.derive(value.view);
    like.abandon();
    for (const operation of trace.history([variable])) operation.hold();
    const back = (given: Tensor | number = 1) =>
      scope(() => {
        const seed = typeof given === "number" ? constant(like, shape, given) : checkTensor("pullback", given);
        if (!sameShape(seed.shape, shape)) {
          fail("pullback", `expected a gradient of the value's shape ${showList(shape)}, got ${showList(seed.shape)}`);
        }
        return trace.arrange(trace.backward([variable], [seed], false), like) as Gradients<Args>;
      });
    return [value, back];
  });
}

/**
 * The derivative of every element of `f(...args)` with respect to every element of each argument: for each, a
 * tensor of shape `[...result.shape, ...argument.shape]`. It takes one backward pass for each element of the result.
 */
export function jacobian<Args extends (Tensor | number)[]>(
  f: (...args: Watched<Args>) => Tensor,
  ...args: Args
): { [K in keyof Args]: Tensor } {
  return scope(() => {
    const inputs = args.map((arg) => floatArgument("jacobian", arg));
    return traced("jacobian", f as (...args: never[]) => Tensor, inputs, (trace) => {
      const y = checkTensor("jacobian", trace.result, "the function to return a tensor");
      const { shape } = y;
      if (y.size === 0) return inputs.map((x) => constant(x, [...shape, ...x.shape], 0));
      const index = positions(y, shape);
      const row = (i: number) =>
        trace.arrange(trace.backward([y.variable], [converted(index.eq(i), y.dtype)], false), y);
      const rows = Array.from({ length: y.size }, (_, i) => scope(() => row(i) as Tensor[]));
      return inputs.map((x, j) => stack(rows.map((row) => row[j])).reshape([...shape, ...x.shape]));
    });
  }) as { [K in keyof Args]: Tensor };
}

function floatArgument(operation: string, arg: Tensor | number): Tensor {
  const x = typeof arg === "number" ? tensor(arg) : checkTensor(operation, arg, "a tensor or a number");
  return isFloat(x.dtype) ? x : fail(operation, `expected floats, got ${x.dtype}; use .cast("float32")`);
}

/** The second derivatives of a scalar function of one tensor, in shape `[...x.shape, ...x.shape]`. */
export function hessian(f: (x: Tensor) => Tensor, x: Tensor | number): Tensor {
  return scope(() => jacobian((x) => gradient(f, x)[0], floatArgument("hessian", x))[0]);
}
