// Launches convolution and pooling.
import type { Epilogue, Storage } from "../contract.ts";
import { type Geometry, threeExtents, volume, type Windows } from "../fused.ts";
import { View } from "../view.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf, denseCopy } from "./operands.ts";
import { launch } from "./pool.ts";
import { CHUNK_POSITIONS, Kernel, Opcode, PANEL_COLUMNS, PANEL_DEPTH } from "./protocol.ts";
import { sumParts } from "./rows.ts";

/** Nanoseconds to move one element of a patch. */
const PATCH_COST = 0.15;
/** The weight's gradient is summed in up to this many parts, whatever the batch or the number of threads. */
const MAX_PARTS = 8;
/** Together they hold no more floats than this, unless one does. */
const PARTS_BUDGET = 1 << 20;

interface Operands {
  x: number;
  weight: number;
  y: number;
  bias?: number;
  activation?: Epilogue;
  parts?: number;
}

function launchConvolution(kernel: Kernel, geometry: Geometry, units: number, operands: Operands): void {
  const { images, groups, inputs, outputs, flipped } = geometry, positions = volume(geometry, "output");
  const { x, weight, y, bias = 0, activation = "copy", parts = 1 } = operands;
  const cost = images * groups * positions * inputs * volume(geometry, "kernel") *
    (outputs * MULTIPLY_COST + PATCH_COST);
  const values = [x, weight, y, bias, Opcode[activation], Number(flipped)];
  values.push(images, groups, inputs, outputs, positions, parts);
  for (const { input, output, kernel, stride, dilation, padding } of threeExtents(geometry)) {
    values.push(input, output, kernel, stride, dilation, padding);
  }
  launch(kernel, values, units, cost);
}

const chunksOf = (geometry: Geometry) => Math.ceil(volume(geometry, "output") / CHUNK_POSITIONS);

export function convolve(x: View, weight: View, geometry: Geometry, bias?: View, activation?: Epilogue): Storage {
  const slabs = geometry.images * geometry.groups,
    y = allocateLike(x, slabs * geometry.outputs * volume(geometry, "output"));
  const operands = {
    x: denseAddressOf(x),
    weight: denseAddressOf(weight),
    y: y.address,
    bias: bias && denseAddressOf(bias),
    activation,
  };
  launchConvolution(Kernel.convolution, geometry, slabs * chunksOf(geometry), operands);
  return y;
}

export function inputGradient(dy: View, weight: View, geometry: Geometry): Storage {
  const slabs = geometry.images * geometry.groups,
    dx = allocateLike(dy, slabs * geometry.inputs * volume(geometry, "input"));
  const operands = { x: dx.address, weight: denseAddressOf(weight), y: denseAddressOf(dy) };
  launchConvolution(Kernel.convolutionInputGradient, geometry, slabs, operands);
  return dx;
}

export function weightGradient(x: View, dy: View, geometry: Geometry): Storage {
  const { images, groups, inputs, outputs } = geometry, k = inputs * volume(geometry, "kernel");
  const width = Math.ceil(outputs / PANEL_COLUMNS) * PANEL_COLUMNS, size = groups * k * width;
  const parts = Math.max(1, Math.min(MAX_PARTS, images * chunksOf(geometry), Math.floor(PARTS_BUDGET / size)));
  const sums = allocateLike(x, parts * size),
    operands = { x: denseAddressOf(x), weight: sums.address, y: denseAddressOf(dy), parts };
  launchConvolution(Kernel.convolutionWeightGradient, geometry, parts * groups * Math.ceil(k / PANEL_DEPTH), operands);
  return denseCopy(new View(sumParts(sums, parts), [groups, k, width]).narrow(2, 0, outputs).swap(1, 2)).storage;
}

function launchPooling(
  kernel: Kernel,
  like: View,
  windows: Windows,
  planes: number,
  x: number,
  y: number,
  winners: number,
): void {
  const { planeSize, count, taps } = windows;
  const table = allocateLike(like, count * taps, "int32"), weights = allocateLike(like, count);
  table.values.set(windows.table);
  if (!winners) weights.values.set(windows.weights);
  const fields = [x, y, winners, table.address, weights.address, planeSize, count, taps];
  launch(kernel, fields, planes, planes * count * (taps + 2) * 0.4, 4);
}

export function pool(x: View, windows: Windows, kind: "max" | "mean"): [y: Storage, winners?: Storage] {
  const planes = x.size / windows.planeSize, y = allocateLike(x, planes * windows.count);
  const winners = kind === "max" ? allocateLike(x, y.size, "int32") : undefined;
  launchPooling(Kernel.pool, x, windows, planes, denseAddressOf(x), y.address, winners?.address ?? 0);
  return [y, winners];
}

export function poolGradient(dy: View, windows: Windows, winners?: View): Storage {
  const planes = dy.size / windows.count, dx = allocateLike(dy, planes * windows.planeSize);
  launchPooling(
    Kernel.poolGradient,
    dy,
    windows,
    planes,
    dx.address,
    denseAddressOf(dy),
    winners ? denseAddressOf(winners) : 0,
  );
  return dx;
}
