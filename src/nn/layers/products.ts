// Layers that multiply their input in other ways than Dense.
import type { Shape } from "../../backend/view.ts";
import { checkCount, checkOptions, checkRange, fail, showList } from "../../errors.ts";
import { full, ones } from "../../tensor/create.ts";
import { isTensor, scope } from "../../tensor/handle.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Activation, leakyRelu } from "../activations.ts";
import {
  checkFeatures,
  checkParameter,
  checkSizes,
  checkTrailingAxes,
  type Input,
  inputOf,
  isTuple,
  makeBias,
  makeWeight,
  perChannel,
  printedTail,
  type Trailing,
  trailing,
  type WeightOptions,
} from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { scaleAndShift } from "../ops/standardise.ts";
import { affine } from "./dense.ts";

/** activation(scale·x + bias), elementwise on the trailing axes: `[..., ...size]` to the same shape. */
export class Scale extends Layer {
  /** Of shape `size`. */
  scale: Tensor;
  /** Of shape `size`, or null. */
  bias: Tensor | null;
  /** Applied last. The default is `identity`. */
  activation: Activation;

  /** The scale starts at 1 and the bias at 0, unless the options say otherwise. */
  constructor(size: number | Shape, ...rest: Trailing<WeightOptions>);
  /** Uses the given tensors themselves. `bias` defaults to zeros. */
  constructor(scale: Tensor, bias?: WeightOptions["bias"], activation?: Activation);
  constructor(first: number | Shape | Tensor, ...rest: unknown[]) {
    super();
    const given = isTensor(first) ? [rest[1], { bias: rest[0] }] : rest;
    const [activation, { bias, init = ones }] = trailing<WeightOptions>("Scale", given, ["bias", "init"]);
    this.scale = isTensor(first)
      ? checkParameter("Scale", "scale", first)
      : makeWeight("Scale", checkSizes("Scale", "size", first), init);
    this.bias = makeBias("Scale", this.scale.shape, this.scale, bias);
    this.activation = activation;
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const x = inputOf("Scale", input, this.scale);
    const { shape } = this.scale;
    checkTrailingAxes("Scale", x, shape.map((length, i) => length === 1 ? x.shape.at(i - shape.length) ?? 1 : length));
    return this.activation(scaleAndShift(x, this.scale, this.bias ?? 0));
  }

  /** Its size, activation and options. */
  override printedArguments(): unknown[] {
    const { shape } = this.scale;
    return [
      shape.length === 1 ? shape[0] : shape,
      ...printedTail(this.activation, { bias: this.bias !== null }, { bias: true }),
    ];
  }
}

/** activation(Σᵢⱼ W[o, i, j]·x[i]·y[j] + bias[o]): `[..., in1]` and `[..., in2]` to `[..., out]`. */
export class Bilinear extends Layer {
  /** `[out, in1, in2]`. */
  weight: Tensor;
  /** `[out]`, or null. */
  bias: Tensor | null;
  /** Applied last. The default is `identity`. */
  activation: Activation;

  /** The weight is initialised as a matrix `[out, in1·in2]`. */
  constructor(in1: number, in2: number, outputs: number, ...rest: Trailing<WeightOptions>);
  /** Uses the given tensors themselves. `bias` defaults to zeros. */
  constructor(weight: Tensor, bias?: WeightOptions["bias"], activation?: Activation);
  constructor(...args: unknown[]) {
    super();
    const given = isTensor(args[0]) ? [args[2], { bias: args[1] }] : args.slice(3);
    const [activation, { bias, init }] = trailing<WeightOptions>("Bilinear", given, ["bias", "init"]);
    if (isTensor(args[0])) {
      this.weight = checkParameter("Bilinear", "weight", args[0]);
      if (this.weight.rank !== 3) {
        fail("Bilinear", `the weight must be [out, in1, in2], got ${showList(this.weight.shape)}`);
      }
    } else {
      const [in1, in2, outputs] = [0, 1, 2].map((i) => checkCount("Bilinear", "each of the three sizes", args[i]));
      this.weight = scope(() => makeWeight("Bilinear", [outputs, in1 * in2], init).reshape([outputs, in1, in2]));
    }
    this.bias = makeBias("Bilinear", [this.weight.shape[0]], this.weight, bias);
    this.activation = activation;
  }

  /** `y` defaults to `x`; the two may also come as one array. */
  forward(first: Input | readonly [Tensor, Tensor], second?: Input): Tensor {
    const [x, y] = (isTuple(first) ? first : [first, second ?? first]).map((input) =>
      inputOf("Bilinear", input, this.weight)
    );
    const [outputs, in1, in2] = this.weight.shape;
    const batch = x.shape.slice(0, -1);
    checkFeatures("Bilinear", x, in1, "a first input");
    checkFeatures("Bilinear", y, in2, "a second input");
    if (!sameShape(batch, y.shape.slice(0, -1))) {
      fail(
        "Bilinear",
        `the inputs may differ only in their last axis, got ${showList(x.shape)} and ${showList(y.shape)}`,
      );
    }
    const pairs = x.unsqueeze(-1).mul(y.unsqueeze(-2)).reshape([...batch, in1 * in2]);
    return affine("Bilinear", pairs, this.weight.reshape([outputs, -1]), this.bias, this.activation);
  }

  /** Its sizes, activation and options. */
  override printedArguments(): unknown[] {
    const [outputs, in1, in2] = this.weight.shape;
    return [in1, in2, outputs, ...printedTail(this.activation, { bias: this.bias !== null }, { bias: true })];
  }
}

/** `leakyRelu` whose slopes are learnt: one for all, or one for each channel of `[N, C, ...]`. */
export class PReLU extends Layer {
  /** The slopes below zero, `[channels]`. */
  weight: Tensor;

  /** The default is one slope. They start at `slope` (default 0.25). */
  constructor(channels = 1, options: { slope?: number } = {}) {
    super();
    const { slope = 0.25 } = checkOptions("PReLU", options, ["slope"]);
    this.weight = full([checkCount("PReLU", "the number of channels", channels)], checkRange("PReLU", "slope", slope));
  }

  /** Keeps the shape. */
  forward(input: Input): Tensor {
    const { weight } = this;
    const x = inputOf("PReLU", input, weight);
    if (weight.size === 1) return leakyRelu(x, weight.reshape([]));
    if (x.shape[1] !== weight.size) {
      fail("PReLU", `expected input of shape [N, ${weight.size}, ...], got ${showList(x.shape)}`);
    }
    return leakyRelu(x, perChannel(weight, x));
  }

  /** Its channels. */
  override printedArguments(): unknown[] {
    return [this.weight.size];
  }
}

markNonRetaining(Scale, Bilinear, PReLU);
