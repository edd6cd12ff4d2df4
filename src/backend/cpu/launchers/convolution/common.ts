// What the methods of convolution share.
import type { Epilogue } from "../../../contract.ts";
import { type Geometry, threeExtents, volume } from "../../../fused.ts";
import type { View } from "../../../view.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { Opcode } from "../../protocol.ts";
import type { Job } from "../../queue.ts";
import type { HeapStorage } from "../../storage.ts";
import { allocateLike, denseAddressOf } from "../operands.ts";

/** Nanoseconds to move one element of a patch. */
export const PATCH_COST = 0.15;

export function withExtents(job: Job, geometry: Geometry): Job {
  for (const { input, output, kernel, stride, dilation, padding } of threeExtents(geometry)) {
    job.push(input, output, kernel, stride, dilation, padding);
  }
  return job;
}

/** [images, channels, positions] of the input or of the output. */
export function planesOf(geometry: Geometry, side: "input" | "output"): number[] {
  return [geometry.images, geometry.groups * geometry[`${side}s`], volume(geometry, side)];
}

export function allocatePlanes(like: View, geometry: Geometry, side: "input" | "output"): HeapStorage {
  const [images, channels, positions] = planesOf(geometry, side);
  return allocateLike(like, images * channels * positions);
}

/** Adds the bias to a result and applies the activation, in place. */
export function finish(y: HeapStorage, geometry: Geometry, bias?: View, activation?: Epilogue): HeapStorage {
  if (!bias && !activation) return y;
  const [images, channels, positions] = planesOf(geometry, "output");
  const fields = {
    y: y.address,
    bias: bias ? denseAddressOf(bias) : 0,
    activation: Opcode[activation ?? "copy"],
    channels,
    positions,
  };
  launch(jobs.finishPlanes(fields), images * channels, y.size * 0.2);
  return y;
}

/** What a kernel can do of `activation` by clamping from below, and what is left for `finish`. */
export function asFloor(activation?: Epilogue): [floor: number, rest?: Epilogue] {
  return activation === "relu" ? [0] : [-Infinity, activation];
}
