// The options and checks that layers with spatial axes share.
import type { Shape } from "../../backend/view.ts";
import { checkCount, describe, fail, showList } from "../../errors.ts";
import type { Tensor } from "../../tensor/tensor.ts";

/** One number for every spatial axis, or one for each, outermost first. */
export type PerAxis = number | readonly number[];

/**
 * Padding: one amount, one for each axis, a before and an after for each axis in turn, or `"same"`, which makes
 * the output's length that of the input over the stride, rounded up.
 */
export type Pad = PerAxis | "same";

export function checkKernel(layer: string, kernel: Shape, name = "kernel"): number[] {
  if (Array.isArray(kernel) && kernel.length > 0) {
    return kernel.map((length) => checkCount(layer, `a ${name} size`, length));
  }
  return fail(
    layer,
    `the ${name} is an array with a size for each spatial axis, such as [3, 3], got ${describe(kernel)}`,
  );
}

export function perAxis(layer: string, name: string, value: PerAxis, rank: number, least = 1): number[] {
  const values = Array.isArray(value) ? value : Array(rank).fill(value);
  if (values.length !== rank) fail(layer, `${name} must be one number or ${rank}, got ${describe(value)}`);
  return values.map((item) => checkCount(layer, name, item, least));
}

/** A before and an after for each axis in turn. `same` is each axis's total for `"same"`; the odd one goes before. */
export function paddingOf(layer: string, pad: Pad, same: readonly number[]): number[] {
  if (pad === "same") return same.flatMap((total) => [Math.ceil(total / 2), Math.floor(total / 2)]);
  if (Array.isArray(pad) && pad.length === 2 * same.length) return perAxis(layer, "pad", pad, pad.length, 0);
  return perAxis(layer, "pad", pad, same.length, 0).flatMap((amount) => [amount, amount]);
}

/** Throws unless `x` is `[N, C, ...]` with `rank` spatial axes, and the given number of channels if there is one. */
export function checkImages(layer: string, x: Tensor, rank: number, channels?: number): void {
  const { shape } = x.view;
  if (shape.length === rank + 2 && (channels ?? shape[1]) === shape[1]) return;
  const axes = rank === 1 ? ["length"] : rank <= 3 ? ["D", "H", "W"].slice(-rank) : [`${rank} spatial axes`];
  const last = shape.length === rank + 2 && shape.at(-1) === channels;
  const advice = last
    ? "; channels come before the spatial axes"
    : shape.length === rank + 1
    ? "; unsqueeze adds a missing axis"
    : "";
  fail(layer, `expected input of shape ${showList(["N", channels ?? "C", ...axes])}, got ${showList(shape)}${advice}`);
}

/** How many windows of `span` fit along a padded axis of `x`. */
export function windowCount(
  layer: string,
  x: Tensor,
  axis: number,
  span: number,
  stride: number,
  pad: readonly number[],
): number {
  const padded = x.view.shape[axis + 2] + pad[2 * axis] + pad[2 * axis + 1];
  if (padded >= span && x.view.shape[axis + 2] > 0) return Math.floor((padded - span) / stride) + 1;
  return fail(layer, `a window of ${span} does not fit axis ${axis + 2} of ${showList(x.shape)}, padding included`);
}

/** A list as one number if all its entries are equal. */
export function collapsed(values: readonly number[]): PerAxis {
  return values.every((value) => value === values[0]) ? values[0] : values;
}
