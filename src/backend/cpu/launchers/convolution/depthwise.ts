// Convolves each channel on its own, directly.
import { type ConvolutionKernels, type Extent, type Geometry, threeExtents, volume } from "../../../fused.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { STAGE_BYTES } from "../../protocol.ts";
import { allocateLike, denseAddressOf } from "../operands.ts";
import { allocatePlanes, asFloor, finish } from "./common.ts";

/** Nanoseconds for one multiply-add. */
const TAP_COST = 0.1;
/** A band of this size stays in the L1 cache, but each band lays out again the rows that it shares with the last. */
const BAND_BYTES = 40_000;
const MIN_BAND_ROWS = 8;

/** An axis whose input's pixels lie `spread` apart. */
type Axis = Extent & { readonly spread: number };

const spanOf = ({ kernel, dilation }: Extent) => (kernel - 1) * dilation + 1;
const forwardAxis = ({ input, output, kernel, stride, dilation, padding }: Extent): Axis => ({
  input,
  output,
  kernel,
  stride,
  dilation,
  padding,
  spread: 1,
});

/** The gradient of the input is a correlation too, of the output's gradient spread out by the stride. */
function backwardAxis(extent: Extent): Axis {
  const { input, output, stride, padding } = extent;
  return { ...extent, input: output, output: input, stride: 1, spread: stride, padding: spanOf(extent) - 1 - padding };
}

/** Whole groups of four pixels are written and read. */
function rowBytesOf(across: Axis): number {
  const written = across.padding + (across.input + 3) * across.spread;
  return 16 * Math.max(written, (across.output + 2) * across.stride + spanOf(across));
}

function bandRowsOf(down: Axis, across: Axis): number {
  const rowsIn = (bytes: number) => Math.floor((bytes / rowBytesOf(across) - spanOf(down)) / down.stride) + 1;
  return Math.min(rowsIn(STAGE_BYTES), Math.max(MIN_BAND_ROWS, rowsIn(BAND_BYTES)));
}

export function isDepthwise(geometry: Geometry): boolean {
  const { groups, inputs, outputs, extents } = geometry;
  if (inputs > 1 || outputs > 1 || groups < 4 || extents.length > 2) return false;
  const [, down, across] = threeExtents(geometry);
  const fits = (axisOf: typeof forwardAxis) => bandRowsOf(axisOf(down), axisOf(across)) > 0;
  return extents.every((extent) => extent.padding < spanOf(extent)) && fits(forwardAxis) && fits(backwardAxis);
}

type Operands = Pick<jobs.DepthwiseArguments, "x" | "weight" | "y" | "flipped"> & { bias?: number; floor?: number };

function launchDepthwise(
  kernel: typeof jobs.depthwise,
  geometry: Geometry,
  axisOf: typeof forwardAxis,
  { x, weight, y, flipped, bias = 0, floor = -Infinity }: Operands,
): void {
  const { images, groups: channels } = geometry;
  const [, down, across] = threeExtents(geometry).map(axisOf);
  const job = kernel({
    x,
    weight,
    y,
    flipped,
    bias,
    floor,
    images,
    channels,
    height: down.input,
    width: across.input,
    outputHeight: down.output,
    outputWidth: across.output,
    kernelHeight: down.kernel,
    kernelWidth: across.kernel,
    strideDown: down.stride,
    strideAcross: across.stride,
    dilationDown: down.dilation,
    dilationAcross: across.dilation,
    spreadDown: down.spread,
    spreadAcross: across.spread,
    top: down.padding,
    left: across.padding,
    bandRows: bandRowsOf(down, across),
    rowBytes: rowBytesOf(across),
  });
  const units = Math.ceil(channels / 4) * (kernel === jobs.depthwise ? images : 1);
  launch(job, units, images * channels * down.output * across.output * volume(geometry, "kernel") * TAP_COST);
}

export const depthwise: ConvolutionKernels = {
  forward(x, weight, geometry, bias, activation) {
    const y = allocatePlanes(x, geometry, "output");
    const [floor, rest] = asFloor(activation);
    const operands = {
      x: denseAddressOf(x),
      weight: denseAddressOf(weight),
      y: y.address,
      bias: bias ? denseAddressOf(bias) : 0,
    };
    launchDepthwise(jobs.depthwise, geometry, forwardAxis, { ...operands, floor, flipped: geometry.flipped });
    return finish(y, geometry, undefined, rest);
  },

  inputGradient(dy, weight, geometry) {
    const dx = allocatePlanes(dy, geometry, "input");
    const operands = {
      x: denseAddressOf(dy),
      weight: denseAddressOf(weight),
      y: dx.address,
      flipped: !geometry.flipped,
    };
    launchDepthwise(jobs.depthwise, geometry, backwardAxis, operands);
    return dx;
  },

  weightGradient(x, dy, geometry) {
    const dWeight = allocateLike(x, geometry.groups * volume(geometry, "kernel"));
    const operands = {
      x: denseAddressOf(x),
      weight: dWeight.address,
      y: denseAddressOf(dy),
      flipped: geometry.flipped,
    };
    launchDepthwise(jobs.depthwiseWeightGradient, geometry, forwardAxis, operands);
    return dWeight;
  },
};
