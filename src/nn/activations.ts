// Activation functions. Each is one formula, which gives its kernel and its derivatives on every device.
import type { Epilogue } from "../backend/contract.ts";
import { checkOptions, checkRange, fail, refuseExtra, refuseSecond, showList, unlessMapped } from "../errors.ts";
import { build, type Expr } from "../tensor/elementwise/expression.ts";
import { fuseAs, where } from "../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../tensor/handle.ts";
import { axisFrom, type AxisOption, logSoftmax, softmax } from "../tensor/ops/softmax.ts";
import { randLike, type Rng } from "../tensor/random.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { selfContained } from "../tree/closures.ts";
import { isTraining } from "./mode.ts";

/** What a layer applies last: any function from a tensor to a tensor. */
export type Activation = (x: Tensor) => Tensor;

/** An elementwise function, which works on tensors and inside `fuse`. */
export interface Elementwise {
  /** Applies it within a formula. */
  (x: Expr): Expr;
  /** Applies it to every element. */
  (x: Tensor | number): Tensor;
}

/* @__NO_SIDE_EFFECTS__ */
function activation(name: string, formula: (x: Expr) => Expr): Elementwise {
  const fused = fuseAs(name, formula);
  function apply(x: Tensor): unknown {
    // Elsewhere softplus has a setting, which could not be told from an index.
    if (name === "softplus") refuseExtra(name, arguments, 1);
    else refuseSecond(name, arguments);
    return fused(x);
  }
  return selfContained(Object.defineProperty(apply, "name", { value: name })) as Elementwise;
}

/** x itself: the activation of a layer that was given none. */
export function identity<T>(x: T): T {
  return x;
}

/** max(0, x), keeping NaN. Its gradient at 0 is 0. */
export const relu: Elementwise = activation("relu", (x) => build("relu", x));

/** The hyperbolic tangent. */
export const tanh: Elementwise = activation("tanh", (x) => x.tanh());

/** 1 / (1 + e⁻ˣ). */
export const sigmoid: Elementwise = activation("sigmoid", (x) => build("sigmoid", x));

/** An elementwise function with one setting, which may be left out. */
export interface Tunable {
  /** Applies it within a formula. */
  (x: Expr, setting?: Expr | number): Expr;
  /** Applies it to every element. */
  (x: Tensor | number, setting?: Tensor | number): Tensor;
}

/* @__NO_SIDE_EFFECTS__ */
function tunable(name: string, fallback: number, formula: (x: Expr, setting: Expr) => Expr): Tunable {
  const fused = fuseAs(name, formula);
  function apply(x: Tensor, setting: Tensor | number = fallback): unknown {
    refuseExtra(name, arguments, 2);
    return fused(x, unlessMapped(arguments, setting, fallback));
  }
  return selfContained(Object.defineProperty(apply, "name", { value: name })) as Tunable;
}

/** Clamps with slope 0 at the two corners as well as beyond them. */
const saturate = (x: Expr, low: number, high: number) => where(x.le(low), low, where(x.ge(high), high, x));
/** |x| as a choice between two smooth branches, so that what is built on it has every derivative at 0. */
const magnitude = (x: Expr) => where(x.gt(0), x, x.neg());
const geluArgument = (x: Expr) => x.mul(x.square().mul(0.044715).add(1)).mul(Math.sqrt(2 / Math.PI));

/** ln(1 + eˣ), without overflow. */
export const softplus: Elementwise = activation(
  "softplus",
  (x) => where(x.gt(0), x, 0).add(magnitude(x).neg().exp().log1p()),
);

/** ln sigmoid(x), accurate where the sigmoid rounds to 0 or 1. */
export const logSigmoid: Elementwise = activation("logSigmoid", (x) => softplus(x.neg()).neg());

/** (x + 3) / 6, clamped to [0, 1]. */
export const hardSigmoid: Elementwise = activation("hardSigmoid", (x) => saturate(x.add(3).div(6), 0, 1));

/** x clamped to [−1, 1]. */
export const hardTanh: Elementwise = activation("hardTanh", (x) => saturate(x, -1, 1));

/** x clamped to [0, 6]. */
export const relu6: Elementwise = activation("relu6", (x) => saturate(x, 0, 6));

/** x above 0, and a·x elsewhere. The default `a` is 0.01. */
export const leakyRelu: Tunable = tunable("leakyRelu", 0.01, (x, a) => where(x.gt(0), x, a.mul(x)));

