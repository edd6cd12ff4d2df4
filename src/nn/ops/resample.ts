// Resampling along one axis: the device's kernel, and a twin that gathers each tap.

import { resampleLines } from "../../backend/cpu/launchers/pooling.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { Taps } from "../../backend/fused.ts";
import { View } from "../../backend/view.ts";
import { tensor } from "../../tensor/create.ts";
import { chain } from "../../tensor/elementwise/formula.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { linesOf, replaceAxis } from "../../tensor/shape.ts";
import { recorded } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";

offerOnCpu({ resample: resampleLines });

/** Linear interpolation at each of `points`, along an axis of `length`. Beyond its ends, they stand in. */
export function linearTaps(points: readonly number[], length: number): Taps {
  return points.map((given) => {
    const point = Math.max(0, Math.min(length - 1, given));
    const low = Math.floor(point);
    return point === low ? [[low, 1]] : [[low, low + 1 - point], [low + 1, point - low]];
  });
}

/** Keys's cubic convolution at each of `points`, with the slope `a` at one step away. Beyond the ends, they stand in. */
export function cubicTaps(points: readonly number[], length: number, a = -0.75): Taps {
  const weightAt = (d: number) => d <= 1 ? ((a + 2) * d - a - 3) * d * d + 1 : a * (d - 1) * (d - 2) ** 2;
  return points.map((point) =>
    [-1, 0, 1, 2].map((step) => Math.floor(point) + step)
      .map((place) => [Math.max(0, Math.min(length - 1, place)), weightAt(Math.abs(point - place))] as const)
      .filter(([, weight]) => weight !== 0)
  );
}

/** `count` points along an axis of `length`, of which the first and the last are its ends. */
export function spreadEvenly(count: number, length: number): number[] {
  return Array.from({ length: count }, (_, i) => i * (length - 1) / Math.max(1, count - 1));
}

function adjointOf(taps: Taps, length: number): Taps {
  const adjoint = Array.from({ length }, (): [number, number][] => []);
  taps.forEach((sum, i) => sum.forEach(([position, weight]) => adjoint[position].push([i, weight])));
  return adjoint;
}

function composed(x: Tensor, axis: number, taps: Taps): Tensor {
  const most = taps.reduce((most, sum) => Math.max(most, sum.length), 1);
  const slots = taps.flatMap((sum) => Array.from({ length: most }, (_, i) => sum[i] ?? [0, 0]));
  const picked = x.take(slots.map(([position]) => position), axis);
  if (most === 1 && slots.every(([, weight]) => weight === 1)) return picked;
  const shape = [taps.length, most, ...Array(x.rank - axis - 1).fill(1)];
  const weights = tensor(slots.map(([, weight]) => weight), { shape, dtype: x.dtype, device: x.device });
  return chain(weights, picked.reshape(replaceAxis(x.shape, axis, taps.length, most))).sum(axis + 1);
}

/** For floats. The axis gets an entry for each of `taps`. */
export function resample(x: Tensor, axis: number, taps: Taps): Tensor {
  const kernel = kernelFor("resample", x);
  const { shape } = x.view;
  if (!kernel) return composed(x, axis, taps);
  const y = x.derive(new View(kernel(x.view, linesOf(shape, axis), taps), shape.with(axis, taps.length)));
  return recorded(y, [x], [], (g) => [resample(g, axis, adjointOf(taps, shape[axis]))]);
}
