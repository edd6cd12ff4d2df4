// Random whole numbers. They are made on the device, so a GPU never has to be read.

import { floatFor } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { checkCount, checkOptions, checkRange, describe, fail, showList } from "../errors.ts";
import { backendFrom } from "./device.ts";
import { formulaOf } from "./elementwise/formula.ts";
import { where } from "./elementwise/fuse.ts";
import { isInt32 } from "./elementwise/lowering.ts";
import { checkTensor, scope } from "./handle.ts";
import { requireAll } from "./ops/checks.ts";
import { softmax } from "./ops/softmax.ts";
import { draw, randLike, type RandomOptions, type Rng, rngFrom } from "./random.ts";
import { checkShape } from "./shape.ts";
import type { Tensor } from "./tensor.ts";

/** The options of `randInt` and `randPerm`. */
export type IntegerOptions = Omit<RandomOptions, "dtype">;

function bitsFor(operation: string, options: IntegerOptions): (shape: Shape) => Tensor {
  const { rng, device } = checkOptions(operation, options, ["rng", "device"]);
  const backend = backendFrom(operation, device);
  const stream = rngFrom(operation, rng);
  return (shape) => draw(backend, "bits", shape, stream);
}

/** int32 of `shape`, uniform from `low` up to but not including `high`. The two are less than 2³¹ apart. */
export function randInt(low: number, high: number, shape: Shape, options: IntegerOptions = {}): Tensor {
  const range = typeof low === "number" && typeof high === "number" ? high - low : NaN;
  if (!(range >= 1) || ![low, high - 1, range].every(isInt32)) {
    fail(
      "randInt",
      `expected int32 bounds with low < high, less than 2³¹ apart, got ${describe(low)} and ${describe(high)}`,
    );
  }
  const checked = checkShape("randInt", shape);
  const bits = bitsFor("randInt", options);
  // The first `excess` words would favour some values, so they are drawn again until that is too rare to matter.
  const excess = 2 ** 32 % range;
  return scope(() => {
    let words = bits(checked);
    for (let bias = excess / 2 ** 32; bias > 2 ** -24; bias *= excess / 2 ** 32) {
      words = where(words.lt(excess - 2 ** 31), bits(checked), words);
    }
    return words.mod(range).add(low);
  });
}

/** The int32 numbers from 0 to `count` − 1 in random order. */
export function randPerm(count: number, options: IntegerOptions = {}): Tensor {
  checkCount("randPerm", "the count", count, 0);
  const bits = bitsFor("randPerm", options);
  return scope(() => bits([count]).argsort());
}

/** The options of `categorical`. */
export interface CategoricalOptions {
  /** What the scores are divided by. Below 1 is more careful, and 0 always takes the best. Default 1. */
  temperature?: number;
  /** Draws from only this many of the best. Default all. */
  topK?: number;
  /** Draws from only the fewest of the best whose probabilities reach this, after `topK`. Default 1. */
  topP?: number;
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
}

/** The largest of the scores plus Gumbel's noise is a draw from their softmax. */
const perturbed = formulaOf("categorical", (score, chance) => score.sub(chance.maximum(2 ** -25).log().neg().log()));

/** float32 holds this and its inverse, and scaling by it is exact. */
const STRIDE = 2 ** 100;

/** (scores − peak) / temperature, also for a temperature that float32 would round to 0 or ∞. */
function tempered(scores: Tensor, peak: Tensor, temperature: number): Tensor {
  if (temperature > STRIDE) return tempered(scores.div(STRIDE), peak.div(STRIDE), temperature / STRIDE);
  if (temperature < 1 / STRIDE) return tempered(scores, peak, temperature * STRIDE).mul(STRIDE);
  return scores.sub(peak).div(temperature);
}

/**
 * One int32 class for each row of the raw scores `[..., classes]`, drawn from their softmax. A score of −∞ is never drawn.
 *
 * ```ts
 * categorical(randn([4, 100]), { temperature: 0.8, topK: 10 }); // [4]
 * ```
 */
export function categorical(scores: Tensor, options: CategoricalOptions = {}): Tensor {
  const operation = "categorical";
  const { temperature = 1, topK, topP = 1, rng } = checkOptions(operation, options, [
    "temperature",
    "topK",
    "topP",
    "rng",
  ]);
  const classes = checkTensor(operation, scores).shape.at(-1);
  if (!classes) fail(operation, `expected scores of shape [..., classes], got ${showList(scores.shape)}`);
  checkRange(operation, "temperature", temperature, 0, Number.MAX_VALUE);
  checkRange(operation, "topP", topP, 0, 1);
  const count = topK === undefined ? classes : Math.min(classes, checkCount(operation, "topK", topK));
  const stream = rngFrom(operation, rng);
  return scope(() => {
    const peak = scores.detach().max(-1, { keepDims: true });
    const all = scores.detach().cast(floatFor(scores.dtype));
    // The best are chosen first, as a vast temperature would round them all to one value.
    const [candidates, order] = count < classes || topP < 1 ? all.topK(count) : [all];
    let values = tempered(candidates, peak.cast(all.dtype), temperature || 1);
    if (topP < 1) {
      const chances = softmax(values);
      values = where(chances.cumsum(-1).sub(chances).lt(Math.max(topP, 2 ** -100)), values, -Infinity);
    }
    const noisy = temperature > 0 ? perturbed(values, randLike(values, { rng: stream })) : values;
    const best = noisy.argmax(-1, { keepDims: true });
    const drawn = (order?.takeAlong(best) ?? best).squeeze(-1);
    requireAll(peak.isFinite(), `${operation}: a row's scores have NaN or Infinity, or are all −Infinity`, drawn);
    return drawn;
  });
}
