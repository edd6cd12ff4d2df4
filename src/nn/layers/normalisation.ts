// Layers that give activation(γ·(x − mean) / √(variance + eps) + β), each with its own choice of statistics.
import { floatFor } from "../../backend/dtype.ts";
import { type Shape, sizeOf } from "../../backend/view.ts";
import { checkCount, checkRange, fail, showList } from "../../errors.ts";
import { ones, zeros } from "../../tensor/create.ts";
import { converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { untracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Activation } from "../activations.ts";
import {
  checkSizes,
  checkTrailingAxes,
  type Input,
  inputOf,
  makeWeight,
  printedTail,
  type Trailing,
  trailing,
} from "../building.ts";
import type { Init } from "../initialisers.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { actsAsInTraining, checkMode, HAS_MODE, type Mode } from "../mode.ts";
import { normaliseBatch, normaliseGroups, normaliseWith, type Statistics } from "../ops/normalise.ts";
import { rescaleRows } from "../ops/rms_norm.ts";
import { normaliseRows, standardiseRows } from "../ops/standardise.ts";

/** The options of every normalisation layer. */
export interface NormOptions {
  /** Whether it has `gamma` and `beta`. Default true, but false for `InstanceNorm`. */
  affine?: boolean;
  /** Added to the variance. Default 1e-5. */
  eps?: number;
  /** Makes `gamma`. The default is `ones`. */
  initGamma?: Init;
  /** Makes `beta`. The default is `zeros`. */
  initBeta?: Init;
}

/** The options of the layers that can keep running statistics. */
export interface RunningNormOptions extends NormOptions {
  /** Whether it keeps them, and uses them outside training. Default true for `BatchNorm`, false for `InstanceNorm`. */
  trackStats?: boolean;
  /** The weight of each batch in them. Default 0.1. */
  momentum?: number;
  /** Default `"auto"`: it trains only under differentiation. */
  active?: Mode;
}

const OPTIONS = ["affine", "eps", "initGamma", "initBeta"] as const;

/** The fields that every normalisation layer has. */
export abstract class Norm extends Layer {
  /** The scale γ, or null. */
  gamma: Tensor | null;
  /** The shift β, or null. */
  beta: Tensor | null;
  /** The running mean `[C]`, or null. It is saved, but not trained. */
  mean: Tensor | null = null;
  /** The running variance `[C]`, or null. It is saved, but not trained. */
  variance: Tensor | null = null;
  /** Applied last. The default is `identity`. */
  activation: Activation;
  /** Added to the variance. */
  eps: number;

  /** `shape` is that of the parameters. */
  constructor(
    shape: Shape,
    activation: Activation,
    { affine = true, eps = 1e-5, initGamma = ones, initBeta = zeros }: NormOptions,
  ) {
    super();
    const { name } = new.target;
    this.gamma = affine ? makeWeight(name, shape, initGamma) : null;
    this.beta = affine ? makeWeight(name, shape, initBeta) : null;
    this.activation = activation;
    this.eps = checkRange(name, "eps", eps, 0);
  }

  /** Only `gamma` and `beta`. */
  trainable(): string[] {
    return ["gamma", "beta"];
  }
}

function floatInput(layer: Norm, input: Input): Tensor {
  const x = inputOf(layer.constructor.name, input, layer.gamma ?? layer.mean);
  return converted(x, floatFor(x.dtype));
}

function channelInput(layer: Norm & { channels: number }, input: Input, minRank: number): Tensor {
  const x = floatInput(layer, input);
  const { channels } = layer;
  if (x.rank >= minRank && x.view.shape[1] === channels) return x;
  const wanted = minRank > 2 ? `[N, ${channels}, length, ...]` : `[N, ${channels}, ...]`;
  return fail(layer.constructor.name, `expected input of shape ${wanted}, got ${showList(x.shape)}`);
}

const moveTowards = formulaOf(
  "normalise",
  (running, batch, momentum, correction) => running.add(batch.mul(correction).sub(running).mul(momentum)),
);

/** What `BatchNorm` and `InstanceNorm` share. */
export abstract class RunningNorm extends Norm {
  /** The length of axis 1. */
  channels: number;
  /** The weight of each batch in the running statistics. */
  momentum: number;
  /** When it trains. See `trainMode` and `testMode`. */
  active: Mode;

  /** `byDefault` is the default of both `affine` and `trackStats`. */
  constructor(channels: number, rest: Trailing<RunningNormOptions>, byDefault: boolean) {
    const { name } = new.target;
    const [activation, options] = trailing<RunningNormOptions>(name, rest, [
      ...OPTIONS,
      "trackStats",
      "momentum",
      "active",
    ]);
    const { affine = byDefault, trackStats = byDefault, momentum = 0.1, active = "auto" } = options;
    super([checkCount(name, "the number of channels", channels)], activation, { ...options, affine });
    if (trackStats) [this.mean, this.variance] = [zeros([channels]), ones([channels])];
    this.channels = channels;
    this.momentum = checkRange(name, "momentum", momentum, 0, 1);
    this.active = checkMode(name, active);
  }

  /** @internal */
  get [HAS_MODE](): true {
    return true;
  }

  /** Its channels, activation and options. */
  override printedArguments(): unknown[] {
    const { eps, momentum, active } = this;
    const byDefault = this instanceof BatchNorm;
    const options = { affine: this.gamma !== null, trackStats: this.mean !== null, eps, momentum, active };
    return [
      this.channels,
      ...printedTail(this.activation, options, {
        affine: byDefault,
        trackStats: byDefault,
        eps: 1e-5,
        momentum: 0.1,
        active: "auto",
      }),
    ];
  }
}

function checkSpread(layer: RunningNorm, x: Tensor, count: number): void {
  if (count > 1 && x.size > 0) return;
  const advice = "use a larger batch, or { partial: false } in the DataLoader";
  fail(
    layer.constructor.name,
    `training needs more than one value for each channel, got shape ${showList(x.shape)}; ${advice}`,
  );
}

/** Folds in the mean and population variance of `count` values for each channel. */
function track(layer: RunningNorm, count: number, statistics: () => Statistics): void {
  const { mean, variance, momentum } = layer;
  if (!mean || !variance) return;
  untracked(() => {
    const batch = statistics();
    mean.assign(moveTowards(mean, batch[0], momentum, 1));
    variance.assign(moveTowards(variance, batch[1], momentum, count / (count - 1)));
  });
}

/** Normalises each channel of `[N, C, ...]` over the batch and any spatial axes, or outside training, by running statistics. */
export class BatchNorm extends RunningNorm {
  /** For `channels` on axis 1. */
  constructor(channels: number, ...rest: Trailing<RunningNormOptions>) {
    super(channels, rest, true);
  }

  /** Keeps the shape. In training, it also updates the running statistics. */
  forward(input: Input): Tensor {
    const x = channelInput(this, input, 2);
    const training = actsAsInTraining(this.active, x, this.gamma);
    const count = x.size / this.channels;
    if (!training && this.mean && this.variance) {
      return normaliseWith(this, x, [this.mean, this.variance]);
    }
    if (training) checkSpread(this, x, count);
    const [y, statistics] = normaliseBatch(this, x);
    if (training) track(this, count, () => statistics);
    return y;
  }
}

/** Normalises each channel of each observation of `[N, C, ...]` over its spatial axes. */
export class InstanceNorm extends RunningNorm {
  /** For `channels` on axis 1. */
  constructor(channels: number, ...rest: Trailing<RunningNormOptions>) {
    super(channels, rest, false);
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const x = channelInput(this, input, 3);
    const training = actsAsInTraining(this.active, x, this.gamma);
    const count = sizeOf(x.shape, 2);
    if (!training && this.mean && this.variance) {
      return normaliseWith(this, x, [this.mean, this.variance]);
    }
    if (training) {
      checkSpread(this, x, count);
      const axes = x.shape.map((_, axis) => axis).slice(2);
      track(this, count, () => [x.mean(axes).mean(0), x.variance(axes, { correction: 0 }).mean(0)]);
    }
    return normaliseGroups(this, x, this.channels);
  }
}

/** Normalises each group of neighbouring channels of each observation of `[N, C, ...]`, over its spatial axes too. */
export class GroupNorm extends Norm {
  /** The length of axis 1. */
  channels: number;
  /** How many groups they make. */
  groups: number;

  /** `groups` must divide `channels`. */
  constructor(channels: number, groups: number, ...rest: Trailing<NormOptions>) {
    if (
      checkCount("GroupNorm", "the number of channels", channels) %
      checkCount("GroupNorm", "the number of groups", groups)
    ) {
      fail("GroupNorm", `${groups} groups do not divide ${channels} channels; the channels come first`);
    }
    super([channels], ...trailing<NormOptions>("GroupNorm", rest, OPTIONS));
    this.channels = channels;
    this.groups = groups;
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    return normaliseGroups(this, channelInput(this, input, 3), this.groups);
  }

  /** Its channels, groups, activation and options. */
  override printedArguments(): unknown[] {
    return [this.channels, this.groups, ...printedTailOf(this)];
  }
}

function printedTailOf({ activation, gamma, eps }: Norm): unknown[] {
  return printedTail(activation, { affine: gamma !== null, eps }, { affine: true, eps: 1e-5 });
}

/** Normalises each observation over its trailing axes: `[..., ...size]`. */
export class LayerNorm extends Norm {
  /** The trailing axes, and the shape of `gamma` and `beta`. */
  size: Shape;

  /** `size` is the length of the last axis, or of several. */
  constructor(size: number | Shape, ...rest: Trailing<NormOptions>) {
    const shape = checkSizes("LayerNorm", "size", size);
    super(shape, ...trailing<NormOptions>("LayerNorm", rest, OPTIONS));
    this.size = shape;
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const x = floatInput(this, input);
    const { gamma, beta, size, eps } = this;
    checkTrailingAxes("LayerNorm", x, size);
    const normalise = (rows: Tensor, flat = (t: Tensor) => t) =>
      gamma && beta ? normaliseRows(rows, flat(gamma), flat(beta), eps) : standardiseRows(rows, eps);
    if (size.length === 1) return this.activation(normalise(x));
    return this.activation(normalise(x.reshape([-1, sizeOf(size)]), (t) => t.reshape([-1])).reshape(x.shape));
  }

  /** Its size, activation and options. */
  override printedArguments(): unknown[] {
    return [this.size.length === 1 ? this.size[0] : this.size, ...printedTailOf(this)];
  }
}

/** γ·x / √(mean x² + eps) over the trailing axes, `[..., ...size]`: a `LayerNorm` with no centring, and no `beta`. */
export class RMSNorm extends Norm {
  /** The trailing axes, and the shape of `gamma`. */
  size: Shape;

  /** `size` is the length of the last axis, or of several. */
  constructor(size: number | Shape, ...rest: Trailing<Omit<NormOptions, "initBeta">>) {
    const shape = checkSizes("RMSNorm", "size", size);
    super(shape, ...trailing<NormOptions>("RMSNorm", rest, ["affine", "eps", "initGamma"]));
    this.beta = null;
    this.size = shape;
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const x = floatInput(this, input);
    const { gamma, size, eps } = this;
    checkTrailingAxes("RMSNorm", x, size);
    if (size.length === 1) return this.activation(rescaleRows(x, gamma, eps));
    const rows = x.reshape([-1, sizeOf(size)]);
    return this.activation(rescaleRows(rows, gamma?.reshape([-1]) ?? null, eps).reshape(x.shape));
  }

  /** Its size, activation and options. */
  override printedArguments(): unknown[] {
    return [this.size.length === 1 ? this.size[0] : this.size, ...printedTailOf(this)];
  }
}

markNonRetaining(BatchNorm, InstanceNorm, GroupNorm, LayerNorm, RMSNorm);
