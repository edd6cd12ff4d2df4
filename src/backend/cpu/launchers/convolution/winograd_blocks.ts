// Winograd's method for a small weight, in one kernel, so that the transformed tiles never leave a core's cache.
import type { Epilogue, Storage } from "../../../contract.ts";
import type { ConvolutionKernels, Geometry } from "../../../fused.ts";
import type { View } from "../../../view.ts";
import { native } from "../../engine.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { PANEL_COLUMNS, PANEL_DEPTH, PANEL_ROWS, WINOGRAD_POINTS as POINTS } from "../../protocol.ts";
import { MULTIPLY_COST } from "../matmul.ts";
import { allocateLike, denseAddressOf } from "../operands.ts";
import { sumParts } from "../rows.ts";
import { allocatePlanes, asFloor, finish } from "./common.ts";
import { oddLines, reversed, tilesIn, tilingOf, TRANSFORM_COST } from "./winograd.ts";

/** With more pairs of channels, or fewer tiles, reading the whole weight for each block costs more than is saved. */
const MAX_PAIRS = 16_384;
const MIN_TILES = 24;
const FORWARD_BLOCK = 6 * PANEL_ROWS;
/** The weight's gradient takes deeper blocks, of as many floats to a point as leave room for its totals in the scratch. */
const BACKWARD_BLOCK = 64;
const BACKWARD_FLOATS = 10_240;
/** It is summed in parts, whatever the number of threads. Each is transformed back, which so many tiles repay. */
const MIN_PART_TILES = 128;
const MAX_PARTS = 8;
const TAPS_BYTES = 36;

const inPanels = (channels: number) => Math.ceil(channels / PANEL_COLUMNS) * PANEL_COLUMNS;

/** For a geometry that suits Winograd's method. A native BLAS wants larger products than these. */
export function suitsBlocks(geometry: Geometry): boolean {
  const { inputs, outputs } = geometry;
  const isSmall = inputs * outputs <= MAX_PAIRS && Math.max(inputs, outputs) <= PANEL_DEPTH;
  return isSmall && tilesIn(geometry) >= MIN_TILES && !native.blas;
}

function costOf(geometry: Geometry): number {
  const { inputs, outputs } = geometry;
  return tilesIn(geometry) * POINTS * (inputs * outputs * MULTIPLY_COST + (inputs + outputs) * TRANSFORM_COST);
}

/** The address of some `images`, and the room for a `block` of their tiles, each `width` channels wide. */
interface Side {
  readonly images: number;
  readonly block: number;
  readonly width: number;
  readonly bias?: number;
  readonly floor?: number;
}

/** The fields of a `WinogradTiles`, without a kernel. */
function tileWords(geometry: Geometry, side: "input" | "output", operands: Side): number[] {
  const { images, block, width, bias = 0, floor = -Infinity } = operands;
  const room = { points: 0, firstTile: 0, pointBytes: 4 * oddLines(block * width), tileBytes: 4 * width };
  return jobs.winogradInput({ images, bias, floor, ...room, ...tilingOf(geometry, side) }).slice(1);
}

/** The weight has `[inputStride, outputStride]` sets of taps between its channels. */
function correlate(
  x: View,
  weight: View,
  [inputStride, outputStride]: number[],
  geometry: Geometry,
  bias?: View,
  activation?: Epilogue,
): Storage {
  const { inputs, outputs, flipped } = geometry;
  const width = inPanels(outputs);
  const pointBytes = 4 * oddLines(inputs * width);
  const panels = allocateLike(x, POINTS * pointBytes / 4);
  const packing = jobs.winogradPanels({
    weight: denseAddressOf(weight),
    inputBytes: inputStride * TAPS_BYTES,
    outputBytes: outputStride * TAPS_BYTES,
    points: panels.address,
    pointBytes,
    inputs,
    outputs,
    flipped,
  });
  launch(packing, width / PANEL_COLUMNS, panels.size * TRANSFORM_COST);

  const y = allocatePlanes(x, geometry, "output");
  const [floor, rest] = asFloor(activation);
  const tiles = tilesIn(geometry);
  const block = FORWARD_BLOCK;
  const job = jobs.winogradBlocks({
    weight: panels.address,
    pointBytes,
    flipped,
    blockTiles: block,
    tiles: 0,
    partTiles: 0,
  });
  job.push(
    ...tileWords(geometry, "input", { images: denseAddressOf(x), block, width: inputs }),
    ...tileWords(geometry, "output", { images: y.address, block, width, bias: bias && denseAddressOf(bias), floor }),
  );
  launch(job, tiles, costOf(geometry), PANEL_ROWS, tiles / block);
  return finish(y, geometry, undefined, rest);
}

function weightGradient(x: View, dy: View, geometry: Geometry): Storage {
  const { inputs, outputs, flipped } = geometry;
  const tiles = tilesIn(geometry);
  // A power of two, so that threads tend to take whole parts.
  const parts = Math.min(MAX_PARTS, 2 ** Math.floor(Math.log2(Math.max(1, tiles / MIN_PART_TILES))));
  const partTiles = Math.ceil(tiles / parts);
  const width = inPanels(inputs);
  const deepest = Math.min(BACKWARD_BLOCK, Math.floor(BACKWARD_FLOATS / (width + outputs)));
  const block = Math.ceil(partTiles / Math.ceil(partTiles / deepest));
  const sums = allocateLike(x, parts * outputs * inputs * 9);
  const job = jobs.winogradBlocksWeightGradient({
    weight: sums.address,
    pointBytes: 4 * oddLines(outputs * width),
    flipped,
    tiles,
    blockTiles: block,
    partTiles,
  });
  job.push(
    ...tileWords(geometry, "input", { images: denseAddressOf(x), block, width }),
    ...tileWords(geometry, "output", { images: denseAddressOf(dy), block, width: outputs }),
  );
  launch(job, parts * width / PANEL_COLUMNS, costOf(geometry), 1, parts);
  return sumParts(sums, parts);
}

export const winogradBlocks: ConvolutionKernels = {
  forward: (x, weight, geometry, bias, activation) =>
    correlate(x, weight, [1, geometry.inputs], geometry, bias, activation),
  inputGradient: (dy, weight, geometry) => correlate(dy, weight, [geometry.inputs, 1], reversed(geometry)),
  weightGradient,
};
