// Bringing features to a common scale.
import { floatFor } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { checkOptions, checkRange, fail, showList } from "../errors.ts";
import { checkSizes, checkTrailingAxes, type Input, inputOf } from "../nn/building.ts";
import { Layer } from "../nn/layer.ts";
import { ones, zeros } from "../tensor/create.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import type { Axes } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** The options of `normalise` and `rescale`. */
export interface ScalingOptions {
  /** The axis or axes that the statistics run over. Default 0, the observations. */
  axis?: Axes;
  /** Added to the divisor. Default 1e-5. */
  eps?: number;
}

const KEEP = { keepDims: true };
/** In halves, so that no difference overflows. */
const shiftAndDivide = formulaOf(
  "normalise",
  (x, origin, unit, eps) => x.mul(0.5).sub(origin.mul(0.5)).div(unit.add(eps)).mul(2),
);
const placeBetween = formulaOf("rescale", (x, least, most, eps) => {
  const [value, low, high] = [x, least, most].map((part) => part.mul(0.25));
  return value.sub(low).div(high.sub(low).add(eps.mul(0.25)));
});

function scaled(
  operation: string,
  input: Input,
  options: ScalingOptions,
  scale: (x: Tensor, axis: Axes, eps: number) => Tensor,
): Tensor {
  const { axis = 0, eps = 1e-5 } = checkOptions(operation, options, ["axis", "eps"]);
  return scope(() => {
    const given = inputOf(operation, input);
    const x = given.cast(floatFor(given.dtype));
    return scale(x, axis, checkRange(operation, "eps", eps, 0));
  });
}

/** (x − mean) / (std + eps), by the data's own population statistics. To scale test data as the training data was, use `Standardise`. */
export function normalise(x: Input, options: ScalingOptions = {}): Tensor {
  return scaled("normalise", x, options, (x, axis, eps) => {
    const deviation = x.std(axis, { ...KEEP, correction: 0 });
    return shiftAndDivide(x, x.mean(axis, KEEP), deviation, eps);
  });
}

/** (x − min) / (max − min + eps), which lies in [0, 1). */
export function rescale(x: Input, options: ScalingOptions = {}): Tensor {
  return scaled("rescale", x, options, (x, axis, eps) => placeBetween(x, x.min(axis, KEEP), x.max(axis, KEEP), eps));
}

/**
 * A layer that gives (x − mean) / std with the statistics of the training data. It does not train, and is saved
 * and served with the model.
 *
 * ```ts
 * const model = new Chain(new Standardise(randn([100, 4])), new Dense(4, 3));
 * ```
 */
export class Standardise extends Layer {
  /** In the shape of one observation. */
  mean: Tensor;
  /** The population deviation, or 1 for a feature that never varied. */
  std: Tensor;

  /** Fits to data `[N, ...]`. Given only an observation's size, it changes nothing until `load` fills it in. */
  constructor(data: Tensor | number | Shape) {
    super();
    [this.mean, this.std] = scope(() => {
      if (!isTensor(data)) return [zeros, ones].map((make) => make(checkSizes("Standardise", "size", data)));
      if (data.rank < 2 || data.size === 0) {
        fail("Standardise", `expected data of shape [N, features], got ${showList(data.shape)}`);
      }
      const x = data.detach();
      const mean = x.mean(0);
      requireAll(x.isFinite(), "Standardise: the data holds NaN or an infinity", mean);
      return [mean, where(x.max(0).eq(x.min(0)), 1, x.std(0, { correction: 0 }))];
    });
  }

  /** Nothing. */
  trainable(): string[] {
    return [];
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const x = inputOf("Standardise", input, this.mean);
    checkTrailingAxes("Standardise", x, this.mean.shape);
    return shiftAndDivide(x, this.mean, this.std, 0);
  }

  /** The inverse, y·std + mean, for a model that was trained on standardised targets. */
  restore(y: Tensor): Tensor {
    checkTrailingAxes("Standardise", inputOf("Standardise", y), this.mean.shape);
    return scope(() => y.mul(this.std).add(this.mean));
  }

  /** Its size. */
  override printedArguments(): unknown[] {
    return [this.mean.rank === 1 ? this.mean.size : this.mean.shape];
  }
}
