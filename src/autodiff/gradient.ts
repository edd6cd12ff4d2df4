// Gradients of functions with a scalar result.
import { isFloat } from "../backend/dtype.ts";
import { describe, fail, showList } from "../errors.ts";
import { isA, isPlainObject } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Grads, type Params } from "./params.ts";
import { type Trace, traced } from "./trace.ts";

/** The names of an object's data fields and sub-layers: everything but its methods. */
export type FieldOf<T> = {
  [K in keyof T]: K extends symbol ? never : K extends "forward" | "trainable" | "toString" ? never : K;
}[keyof T];

/**
 * A tree in arrays, Maps and plain objects that has `AtTensor` where `T` has a tensor, and null at other leaves.
 * @internal
 */
export type Mirror<T, AtTensor> = T extends Tensor ? AtTensor
  : T extends readonly unknown[] ? { -readonly [K in keyof T]: Mirror<T[K], AtTensor> }
  : T extends ReadonlyMap<infer K, infer V> ? Map<K, Mirror<V, AtTensor>>
  : T extends { forward: unknown } ? { -readonly [K in FieldOf<T>]: Mirror<T[K], AtTensor> }
  : T extends (...args: never[]) => unknown ? null
  : T extends object ? { -readonly [K in FieldOf<T>]: Mirror<T[K], AtTensor> }
  : null;

/** The gradient of an argument: a tensor for a tensor or a number, and otherwise a tree of the same shape. */
export type Gradient<T> = T extends Tensor | number ? Tensor : T extends Params ? Grads : Mirror<T, Tensor | null>;

/**
 * One gradient for each argument.
 * @internal
 */
export type Gradients<Args extends readonly unknown[]> = { -readonly [K in keyof Args]: Gradient<Args[K]> };

/**
 * The arguments as the differentiated function sees them: a number has become a scalar tensor.
 * @internal
 */
export type Watched<Args extends readonly unknown[]> = { [K in keyof Args]: Args[K] extends number ? Tensor : Args[K] };

/** A scalar tensor, or an array or record whose first entry is one. */
export type Objective = Tensor | readonly [Tensor, ...unknown[]] | readonly unknown[] | Record<string, unknown>;

export function lossOf(operation: string, result: unknown): Tensor {
  const loss = Array.isArray(result) ? result[0] : isPlainObject(result) ? Object.values(result)[0] : result;
  if (isA("Promise", loss)) {
    // The rest of the function still runs, on tensors that are gone by then. Its failure would end the process.
    loss.catch(() => {});
    fail(operation, "the function is async, but no gradient passes an await; await its data first, and drop the async");
  }
  if (!isTensor(loss)) {
    const advice = typeof loss === "number"
      ? "; no gradient flows through .item()"
      : loss === undefined
      ? "; is a return missing?"
      : "";
    fail(operation, `the function must return a scalar tensor, got ${describe(loss)}${advice}`);
  }
  if (loss.view.size !== 1) {
    fail(operation, `the loss must be a scalar, got shape ${showList(loss.shape)}; reduce it with .sum() or .mean()`);
  }
  if (!isFloat(loss.dtype)) fail(operation, `the loss must be a float, got ${loss.dtype}, which has no gradient`);
  return loss;
}

/** For each argument of the trace, the gradient of `loss` for each of its parameters. */
export function gradientsOf(trace: Trace<unknown>, loss: Tensor): (Tensor | null)[][] {
  return trace.backward([loss.variable], [constant(loss, loss.view.shape, 1)], true);
}

function arrangedGradients(operation: string, trace: Trace<unknown>): unknown {
  const loss = lossOf(operation, trace.result);
  const gradients = trace.arrange(gradientsOf(trace, loss), loss);
  return gradients.length === 1 && gradients[0] instanceof Grads ? gradients[0] : gradients;
}

/**
 * The gradient of `f`, which returns a scalar tensor, with respect to each of `args`. A tensor or number gets a
 * tensor of its shape. A model or any other tree gets a tree of the same shape, with null wherever there is no
 * gradient; a tied tensor has all of its gradient at its first place. Calls nest, for derivatives of any order.
 * Given only `params(…)`, it returns their `Grads` in place of an array.
 *
 * ```ts
 * const [dx] = gradient((x) => x.square().mul(3), 2); // 12
 * ```
 */
export function gradient<Args extends unknown[]>(
  f: (...args: Watched<Args>) => Objective,
  ...args: Args
): Args extends [Params] ? Grads : Gradients<Args>;
export function gradient(f: (...args: never[]) => Objective, ...args: unknown[]): unknown {
  return traced("gradient", f, args, (trace) => arrangedGradients("gradient", trace));
}

/**
 * As `gradient`, and also gives the `value` that `f` returned. That may be `[loss, ...extras]`, or a record that
 * starts with the loss; only the loss is differentiated.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const x = randn([8, 3]);
 * const y = randn([8, 1]);
 * const { value, grads } = withGradient((m) => mse(m(x), y), model);
 * ```
 */
export function withGradient<Args extends unknown[], const Value extends Objective>(
  f: (...args: Watched<Args>) => Value,
  ...args: Args
): { value: Value; grads: Args extends [Params] ? Grads : Gradients<Args> };
export function withGradient(f: (...args: never[]) => Objective, ...args: unknown[]): unknown {
  return traced("withGradient", f, args, (trace) => ({
    value: trace.result,
    grads: arrangedGradients("withGradient", trace),
  }));
}
