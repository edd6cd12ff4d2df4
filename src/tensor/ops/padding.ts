// Surrounding a tensor with a constant, or with more of itself.

import { context } from "../../context.ts";
import { checkChoice, checkCount, checkOptions, describe, fail, showList } from "../../errors.ts";
import { scope } from "../handle.ts";
import type { Tensor } from "../tensor.ts";
import { take } from "./indexing.ts";
import { checkFits } from "./layout.ts";
import { embed, type Region } from "./slicing.ts";

/** How far to pad: one amount for every side, or for each axis an amount, `[before, after]` or null. */
export type Padding = number | readonly (number | readonly [before: number, after: number] | null)[];

/** What padding holds: one value, a mirror image without the edge, the edge itself, or the other end. */
export type PadMode = "constant" | "reflect" | "edge" | "circular";

/** The options of `pad`. */
export interface PadOptions {
  /** Default `"constant"`. */
  mode?: PadMode;
  /** For that mode. Default 0. */
  value?: number;
}

const wrapped = (place: number, period: number) => (place % period + period) % period;

/** Where each mode finds a place that may lie outside an axis. */
const SOURCES = {
  edge: (place: number, length: number) => Math.max(0, Math.min(length - 1, place)),
  circular: wrapped,
  reflect: (place: number, length: number) => length - 1 - Math.abs(wrapped(place, 2 * length - 2 || 1) - length + 1),
};

export function checkPadMode(operation: string, name: string, mode: PadMode): PadMode {
  return checkChoice<PadMode>(operation, name, mode, ["constant", "reflect", "edge", "circular"]);
}

function extended(x: Tensor, sides: readonly number[][], mode: keyof typeof SOURCES): Tensor {
  return sides.reduceRight((y, [before, after], axis) => {
    const length = x.view.shape[axis];
    if (before + after === 0) return y;
    if (length === 0) fail("pad", `axis ${axis} of ${showList(x.shape)} has nothing to pad with in mode "${mode}"`);
    return take(
      y,
      Int32Array.from({ length: before + length + after }, (_, i) => SOURCES[mode](i - before, length)),
      axis,
    );
  }, x.alias());
}

export function pad(x: Tensor, padding: Padding, options: PadOptions = {}): Tensor {
  const { value = 0, mode = "constant" } = checkOptions("pad", options, ["mode", "value"]);
  if (checkPadMode("pad", "mode", mode) !== "constant" && options.value !== undefined) {
    fail("pad", `mode "${mode}" takes no value`);
  }
  const { shape } = x.view;
  if (typeof padding !== "number" && padding?.length !== shape.length) {
    fail("pad", `expected a number, or an entry for each axis of ${showList(shape)}, got ${describe(padding)}`);
  }
  const sides = shape.map((_, axis) => {
    const entry = typeof padding === "number" ? padding : padding[axis] ?? 0;
    const [before, after] = Array.isArray(entry) ? entry : [entry, entry];
    return [checkCount("pad", "an amount", before, 0), checkCount("pad", "an amount", after, 0)];
  });
  if (context.tracer) return context.tracer.note("pad", () => pad(x, padding, options), x, sides, mode, value);
  if (mode !== "constant") return scope(() => extended(x, sides, mode));
  const region: Region = (whole) =>
    sides.reduce((view, [before], axis) => view.narrow(axis, before, shape[axis]), whole);
  const padded = shape.map((length, axis) => sides[axis][0] + length + sides[axis][1]);
  if (typeof value !== "number") fail("pad", `value must be a number, got ${describe(value)}`);
  return embed(x, padded, region, checkFits("pad", value, x.dtype));
}
