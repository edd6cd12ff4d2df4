// Convolves a chunk of positions at a time, so that its patches never leave the cache. It suits any geometry.
import type { Epilogue, Storage } from "../../../contract.ts";
import { type ConvolutionKernels, type Geometry, volume } from "../../../fused.ts";
import { View } from "../../../view.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { CHUNK_POSITIONS, Opcode, PANEL_COLUMNS, PANEL_DEPTH } from "../../protocol.ts";
import { MULTIPLY_COST } from "../matmul.ts";
import { allocateLike, denseAddressOf, denseCopy } from "../operands.ts";
import { sumParts } from "../rows.ts";
import { PATCH_COST, withExtents } from "./common.ts";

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

function launchConvolution(
  kernel: typeof jobs.convolution,
  geometry: Geometry,
  units: number,
  operands: Operands,
): void {
  const { images, groups, inputs, outputs, flipped } = geometry;
  const positions = volume(geometry, "output");
  const { x, weight, y, bias = 0, activation = "copy", parts = 1 } = operands;
  const cost = images * groups * positions * inputs * volume(geometry, "kernel") *
    (outputs * MULTIPLY_COST + PATCH_COST);
  const job = kernel({
    x,
    weight,
    y,
    bias,
    activation: Opcode[activation],
    flipped,
    images,
    groups,
    inputs,
    outputs,
    positions,
    parts,
  });
  launch(withExtents(job, geometry), units, cost);
}

const chunksOf = (geometry: Geometry) => Math.ceil(volume(geometry, "output") / CHUNK_POSITIONS);

function forward(x: View, weight: View, geometry: Geometry, bias?: View, activation?: Epilogue): Storage {
  const slabs = geometry.images * geometry.groups;
  const y = allocateLike(x, slabs * geometry.outputs * volume(geometry, "output"));
  const operands = {
    x: denseAddressOf(x),
    weight: denseAddressOf(weight),
    y: y.address,
    bias: bias && denseAddressOf(bias),
    activation,
  };
  launchConvolution(jobs.convolution, geometry, slabs * chunksOf(geometry), operands);
  return y;
}

function inputGradient(dy: View, weight: View, geometry: Geometry): Storage {
  const slabs = geometry.images * geometry.groups;
  const dx = allocateLike(dy, slabs * geometry.inputs * volume(geometry, "input"));
  const operands = { x: dx.address, weight: denseAddressOf(weight), y: denseAddressOf(dy) };
  launchConvolution(jobs.convolutionInputGradient, geometry, slabs, operands);
  return dx;
}

function weightGradient(x: View, dy: View, geometry: Geometry): Storage {
  const { images, groups, inputs, outputs } = geometry;
  const k = inputs * volume(geometry, "kernel");
  const width = Math.ceil(outputs / PANEL_COLUMNS) * PANEL_COLUMNS;
  const size = groups * k * width;
  const parts = Math.max(1, Math.min(MAX_PARTS, images * chunksOf(geometry), Math.floor(PARTS_BUDGET / size)));
  const sums = allocateLike(x, parts * size);
  const operands = { x: denseAddressOf(x), weight: sums.address, y: denseAddressOf(dy), parts };
  launchConvolution(jobs.convolutionWeightGradient, geometry, parts * groups * Math.ceil(k / PANEL_DEPTH), operands);
  return denseCopy(new View(sumParts(sums, parts), [groups, k, width]).narrow(2, 0, outputs).swap(1, 2)).storage;
}

export const chunked: ConvolutionKernels = { forward, inputGradient, weightGradient };
