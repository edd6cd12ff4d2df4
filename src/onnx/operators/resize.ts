// Resizing, an axis at a time.

import { floatFor } from "../../backend/dtype.ts";
import type { Taps } from "../../backend/fused.ts";
import { checkRange, fail } from "../../errors.ts";
import { cubicTaps, linearTaps, resample } from "../../nn/ops/resample.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, NO_LIST, type Operator, type Operators, unsupported } from "../call.ts";

interface Axis {
  readonly length: number;
  readonly count: number;
  readonly scale: number;
}

/** Where in the input each place of the output is. */
const COORDINATES: Record<string, (place: number, axis: Axis) => number> = {
  asymmetric: (place, { scale }) => place / scale,
  half_pixel: (place, { scale }) => (place + 0.5) / scale - 0.5,
  half_pixel_symmetric: (place, { length, count, scale }) => (length - count / scale) / 2 + (place + 0.5) / scale - 0.5,
  pytorch_half_pixel: (place, { count, scale }) => count > 1 ? (place + 0.5) / scale - 0.5 : 0,
  tf_half_pixel_for_nn: (place, { scale }) => (place + 0.5) / scale,
  align_corners: (place, { length, count }) => place * (length - 1) / Math.max(1, count - 1),
};

const ROUNDINGS: Record<string, (point: number) => number> = {
  round_prefer_floor: (point) => Math.ceil(point - 0.5),
  round_prefer_ceil: (point) => Math.floor(point + 0.5),
  floor: Math.floor,
  ceil: Math.ceil,
};

function axesFor(
  x: Tensor,
  scales: readonly number[] | undefined,
  sizes: readonly number[] | undefined,
  chosen: readonly number[] | null,
): Axis[] {
  const axes = chosen?.map((axis) => axisOf(x, axis)) ?? [...x.shape.keys()];
  const given = sizes?.length ? sizes : scales;
  if (given?.length !== axes.length) fail("Resize", `expected a scale or a size for each of ${axes.length} axes`);
  return x.shape.map((length, axis) => {
    const value = given[axes.indexOf(axis)];
    if (value === undefined) return { length, count: length, scale: 1 };
    const count = given === sizes ? value : Math.floor(Math.fround(length * value));
    return {
      length,
      count: checkRange("Resize", "a length", count, 0, 2 ** 24),
      scale: given === sizes ? value / length : value,
    };
  });
}

const resizing: Operator = (node, x) => {
  const isOld = node.opset < 11;
  const settings = node.attributes({
    mode: "nearest",
    coordinate_transformation_mode: isOld ? "asymmetric" : "half_pixel",
    nearest_mode: isOld ? "floor" : "round_prefer_floor",
    keep_aspect_ratio_policy: "stretch",
    cubic_coeff_a: -0.75,
    exclude_outside: 0,
    extrapolation_value: 0,
    antialias: 0,
    axes: NO_LIST,
    scales: NO_LIST,
  });
  const { mode, coordinate_transformation_mode: mapping } = settings;
  const pointAt = COORDINATES[mapping] ?? unsupported(`the coordinates ${mapping}`);
  const round = ROUNDINGS[settings.nearest_mode] ?? unsupported(`the rounding ${settings.nearest_mode}`);
  if (
    settings.antialias || (settings.exclude_outside && mode === "cubic") ||
    settings.keep_aspect_ratio_policy !== "stretch"
  ) {
    unsupported("antialias, exclude_outside and keep_aspect_ratio_policy");
  }
  const axes = axesFor(x, settings.scales ?? node.list(isOld ? 1 : 2), node.list(3), settings.axes);
  const tapsFor = (points: number[], { length, scale }: Axis): Taps => {
    if (mode === "linear") return linearTaps(points, length);
    if (mode === "cubic") return cubicTaps(points, length, settings.cubic_coeff_a);
    if (mode !== "nearest") unsupported(`the mode ${mode}`);
    const nearest = isOld && scale < 1 ? Math.ceil : round;
    return linearTaps(points.map((point) => nearest(Math.fround(point))), length);
  };
  return axes.reduceRight((y, axis, i) => {
    if (axis.scale === 1) return y;
    return resample(y, i, tapsFor(Array.from({ length: axis.count }, (_, place) => pointAt(place, axis)), axis));
  }, converted(x, floatFor(x.dtype))).cast(x.dtype);
};

export const resizeOperators: Operators = { Resize: resizing, Upsample: resizing };
