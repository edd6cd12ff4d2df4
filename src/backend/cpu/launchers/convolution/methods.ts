// Chooses how to convolve. The choice goes by the geometry alone, so results do not depend on the threads.
import { type ConvolutionKernels, type Geometry, volume } from "../../../fused.ts";
import { chunked } from "./chunked.ts";
import { depthwise, isDepthwise } from "./depthwise.ts";
import { isPointwise, lowered } from "./lowered.ts";
import { suitsWinograd, winograd } from "./winograd.ts";
import { suitsBlocks, winogradBlocks } from "./winograd_blocks.ts";

/** A weight with more values than this leaves the L1 cache between chunks. */
const MAX_CHUNKED_WEIGHT = 16_384;

function methodFor(geometry: Geometry): ConvolutionKernels {
  const { groups, inputs, outputs } = geometry;
  if (groups > 1) return isDepthwise(geometry) ? depthwise : chunked;
  if (suitsWinograd(geometry)) return suitsBlocks(geometry) ? winogradBlocks : winograd;
  const isLarge = inputs * outputs * volume(geometry, "kernel") > MAX_CHUNKED_WEIGHT;
  return isLarge || isPointwise(geometry) ? lowered : chunked;
}

export const convolution: ConvolutionKernels = {
  forward: (x, weight, geometry, bias, activation) =>
    methodFor(geometry).forward(x, weight, geometry, bias, activation),
  inputGradient: (dy, weight, geometry) => methodFor(geometry).inputGradient(dy, weight, geometry),
  weightGradient: (x, dy, geometry) => methodFor(geometry).weightGradient(x, dy, geometry),
};
