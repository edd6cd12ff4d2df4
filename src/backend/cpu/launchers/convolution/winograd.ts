// Convolves with 3 × 3 kernels by Winograd's method: transforms, then 36 products, then a transform back.
import type { Epilogue, Storage } from "../../../contract.ts";
import { type ConvolutionKernels, type Geometry, volume } from "../../../fused.ts";
import { View } from "../../../view.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { WINOGRAD_POINTS as POINTS } from "../../protocol.ts";
import { multiplyInto, speedOfProducts } from "../matmul.ts";
import { addressOf, allocateLike, denseAddressOf } from "../operands.ts";
import { allocatePlanes, asFloor, finish } from "./common.ts";

/** What it costs to transform one value of a tile, and one of a filter, in multiply-adds of a product. */
const TILE_OVERHEAD = 16;
const FILTER_OVERHEAD = 24;
/** Nanoseconds to transform one value. */
export const TRANSFORM_COST = 0.4;
/** The tiles that are transformed together stay in the L3 cache, unless they would be too few to repay reading the weight. */
const BLOCK_FLOATS = 1 << 20;
const MIN_TILES = 192;

const tilesAlong = (length: number) => Math.ceil(length / 4);
export const tilesIn = ({ images, extents: [down, across] }: Geometry) =>
  images * tilesAlong(down.output) * tilesAlong(across.output);

export function suitsWinograd(geometry: Geometry): boolean {
  const { images, groups, inputs, outputs, extents } = geometry;
  const isPlain = extents.every(({ kernel, stride, dilation, padding }) =>
    kernel === 3 && stride === 1 && dilation === 1 && padding <= 2
  );
  if (!isPlain || extents.length !== 2 || groups > 1 || inputs % 4 !== 0 || outputs % 4 !== 0) return false;
  const pairs = inputs * outputs;
  const transforms = tilesIn(geometry) * TILE_OVERHEAD * (inputs + outputs) + FILTER_OVERHEAD * pairs;
  const cost = POINTS * (tilesIn(geometry) * pairs + transforms * Math.sqrt(speedOfProducts()));
  return cost < 0.9 * images * volume(geometry, "output") * 9 * pairs;
}

/** Rounds up to an odd number of cache lines: rows that far apart do not fight over the same sets. */
export const oddLines = (floats: number) => 16 * (Math.ceil(floats / 16) | 1);

/** How one side of a convolution is cut into tiles. */
export function tilingOf(geometry: Geometry, side: "input" | "output") {
  const [down, across] = geometry.extents;
  return {
    channels: geometry[`${side}s`],
    height: down[side],
    width: across[side],
    tilesDown: tilesAlong(down.output),
    tilesAcross: tilesAlong(across.output),
    top: side === "input" ? down.padding : 0,
    left: side === "input" ? across.padding : 0,
  };
}

/** The gradient of the input is a convolution too, of the output's gradient. */
export function reversed(geometry: Geometry): Geometry {
  const { inputs, outputs, flipped } = geometry;
  const extents = geometry.extents.map((extent) => ({
    ...extent,
    input: extent.output,
    output: extent.input,
    padding: 2 - extent.padding,
  }));
  return { ...geometry, inputs: outputs, outputs: inputs, flipped: !flipped, extents };
}

/** [36, count, channels], stored a tile or a filter at a time. */
function allocatePoints(like: View, count: number, channels: number): View {
  const pointStride = oddLines(channels);
  const stride = POINTS * pointStride + 16;
  return new View(allocateLike(like, count * stride), [POINTS, count, channels], [pointStride, stride, 1]);
}

function transformFilters(kernel: typeof jobs.winogradWeight, weight: number, points: View, flipped: boolean): void {
  const [, filters, channels] = points.shape;
  const [pointBytes, filterBytes] = points.strides.map((stride) => 4 * stride);
  launch(
    kernel({ weight, points: addressOf(points), pointBytes, filterBytes, channels, flipped }),
    filters,
    points.size * TRANSFORM_COST,
  );
}

/** The tiles of a convolution's input or output, a block at a time. */
class Tiles {
  readonly #room: View;

  constructor(like: View, readonly images: number, readonly geometry: Geometry, readonly side: "input" | "output") {
    this.#room = allocatePoints(like, blockSizeOf(geometry), geometry[`${side}s`]);
  }

  /** Those of the block from `firstTile`. */
  points(firstTile: number): View {
    return this.#room.narrow(1, 0, Math.min(this.#room.shape[1], tilesIn(this.geometry) - firstTile));
  }

  transform(kernel: typeof jobs.winogradInput, firstTile: number, bias = 0, floor = -Infinity): View {
    const points = this.points(firstTile);
    const job = kernel({
      images: this.images,
      points: addressOf(points),
      pointBytes: 4 * points.strides[0],
      tileBytes: 4 * points.strides[1],
      firstTile,
      ...tilingOf(this.geometry, this.side),
      bias,
      floor,
    });
    launch(job, points.shape[1], points.size * TRANSFORM_COST);
    return points;
  }
}

function blockSizeOf(geometry: Geometry): number {
  const most = Math.max(MIN_TILES, BLOCK_FLOATS / POINTS / (geometry.inputs + geometry.outputs));
  return Math.ceil(tilesIn(geometry) / Math.ceil(tilesIn(geometry) / most));
}

function filtersOf(weight: View, { inputs, outputs }: Geometry, flipped: boolean): View {
  const points = allocatePoints(weight, outputs, inputs);
  transformFilters(jobs.winogradWeight, denseAddressOf(weight), points, flipped);
  return points;
}

/** `filters` is [36, inputs, outputs]. */
function correlate(x: View, filters: View, geometry: Geometry, bias?: View, activation?: Epilogue): Storage {
  const y = allocatePlanes(x, geometry, "output");
  const inputs = new Tiles(x, denseAddressOf(x), geometry, "input");
  const outputs = new Tiles(x, y.address, geometry, "output");
  const [floor, rest] = asFloor(activation);
  const biasAddress = bias && denseAddressOf(bias);
  for (let first = 0; first < tilesIn(geometry); first += blockSizeOf(geometry)) {
    multiplyInto(outputs.points(first), inputs.transform(jobs.winogradInput, first), filters, [POINTS]);
    outputs.transform(jobs.winogradOutput, first, biasAddress, floor);
  }
  return finish(y, geometry, undefined, rest);
}

export const winograd: ConvolutionKernels = {
  forward: (x, weight, geometry, bias, activation) =>
    correlate(x, filtersOf(weight, geometry, geometry.flipped).swap(1, 2), geometry, bias, activation),

  inputGradient: (dy, weight, geometry) =>
    correlate(dy, filtersOf(weight, geometry, !geometry.flipped), reversed(geometry)),

  weightGradient(x, dy, geometry) {
    const { inputs, outputs, flipped } = geometry;
    const points = allocatePoints(x, outputs, inputs);
    const pixels = new Tiles(x, denseAddressOf(x), geometry, "input");
    const gradients = new Tiles(x, denseAddressOf(dy), geometry, "output");
    for (let first = 0; first < tilesIn(geometry); first += blockSizeOf(geometry)) {
      const left = gradients.transform(jobs.winogradOutputGradient, first).swap(1, 2);
      multiplyInto(points, left, pixels.transform(jobs.winogradInput, first), [POINTS], { accumulates: first > 0 });
    }
    const dWeight = allocateLike(x, outputs * inputs * 9);
    transformFilters(jobs.winogradWeightGradient, dWeight.address, points, flipped);
    return dWeight;
  },
};
