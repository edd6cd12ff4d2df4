// Layers that drop values at random during training, and do nothing otherwise.
import { floatFor } from "../../backend/dtype.ts";
import { checkOptions, checkRange } from "../../errors.ts";
import { converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { draw, type Rng, rngFrom } from "../../tensor/random.ts";
import { type Axes, checkAxes } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { identity } from "../activations.ts";
import { type Input, inputOf, printedTail } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { actsAsInTraining, checkMode, HAS_MODE, type Mode } from "../mode.ts";

/** The options of `Dropout` and `AlphaDropout`. */
export interface DropoutOptions {
  /** The axes along which the choice varies; it is shared along the others. Default all. */
  axes?: Axes;
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
  /** Default `"auto"`: it drops only under differentiation. */
  active?: Mode;
}

/** What the two kinds of dropout share. */
export abstract class Dropping extends Layer {
  /** The probability of dropping each value. */
  p: number;
  /** The axes along which the choice varies, or null for all. */
  axes: Axes;
  /** Its own stream, or null. */
  rng: Rng | null;
  /** When it drops. See `trainMode` and `testMode`. */
  active: Mode;

  /** `p` is from 0 to 1. */
  constructor(p: number, options: DropoutOptions = {}) {
    super();
    const { name } = new.target;
    const { axes = null, rng, active = "auto" } = checkOptions(name, options, ["axes", "rng", "active"]);
    this.p = checkRange(name, "p", p, 0, 1);
    this.axes = axes;
    this.rng = rng ? rngFrom(name, rng) : null;
    this.active = checkMode(name, active);
  }

  /** Drops `x` wherever `chance` is below `p`. @internal */
  protected abstract drop(x: Tensor, chance: Tensor): Tensor;

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const { name } = this.constructor;
    const x = inputOf(name, input);
    const varying = checkAxes(name, this.axes, x.view.shape);
    if (this.p === 0 || !actsAsInTraining(this.active, x)) return x;
    const shape = x.view.shape.map((length, axis) => varying.includes(axis) ? length : 1);
    return this.drop(converted(x, floatFor(x.dtype)), draw(x.backend, "uniform", shape, rngFrom(name, this.rng)));
  }

  /** @internal */
  get [HAS_MODE](): true {
    return true;
  }

  /** Its probability and options. */
  override printedArguments(): unknown[] {
    return [this.p, ...printedTail(identity, { axes: this.axes, active: this.active }, { axes: null, active: "auto" })];
  }
}

const replace = formulaOf(
  "Dropout",
  (x, chance, p, dropped, scale, shift) => where(chance.lt(p), dropped, x.mul(scale).add(shift)),
);

/** In training, zeroes each value with probability `p`, and scales the rest by 1 / (1 − p). */
export class Dropout extends Dropping {
  /** @internal */
  protected drop(x: Tensor, chance: Tensor): Tensor {
    return replace(x, chance, this.p, 0, 1 / (1 - this.p), 0);
  }
}

/** The value that `selu` tends to far below zero. */
const SELU_FLOOR = -1.7580993408473766;

/** Dropout for `selu` networks: it keeps a mean of 0 and a variance of 1. */
export class AlphaDropout extends Dropping {
  /** @internal */
  protected drop(x: Tensor, chance: Tensor): Tensor {
    const { p } = this;
    const scale = p === 1 ? 0 : ((1 - p) * (1 + p * SELU_FLOOR ** 2)) ** -0.5;
    const shift = -scale * SELU_FLOOR * p;
    return replace(x, chance, p, scale * SELU_FLOOR + shift, scale, shift);
  }
}

markNonRetaining(Dropout, AlphaDropout);
