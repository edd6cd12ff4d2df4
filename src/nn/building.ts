// The chores that layers share: reading constructor arguments, making parameters and checking inputs.
import { isFloat } from "../backend/dtype.ts";
import { type Shape, sizeOf } from "../backend/view.ts";
import { checkCount, checkFunction, checkOptions, describe, fail, refuseExtra, showList } from "../errors.ts";
import { tensor, type TensorLike } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { constant, copyOf } from "../tensor/ops/layout.ts";
import { uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { selfContained } from "../tree/closures.ts";
import { type Activation, identity } from "./activations.ts";
import { glorotUniform, type Init } from "./initialisers.ts";

/** Names the tensor behind a wrapper such as `Batch`. */
export const RAW: unique symbol = Symbol("raw");

/** @internal */
export interface Wrapper {
  readonly [RAW]: Tensor;
}

/** What a layer takes as input: a tensor, anything that `tensor` does, or a `Batch`. */
export type Input = Tensor | TensorLike | Wrapper;

/** The options of a layer with a weight and a bias. */
export interface WeightOptions {
  /** True (the default) starts it at zero, false leaves it out, and a tensor is used as it is. */
  bias?: boolean | Tensor | null;
  /** Makes the weight from its shape. The default is `glorotUniform`. */
  init?: Init;
}

/**
 * The end of a constructor's arguments: an activation, options, both or neither.
 * @internal
 */
export type Trailing<Options> = [activation?: Activation, options?: Options] | [options: Options];

export function trailing<Options extends object>(
  layer: string,
  args: readonly unknown[],
  known: readonly (keyof Options)[],
  fallback: Activation = identity,
): [Activation, Options] {
  const [activation = fallback, options = {}] = typeof args[0] === "object" && args.length === 1
    ? [undefined, args[0]]
    : args;
  if (typeof activation === "string") {
    fail(layer, `pass the activation itself, such as relu, not ${describe(activation)}`);
  }
  checkFunction(layer, "the activation", activation);
  return [activation as Activation, checkOptions(layer, options as Options, known)];
}

export function checkParameter(layer: string, name: string, value: unknown, shape?: Shape): Tensor {
  const parameter = checkTensor(layer, value, `a tensor for the ${name}`);
  if (!isFloat(parameter.dtype)) fail(layer, `the ${name} must hold floats, got ${parameter.dtype}`);
  if (shape && !sameShape(parameter.view.shape, shape)) {
    fail(layer, `the ${name} must have shape ${showList(shape)}, got ${showList(parameter.shape)}`);
  }
  return parameter;
}

export function makeWeight(layer: string, shape: Shape, init: Init = glorotUniform): Tensor {
  checkFunction(layer, "init", init);
  return checkParameter(layer, "result of init", init(shape), shape);
}

export function makeBias(
  layer: string,
  shape: Shape,
  weight: Tensor,
  bias: WeightOptions["bias"] = true,
): Tensor | null {
  if (bias === true) return scope(() => copyOf(constant(weight, shape, 0)));
  return bias === false || bias === null ? null : checkParameter(layer, "bias", bias, shape);
}

/** `x` as a tensor, of the type of `weight` if there is one. Plain values go to the device of `near`. */
export function inputOf(
  layer: string,
  x: unknown,
  weight?: Tensor | null,
  near: Tensor | null | undefined = weight,
): Tensor {
  const plain = typeof x === "number" || ArrayBuffer.isView(x) || (Array.isArray(x) && !x.some(isTensor));
  if (Array.isArray(x) && !plain) {
    fail(layer, `expected one tensor, got ${describe(x)}; pick one, or join them with stack()`);
  }
  const given = plain
    ? tensor(x as TensorLike, { dtype: weight?.dtype })
    : checkTensor(layer, (x as { [RAW]?: Tensor })?.[RAW] ?? x);
  const placed = plain && near ? uploaded(given, near.backend) : given;
  return weight ? converted(placed, weight.dtype) : placed;
}

/** Throws unless the last axis of `x` has `features` entries. */
export function checkFeatures(layer: string, x: Tensor, features: number, name = "input"): void {
  const { shape } = x.view;
  if (shape[shape.length - 1] === features) return;
  const advice = shape.length === 2 && shape[0] === features ? "; the batch comes first, so try .T" : "";
  fail(layer, `expected ${name} of shape [..., ${features}], got ${showList(shape)}${advice}`);
}

/** The end of a printed constructor call: the activation and the options that differ from their defaults. */
export function printedTail(
  activation: Activation,
  options: Record<string, unknown> = {},
  defaults: Record<string, unknown> = {},
): unknown[] {
  const changed = Object.entries(options).filter(([key, value]) => String(value) !== String(defaults[key]));
  return [...activation === identity ? [] : [activation], ...changed.length > 0 ? [Object.fromEntries(changed)] : []];
}

/** One size or a list of them, as a shape. */
export function checkSizes(layer: string, name: string, sizes: number | Shape): Shape {
  if (Array.isArray(sizes) && sizes.length === 0) fail(layer, `the ${name} needs at least one axis`);
  return [sizes].flat().map((size) => checkCount(layer, `the ${name}`, size));
}

export function checkTrailingAxes(layer: string, x: Tensor, wanted: Shape): void {
  if (sameShape(x.view.shape.slice(-wanted.length), wanted) || wanted.length === 0) return;
  fail(layer, `expected input of shape ${showList(["...", ...wanted])}, got ${showList(x.shape)}`);
}

/** Whether `x` is several inputs travelling together, rather than the values of one. */
export function isTuple(x: unknown): x is readonly unknown[] {
  return Array.isArray(x) && x.some((item) => isTensor(item) || (Array.isArray(item) && isTensor(item[0])));
}

/** A `[C]` tensor lined up with axis 1 of `x`. */
export function perChannel(values: Tensor, x: Tensor): Tensor {
  return values.reshape([-1, ...Array(x.rank - 2).fill(1)]);
}

/** `[N, ...rest]` to `[N, product of rest]`. */
export function flatten(x: Tensor): Tensor {
  // PyTorch's flatten(x, 1) means just this.
  if (arguments[1] !== 1) {
    refuseExtra("flatten", arguments, 1, "it keeps the first axis; for any other shape, use reshape");
  }
  const { shape } = checkTensor("flatten", x).view;
  return shape.length > 0 ? x.reshape([shape[0], sizeOf(shape, 1)]) : fail("flatten", "a scalar has no batch axis");
}

selfContained(flatten);
