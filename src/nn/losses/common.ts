// What every loss does with its target and its options.
import type { Shape } from "../../backend/view.ts";
import { checkChoice, checkOptions, checkRange, fail, showList } from "../../errors.ts";
import { build, type Expr } from "../../tensor/elementwise/expression.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Input, inputOf } from "../building.ts";

/** The options that losses share. */
export interface LossOptions {
  /** How the terms become one loss: `"mean"` (the default), `"sum"`, `"none"` or a function. */
  agg?: "mean" | "sum" | "none" | ((terms: Tensor) => Tensor);
  /** For a loss over classes, their axis (default −1). For any other, the axis that `agg` reduces (default all). */
  axis?: number;
}

function withoutLeadingOnes(shape: Shape): Shape {
  const first = shape.findIndex((length) => length !== 1);
  return first < 0 ? [] : shape.slice(first);
}

export function shapesMatch(a: Shape, b: Shape): boolean {
  return sameShape(a, b) || sameShape(withoutLeadingOnes(a), withoutLeadingOnes(b));
}

/** The target in the prediction's shape. Only a scalar may stand for every element. */
export function matchedTarget(loss: string, prediction: Tensor, given: Input): Tensor | number {
  if (typeof given === "number") return given;
  const target = inputOf(loss, given, null, prediction);
  const wanted = prediction.view.shape;
  const got = target.view.shape;
  if (target.rank === 0 || sameShape(wanted, got)) return target;
  if (shapesMatch(wanted, got)) return target.reshape(wanted);
  const advice = target.size === prediction.size ? `; try .reshape(${showList(wanted)}) on the target` : "";
  return fail(loss, `the prediction is ${showList(wanted)} but the target is ${showList(got)}${advice}`);
}

export function aggregate(loss: string, terms: Tensor, agg: LossOptions["agg"] = "mean", axis?: number): Tensor {
  if (typeof agg === "function") return agg(terms);
  return checkChoice(loss, "agg", agg, ["mean", "sum", "none"]) === "none" ? terms : terms[agg as "mean" | "sum"](axis);
}

/** Checks a loss's options, and returns its numeric settings, none negative, in the order of `defaults`. */
export function settingsOf(
  loss: string,
  options: object,
  defaults: Record<string, number>,
  shared = ["agg", "axis"],
): number[] {
  const given = checkOptions(loss, options as Record<string, unknown>, [...shared, ...Object.keys(defaults)]);
  return Object.entries(defaults).map(([name, fallback]) => checkRange(loss, name, given[name] ?? fallback, 0));
}

/** A loss that compares each element of the prediction with its own target. */
export function elementwiseLoss(
  loss: string,
  term: (prediction: Tensor, target: Tensor | number, ...settings: number[]) => Tensor,
  prediction: Tensor,
  target: Input,
  options: LossOptions,
  defaults: Record<string, number> = {},
): Tensor {
  const settings = settingsOf(loss, options, defaults);
  checkTensor(loss, prediction, "a tensor as the prediction");
  return scope(() =>
    aggregate(loss, term(prediction, matchedTarget(loss, prediction, target), ...settings), options.agg, options.axis)
  );
}

/** The option of the losses that take a logarithm. */
export interface EpsOption {
  /** ε, added before the logarithm. The default is the precision of the prediction's type, 2⁻²³ for float32. */
  eps?: number;
}

export function epsFor(prediction: Tensor): { eps: number } {
  return { eps: prediction?.dtype === "float64" ? 2 ** -52 : 2 ** -23 };
}

/** c·ln x, which is 0 wherever c is. */
export function timesLog(c: Expr, x: Expr): Expr {
  return build("mulNonZero", c, x.log());
}
