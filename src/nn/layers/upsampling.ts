// Layers that enlarge the spatial axes of `[N, C, ...spatial]`.
import { context } from "../../context.ts";
import {
  checkChoice,
  checkCount,
  checkOptions,
  checkRange,
  describe,
  fail,
  refuseExtra,
  showList,
} from "../../errors.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Input } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { linearTaps, resample, spreadEvenly } from "../ops/resample.ts";
import { imagesOf } from "./pooling.ts";
import { type PerAxis, perAxis } from "./spatial.ts";

/** How `Upsample` fills in: by repeating, or by interpolating along one, two or three axes. */
export type UpsampleMode = "nearest" | "linear" | "bilinear" | "trilinear";

const MODES: readonly UpsampleMode[] = ["nearest", "linear", "bilinear", "trilinear"];

/** The output's size, given in one of two ways. */
export interface UpsampleOptions {
  /** What each spatial length is multiplied by, rounded down. For `"nearest"` it must be whole. */
  scale?: PerAxis;
  /** The spatial lengths themselves. */
  size?: PerAxis;
}

/**
 * Enlarges images. Interpolation keeps the corners in place, like PyTorch's `align_corners=True`.
 *
 * ```ts
 * new Upsample("bilinear", { scale: 2 })(rand([1, 3, 8, 8])); // [1, 3, 16, 16]
 * ```
 */
export class Upsample extends Layer {
  /** How it fills in. */
  mode: UpsampleMode;
  /** The factor, or null. */
  scale: PerAxis | null;
  /** The output's spatial lengths, or null. */
  size: PerAxis | null;

  /** The default mode is `"nearest"`. A bare number or list is the `scale`. */
  constructor(
    ...args: [scale: PerAxis, mode?: UpsampleMode] | [options: UpsampleOptions & { mode?: UpsampleMode }] | [
      mode: UpsampleMode,
      options: UpsampleOptions,
    ]
  ) {
    super();
    const [first, second] = args;
    const scaled = typeof first === "number" || Array.isArray(first);
    const isNamed = typeof first === "string";
    refuseExtra("Upsample", args, scaled || isNamed ? 2 : 1, "write one object, such as { mode, scale }");
    const given = isNamed ? { mode: first, ...second as object } : scaled ? { scale: first, mode: second } : first;
    const { mode = "nearest", scale = null, size = null } = checkOptions(
      "Upsample",
      given as UpsampleOptions & { mode?: UpsampleMode },
      ["mode", "scale", "size"],
    );
    if ((scale === null) === (size === null)) fail("Upsample", "expected either scale or size");
    this.mode = checkChoice("Upsample", "the mode", mode, MODES);
    for (const value of [scale ?? size].flat()) {
      if (size !== null || mode === "nearest") checkCount("Upsample", size === null ? "scale" : "size", value);
      else checkRange("Upsample", "scale", value, 0, 2 ** 31);
    }
    this.scale = scale;
    this.size = size;
  }

  /** `[N, C, ...spatial]` to the same, larger. */
  forward(input: Input): Tensor {
    const given = this.scale ?? this.size!;
    const nearest = this.mode === "nearest";
    const x = imagesOf(
      this,
      input,
      nearest ? Array.isArray(given) ? given.length : undefined : MODES.indexOf(this.mode),
    );
    if (context.tracer) {
      return context.tracer.note(
        "resize",
        () => Upsample.prototype.forward.call(this, x),
        x,
        this.mode,
        !nearest,
      );
    }
    const lengths = x.shape.slice(2);
    if (Array.isArray(given) && given.length !== lengths.length) {
      fail("Upsample", `${this.mode} needs ${lengths.length} sizes, got ${describe(given)}`);
    }
    const wanted = lengths.map((length, i) =>
      Math.floor((typeof given === "number" ? given : given[i]) * (this.scale === null ? 1 : length))
    );
    // The last axis goes first, as it is picked an element at a time and the others a row at a time.
    return perAxis("Upsample", "an output length", wanted, lengths.length).reduceRight((y, count, i) => {
      if (!nearest) return resample(y, i + 2, linearTaps(spreadEvenly(count, lengths[i]), lengths[i]));
      if (count % lengths[i] !== 0) {
        fail("Upsample", `nearest needs whole factors, and ${showList(x.shape)} to ${showList(wanted)} has none`);
      }
      const factor = count / lengths[i];
      if (!kernelFor("resample", y)) return y.repeat(factor, i + 2);
      return resample(y, i + 2, Array.from({ length: count }, (_, j) => [[Math.floor(j / factor), 1]]));
    }, x);
  }

  /** Its mode and size. */
  override printedArguments(): unknown[] {
    return [this.mode, this.scale === null ? { size: this.size } : { scale: this.scale }];
  }
}

/** Moves channels into space: `[N, C·r², H, W]` to `[N, C, H·r, W·r]`, and likewise for any spatial rank. */
export class PixelShuffle extends Layer {
  /** The factor r. */
  factor: number;

  /** Each spatial axis grows `factor` times. */
  constructor(factor: number) {
    super();
    refuseExtra("PixelShuffle", arguments, 1, "one factor serves every axis");
    this.factor = checkCount("PixelShuffle", "the factor", factor);
  }

  /** As in PyTorch. */
  forward(input: Input): Tensor {
    const x = imagesOf(this, input);
    const [images, channels, ...lengths] = x.shape;
    const rank = lengths.length;
    const block = this.factor ** rank;
    if (channels % block !== 0) {
      fail("PixelShuffle", `expected a multiple of ${block} channels, got shape ${showList(x.shape)}`);
    }
    const apart = x.reshape([images, channels / block, ...lengths.map(() => this.factor), ...lengths]);
    const woven = apart.transpose([0, 1, ...lengths.flatMap((_, i) => [2 + rank + i, 2 + i])]);
    return woven.reshape([images, channels / block, ...lengths.map((length) => length * this.factor)]);
  }

  /** Its factor. */
  override printedArguments(): unknown[] {
    return [this.factor];
  }
}

markNonRetaining(Upsample, PixelShuffle);
