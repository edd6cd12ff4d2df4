// Resizing and augmenting batches of images, `[N, C, ...spatial]`. All of it stays on their device.

import { floatFor, isFloat } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { context } from "../context.ts";
import { checkChoice, checkOptions, checkRange, fail, showList, unlessMapped } from "../errors.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../tensor/handle.ts";
import { positions } from "../tensor/ops/indexing.ts";
import { checkPadMode, type PadMode } from "../tensor/ops/padding.ts";
import { rand, type Rng } from "../tensor/random.ts";
import { randInt } from "../tensor/sampling.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { selfContained } from "../tree/closures.ts";
import { checkImages, checkKernel, type PerAxis, perAxis } from "./layers/spatial.ts";
import type { UpsampleMode } from "./layers/upsampling.ts";
import { cubicTaps, linearTaps, resample, spreadEvenly } from "./ops/resample.ts";

function checkedImages(operation: string, images: Tensor, size: Shape): number[] {
  const lengths = checkKernel(operation, size, "output");
  checkImages(operation, checkTensor(operation, images), lengths.length);
  if (images.shape.slice(2).includes(0)) {
    fail(operation, `the spatial axes must not be empty, got ${showList(images.shape)}`);
  }
  return lengths;
}

/** The options of `resize`. */
export interface ResizeOptions {
  /** Default `"bilinear"`, which like `"linear"` and `"trilinear"` serves any number of axes. */
  mode?: UpsampleMode | "bicubic";
  /** Whether the centres of the corner pixels stay in place, rather than the edges of the image. Default false. */
  alignCorners?: boolean;
}

/** Resamples `[N, C, ...spatial]` to `[N, C, ...size]` as PyTorch's `interpolate` does. Only `"nearest"` keeps integers as they are. */
export function resize(images: Tensor, size: Shape, options: ResizeOptions = {}): Tensor {
  const { mode = "bilinear", alignCorners = false } = checkOptions("resize", options, ["mode", "alignCorners"]);
  checkChoice("resize", "mode", mode, ["nearest", "linear", "bilinear", "trilinear", "bicubic"]);
  if (mode === "nearest" && alignCorners) {
    fail("resize", 'alignCorners is for modes that interpolate, and "nearest" does not');
  }
  const lengths = checkedImages("resize", images, size);
  if (context.tracer) {
    return context.tracer.note(
      "resize",
      () => resize(images, size, options),
      images,
      mode,
      alignCorners,
    );
  }
  const along = (x: Tensor, count: number, i: number) => {
    const length = images.shape[i + 2];
    const steps = [...Array(count).keys()];
    if (mode === "nearest") {
      const places = steps.map((step) => Math.floor(step * length / count));
      // The gradient of `take` adds up a place's shares in float32, however many they are.
      return isFloat(x.dtype) ? resample(x, i + 2, linearTaps(places, length)) : x.take(places, i + 2);
    }
    const points = alignCorners
      ? spreadEvenly(count, length)
      : steps.map((step) => (step + 0.5) * length / count - 0.5);
    return resample(
      converted(x, floatFor(x.dtype)),
      i + 2,
      (mode === "bicubic" ? cubicTaps : linearTaps)(points, length),
    );
  };
  return scope(() => lengths.reduceRight(along, images));
}

/** The options of `randomCrop`. */
export interface CropOptions {
  /** Added to each side of each spatial axis first. Default 0. */
  pad?: PerAxis;
  /** What that holds. The default, `"constant"`, is zeros. */
  padMode?: PadMode;
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
}

/** `[N, C, ...size]`, from a place that is drawn for each image. It draws in any mode, so use it only on training data. */
export function randomCrop(images: Tensor, size: Shape, options: CropOptions = {}): Tensor {
  const operation = "randomCrop";
  const { pad = 0, padMode = "constant", rng } = checkOptions(operation, options, ["pad", "padMode", "rng"]);
  const lengths = checkedImages(operation, images, size);
  const sides = perAxis(operation, "pad", pad, lengths.length, 0);
  const slacks = lengths.map((length, i) => images.shape[i + 2] + 2 * sides[i] - length);
  if (slacks.some((slack) => slack < 0)) {
    fail(operation, `${showList(lengths)} does not fit in ${showList(images.shape)}, padding included`);
  }
  const ones = images.shape.map(() => 1);
  const along = (x: Tensor, length: number, i: number) => {
    const starts = randInt(0, slacks[i] + 1, ones.with(0, images.shape[0]), { rng, device: x.device });
    return x.takeAlong(starts.add(positions(x, ones.with(i + 2, length))), i + 2);
  };
  return scope(() =>
    lengths.reduce(along, images.pad([0, 0, ...sides], { mode: checkPadMode(operation, "padMode", padMode) }))
  );
}

/** The options of `randomFlip`. */
export interface FlipOptions {
  /** Default −1, which is left to right. */
  axis?: number;
  /** The probability of a flip. Default 0.5. */
  p?: number;
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
}

/** Mirrors each image of `[N, ...]` or not, by a draw of its own. It draws in any mode, so use it only on training data. */
export function randomFlip(images: Tensor, options: FlipOptions = {}): Tensor {
  const operation = "randomFlip";
  const { axis = -1, p = 0.5, rng } = checkOptions(operation, unlessMapped(arguments, options, {}), [
    "axis",
    "p",
    "rng",
  ]);
  const { shape, device } = checkTensor(operation, images);
  if (checkAxis(operation, axis, shape) === 0) {
    fail(operation, `axis 0 of ${showList(shape)} is the batch; flip another`);
  }
  checkRange(operation, "p", p, 0, 1);
  const each = shape.map((length, i) => i === 0 ? length : 1);
  return scope(() => where(rand(each, { rng, device }).lt(p), images.flip(axis), images));
}

selfContained(randomFlip);
