// Derivatives of functions whose result has any shape.
import { isFloat } from "../backend/dtype.ts";
import { describe, fail, refuseExtra, showList } from "../errors.ts";
import { tensor, zerosLike } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { hide } from "../tensor/mapping.ts";
import { positions } from "../tensor/ops/indexing.ts";
import { constant } from "../tensor/ops/layout.ts";
import { concat } from "../tensor/ops/slicing.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { mapTensors, trainables } from "../tensor/trees.ts";
import { childOf, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { handWritten } from "./custom.ts";
import { gradient, type Gradients, type Watched } from "./gradient.ts";
import { traced } from "./trace.ts";
import { atLevel } from "./vmap.ts";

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

/** Each takes the memory of a backward pass. */
const ROWS_AT_ONCE = 32;

/**
 * The derivative of every element of `f(...args)` with respect to every element of each argument: for each, a
 * tensor of shape `[...result.shape, ...argument.shape]`. The backward passes for its elements run in batches.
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
      const row = (i: Tensor | number) =>
        trace.arrange(trace.backward([y.variable], [converted(index.eq(i), y.dtype)], false), y) as Tensor[];
      const isBatched = !trace.history([y.variable]).some((operation) => handWritten.has(operation));
      const batches: Tensor[][] = [];
      for (let first = 0; first < y.size; first += isBatched ? ROWS_AT_ONCE : 1) {
        const count = Math.min(ROWS_AT_ONCE, y.size - first);
        batches.push(
          isBatched
            ? atLevel(count, (level) => row(hide(positions(y, [count], first), level)))
            : atLevel(1, () => row(first)),
        );
      }
      return inputs.map((x, j) => concat(batches.map((batch) => batch[j])).reshape([...shape, ...x.shape]));
    });
  }) as { [K in keyof Args]: Tensor };
}

function floatArgument(operation: string, arg: Tensor | number): Tensor {
  const x = typeof arg === "number" ? tensor(arg) : checkTensor(operation, arg, "a tensor or a number");
  return isFloat(x.dtype) ? x : fail(operation, `expected floats, got ${x.dtype}; use .cast("float32")`);
}

/** The second derivatives of a scalar function of one tensor, in shape `[...x.shape, ...x.shape]`. */
export function hessian(f: (x: Tensor) => Tensor, x: Tensor | number): Tensor {
  refuseExtra("hessian", arguments, 2);
  return scope(() => jacobian((x) => gradient(f, x)[0], floatArgument("hessian", x))[0]);
}

/** The tangent at `path`. A null on the way stands for zeros. */
function tangentAt(tangents: unknown, path: KeyPath, x: Tensor): Tensor | null {
  const found = path.reduce(
    (part, key) => isNode(part) ? childOf(part, key) : part === null ? null : undefined,
    tangents,
  );
  if (found === null || typeof found === "number") return found === null ? null : constant(x, x.shape, found);
  if (isTensor(found) && sameShape(found.shape, x.shape)) return found;
  return fail(
    "jvp",
    `the tangent at ${showPath(path)} must be null or a tensor of shape ${showList(x.shape)}, got ${describe(found)}`,
  );
}

/**
 * `f(...primals)`, and how fast it changes as they move along `tangents`: the product of the Jacobian and a vector. Each
 * tangent is shaped like its primal's gradient, with null for no change. The result may be a tensor or a tree.
 *
 * ```ts
 * const [y, dy] = jvp((x) => x.square(), [tensor([1, 2])], [tensor([1, 10])]); // dy is [2, 40]
 * ```
 */
export function jvp<const Args extends readonly unknown[], Result>(
  f: (...args: Watched<[...Args]>) => Result,
  primals: Args,
  tangents: readonly unknown[],
): [value: Result, tangent: Result] {
  if (!Array.isArray(primals) || !Array.isArray(tangents) || primals.length !== tangents.length) {
    fail(
      "jvp",
      `expected a list of arguments and one of as many tangents, got ${describe(primals)} and ${describe(tangents)}`,
    );
  }
  return scope(() => {
    const args = primals.map((arg) => typeof arg === "number" || isTensor(arg) ? floatArgument("jvp", arg) : arg);
    const directions = args.flatMap((arg, i) =>
      trainables(arg, { path: true }).map(([path, x]) => tangentAt(tangents, [i, ...path], x))
    );
    return traced("jvp", f as (...args: never[]) => Result, args, (trace) => {
      const outputs: Tensor[] = [];
      forEachLeaf(
        trace.result,
        (y) => void (isTensor(y) && isFloat(y.dtype) && !outputs.includes(y) && outputs.push(y)),
      );
      if (outputs.length === 0) fail("jvp", `the function must return float tensors, got ${describe(trace.result)}`);
      // The backward pass is linear in its seeds, so differentiating it by them transposes it.
      const pull = (seeds: Tensor[]) => trace.backward(outputs.map((y) => y.variable), [...seeds], false).flat();
      const [changes] = traced("jvp", pull, [outputs.map((y) => constant(y, y.shape, 1))], (inner) => {
        const variables = inner.result.map((g, i) => g && directions[i] && g.variable);
        return inner.backward(variables, directions as Tensor[], true);
      });
      return [trace.result, mapTensors(trace.result, (y) => changes[outputs.indexOf(y)] ?? zerosLike(y))];
    });
  });
}