/** x from 0 up, and α·(eˣ − 1) below. The default α is 1. */
export const elu: Tunable = tunable("elu", 1, (x, alpha) => where(x.ge(0), x, alpha.mul(x.expm1())));

/** x from 0 up, and α·(e^(x/α) − 1) below. The default α is 1. */
export const celu: Tunable = tunable("celu", 1, (x, alpha) => where(x.ge(0), x, alpha.mul(x.div(alpha).expm1())));

/** The scaled `elu` of self-normalising networks. It goes with `lecunNormal` and `AlphaDropout`. */
export const selu: Elementwise = activation("selu", (x) => elu(x, 1.6732632423543772).mul(1.0507009873554805));

/** x·(1 + tanh u) / 2 with u = √(2/π)·(x + 0.044715·x³), as in Flux. PyTorch's default is `geluErf`. */
export const gelu: Elementwise = activation("gelu", (x) => x.mul(sigmoid(geluArgument(x).mul(2))));

/** x·(1 + erf(x / √2)) / 2. */
export const geluErf: Elementwise = activation("geluErf", (x) => x.mul(x.mul(Math.SQRT1_2).erf().add(1).mul(0.5)));

/** x·sigmoid(x), also called SiLU. */
export const swish: Elementwise = activation("swish", (x) => x.mul(sigmoid(x)));

/** x·hardSigmoid(x). */
export const hardSwish: Elementwise = activation("hardSwish", (x) => x.mul(hardSigmoid(x)));

/** x / (1 + |x|). */
export const softsign: Elementwise = activation("softsign", (x) => x.div(x.abs().add(1)));

/** x·tanh(softplus x). */
export const mish: Elementwise = activation("mish", (x) => x.mul(softplus(x).tanh()));

/** x·tanh x. */
export const lisht: Elementwise = activation("lisht", (x) => x.mul(x.tanh()));

/** ln cosh x, without overflow. */
export const logCosh: Elementwise = activation(
  "logCosh",
  (x) => magnitude(x).add(magnitude(x).mul(-2).expm1().mul(0.5).log1p()),
);

/** x − tanh x. */
export const tanhShrink: Elementwise = activation("tanhShrink", (x) => x.sub(x.tanh()));

/** x moved towards 0 by λ, and 0 within ±λ. The default λ is 0.5. */
export const softShrink: Tunable = tunable(
  "softShrink",
  0.5,
  (x, lambda) => where(x.abs().le(lambda), 0, x.sub(x.sign().mul(lambda))),
);

/** x above θ, and 0 elsewhere. The default θ is 1. */
export const trelu: Tunable = tunable("trelu", 1, (x, theta) => where(x.le(theta), 0, x));

/**
 * `leakyRelu` whose slopes are drawn from `lo` (default 1/8) to `hi` (1/3) in training, and are their mean otherwise.
 * They are drawn from `rng`, which defaults to the stream that `seed` restarts.
 */
export function rrelu(x: Tensor, options: { lo?: number; hi?: number; rng?: Rng } = {}): Tensor {
  const { lo = 1 / 8, hi = 1 / 3, rng } = checkOptions("rrelu", options, ["lo", "hi", "rng"]);
  checkRange("rrelu", "hi", hi, checkRange("rrelu", "lo", lo));
  return scope(() => leakyRelu(x, isTraining("auto", x) ? randLike(x, { rng }).mul(hi - lo).add(lo) : (lo + hi) / 2));
}

const gate = fuseAs("glu", (a, b) => a.mul(sigmoid(b)));

/** The gated linear unit: halves `axis` (default −1) into a and b, and gives a·sigmoid(b). */
export function glu(x: Tensor, axis: AxisOption = -1): Tensor {
  const { shape } = checkTensor("glu", x);
  const along = checkAxis("glu", axisFrom("glu", unlessMapped(arguments, axis, -1)), shape);
  if (shape[along] % 2 !== 0) fail("glu", `axis ${along} of ${showList(shape)} must have an even length`);
  return scope(() => gate(...x.split(2, along)));
}

/** The name under which a product can absorb `f`, if it can. */
export function epilogueOf(f: Activation): Epilogue | undefined {
  return f === relu ? "relu" : f === tanh ? "tanh" : f === sigmoid ? "sigmoid" : undefined;
}

[identity, softmax, logSoftmax, rrelu, glu].forEach(selfContained);
