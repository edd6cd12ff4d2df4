// Convolutional layers, in any number of spatial dimensions.
import type { Geometry } from "../../backend/fused.ts";
import type { Shape } from "../../backend/view.ts";
import { checkCount, fail, showList } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { isTensor } from "../../tensor/handle.ts";
import { checkPadMode, type PadMode } from "../../tensor/ops/padding.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Activation, epilogueOf } from "../activations.ts";
import {
  checkParameter,
  type Input,
  inputOf,
  makeBias,
  makeWeight,
  printedTail,
  type Trailing,
  trailing,
  type WeightOptions,
} from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { addChannelBias, convolve, convolveTransposed } from "../ops/convolution.ts";
import {
  checkImages,
  checkKernel,
  collapsed,
  type Pad,
  paddingOf,
  type PerAxis,
  perAxis,
  windowCount,
} from "./spatial.ts";

/** The options of the convolutional layers. */
export interface ConvOptions extends WeightOptions {
  /** Default 1. */
  stride?: PerAxis;
  /** How far to pad the input. Default 0. */
  pad?: Pad;
  /** What the padding holds. The default, `"constant"`, is zeros, and is all that `ConvTranspose` has. */
  padMode?: PadMode;
  /** The gap between taps. Default 1. */
  dilation?: PerAxis;
  /** Splits the channels into this many separate convolutions. Default 1. */
  groups?: number;
}

/** A kernel size with the numbers of input and output channels, or a weight with a bias; then the activation and options. */
export type ConvArguments<Options = ConvOptions> =
  | [kernel: Shape, inputs: number, outputs: number, ...rest: Trailing<Options>]
  | [weight: Tensor]
  | [weight: Tensor, bias: WeightOptions["bias"], ...rest: Trailing<Options>];

/** The fields that the convolutional layers share. */
export abstract class Convolutional extends Layer {
  /** `[out, in / groups, ...kernel]`, or for `ConvTranspose`, `[in, out / groups, ...kernel]`. */
  weight: Tensor;
  /** `[out]`, or null. */
  bias: Tensor | null;
  /** Applied last. The default is `identity`. */
  activation: Activation;
  /** For each spatial axis. */
  stride: number[];
  /** Before and after, for each spatial axis in turn. */
  pad: number[];
  /** For each spatial axis. */
  dilation: number[];
  /** How many separate convolutions the channels make. */
  groups: number;
  /** What the padding holds. */
  padMode: PadMode;

  /** @internal */
  constructor(args: readonly unknown[], transposed: boolean) {
    super();
    const { name } = new.target;
    const known = ["bias", "init", "stride", "pad", "dilation", "groups"];
    const given = args[0];
    const [activation, options] = trailing<ConvOptions>(
      name,
      args.slice(isTensor(given) ? 2 : 3),
      [...known, transposed ? "outpad" : "padMode"] as never,
    );
    const groups = checkCount(name, "groups", options.groups ?? 1);
    const divided = (channels: unknown) => {
      const count = checkCount(name, "a number of channels", channels);
      return count % groups === 0 ? count / groups : fail(name, `${groups} groups do not divide ${count} channels`);
    };
    if (isTensor(given)) {
      this.weight = checkParameter(name, "weight", given);
      if (given.rank < 3) fail(name, `the weight needs two channel axes and a kernel, got ${showList(given.shape)}`);
      divided(given.shape[0]);
    } else {
      const kernel = checkKernel(name, given as Shape);
      const [inputs, outputs] = [divided(args[1]), divided(args[2])];
      this.weight = makeWeight(name, [
        ...transposed ? [inputs * groups, outputs] : [outputs * groups, inputs],
        ...kernel,
      ], options.init);
    }
    const [first, second, ...kernel] = this.weight.shape;
    const bias = isTensor(given) ? args[1] as WeightOptions["bias"] : options.bias;
    this.bias = makeBias(name, [transposed ? second * groups : first], this.weight, bias);
    this.activation = activation;
    const stride = perAxis(name, "stride", options.stride ?? 1, kernel.length);
    const dilation = perAxis(name, "dilation", options.dilation ?? 1, kernel.length);
    this.stride = stride;
    this.pad = paddingOf(
      name,
      options.pad ?? 0,
      kernel.map((length, i) => dilation[i] * (length - (transposed ? stride[i] : 1))),
    );
    this.dilation = dilation;
    this.groups = groups;
    this.padMode = checkPadMode(name, "padMode", options.padMode ?? "constant");
  }

  /** Its kernel, channels, activation and options. */
  override printedArguments(): unknown[] {
    const [first, second, ...kernel] = this.weight.shape;
    const { groups } = this;
    const transposed = this instanceof ConvTranspose;
    const options = {
      ...{ stride: collapsed(this.stride), pad: collapsed(this.pad), dilation: collapsed(this.dilation) },
      ...{
        groups: this instanceof DepthwiseConv ? 1 : groups,
        outpad: transposed ? collapsed(this.outpad) : 0,
        padMode: this.padMode,
        bias: this.bias !== null,
      },
    };
    const defaults = { stride: 1, pad: 0, dilation: 1, groups: 1, outpad: 0, padMode: "constant", bias: true };
    return [
      kernel,
      ...transposed ? [first, second * groups] : [second * groups, first],
      ...printedTail(this.activation, options, defaults),
    ];
  }
}

/** The geometry of the plain convolution with this layer's weight. `sides` gives an axis's input and output length. */
function geometryOf(
  layer: Convolutional,
  images: number,
  flipped: boolean,
  sides: (axis: number, span: number) => [number, number],
): Geometry {
  const [outputs, inputs, ...kernel] = layer.weight.view.shape;
  const { stride, dilation, pad, groups } = layer;
  const extents = kernel.map((length, axis) => {
    const [input, output] = sides(axis, dilation[axis] * (length - 1) + 1);
    const [padding, paddingAfter] = [pad[2 * axis], pad[2 * axis + 1]];
    return { input, output, kernel: length, stride: stride[axis], dilation: dilation[axis], padding, paddingAfter };
  });
  return { images, groups, inputs, outputs: outputs / groups, extents, flipped };
}

function biasOf({ bias, weight, constructor }: Convolutional, channels: number): Tensor | null {
  return bias && converted(checkParameter(constructor.name, "bias", bias, [channels]), weight.dtype);
}

/** The kernels pad only with zeros. */
function paddedAhead({ pad, padMode }: Convolutional, x: Tensor, geometry: Geometry): [Tensor, Geometry] {
  const padded = x.pad([0, 0, ...geometry.extents.map((_, i) => [pad[2 * i], pad[2 * i + 1]] as const)], {
    mode: padMode,
  });
  return [padded, {
    ...geometry,
    extents: geometry.extents.map((extent, i) => ({
      ...extent,
      input: padded.shape[i + 2],
      padding: 0,
      paddingAfter: 0,
    })),
  }];
}

function slide(layer: Convolutional, input: Input, flipped: boolean): Tensor {
  const { name } = layer.constructor;
  const { weight, activation } = layer;
  const x = inputOf(name, input, weight);
  const { shape } = x.view;
  checkImages(name, x, weight.rank - 2, weight.view.shape[1] * layer.groups);
  const geometry = geometryOf(
    layer,
    shape[0],
    flipped,
    (axis, span) => [shape[axis + 2], windowCount(name, x, axis, span, layer.stride[axis], layer.pad)],
  );
  const epilogue = epilogueOf(activation);
  const [images, sliding] = layer.padMode === "constant" ? [x, geometry] : paddedAhead(layer, x, geometry);
  const y = convolve(images, weight, biasOf(layer, weight.view.shape[0]), sliding, epilogue);
  return epilogue ? y : activation(y);
}

/**
 * A convolution, `[N, in, ...spatial]` to `[N, out, ...spatial]`. As in Flux and in mathematics, the kernel is
 * flipped; PyTorch's layer is `CrossCor`.
 *
 * ```ts
 * new Conv([5, 5], 1, 6, relu, { pad: "same" })(rand([8, 1, 28, 28])); // [8, 6, 28, 28]
 * ```
 */
export class Conv extends Convolutional {
  /** With Glorot-uniform weights and a zero bias, or with the given tensors themselves. */
  constructor(...args: ConvArguments) {
    super(args, false);
  }

  /** Each spatial length becomes ⌊(length + padding − dilation·(kernel − 1) − 1) / stride⌋ + 1. */
  forward(x: Input): Tensor {
    return slide(this, x, true);
  }
}

/** A `Conv` whose kernel is not flipped, as in PyTorch. */
export class CrossCor extends Convolutional {
  /** As for `Conv`. */
  constructor(...args: ConvArguments) {
    super(args, false);
  }

  /** `[N, in, ...spatial]` to `[N, out, ...spatial]`. */
  forward(x: Input): Tensor {
    return slide(this, x, false);
  }
}

/** A `Conv` that treats each input channel on its own. `outputs` is a multiple of `inputs`. */
export class DepthwiseConv extends Conv {
  /** As for `Conv`, with a group for each input channel. */
  constructor(kernel: Shape, inputs: number, outputs: number, ...rest: Trailing<Omit<ConvOptions, "groups">>) {
    const [activation, options] = trailing<ConvOptions>("DepthwiseConv", rest, [
      "bias",
      "init",
      "stride",
      "pad",
      "padMode",
      "dilation",
    ]);
    super(kernel, inputs, outputs, activation, { ...options, groups: inputs });
  }
}

/** The adjoint of `Conv`, which enlarges its input: `[N, in, ...spatial]` to `[N, out, ...spatial]`. */
export class ConvTranspose extends Convolutional {
  /** Added to the end of each spatial axis of the output. */
  outpad: number[];

  /** As for `Conv`, with one more option, `outpad` (default 0). With `pad: "same"`, lengths are multiplied by the stride. */
  constructor(...args: ConvArguments<Omit<ConvOptions, "padMode"> & { outpad?: PerAxis }>) {
    super(args, true);
    const options = args.at(-1);
    this.outpad = perAxis(
      "ConvTranspose",
      "outpad",
      (isPlainObject(options) ? options.outpad as PerAxis : 0) ?? 0,
      this.stride.length,
      0,
    );
  }

  /** Each spatial length becomes (length − 1)·stride + dilation·(kernel − 1) + 1 − padding + outpad. */
  forward(input: Input): Tensor {
    const { weight, stride, pad, outpad } = this;
    const x = inputOf("ConvTranspose", input, weight);
    const { shape } = x.view;
    checkImages("ConvTranspose", x, weight.rank - 2, weight.view.shape[0]);
    const geometry = geometryOf(this, shape[0], true, (axis, span) => {
      const length = shape[axis + 2];
      const grown = (length - 1) * stride[axis] + span - pad[2 * axis] - pad[2 * axis + 1] + outpad[axis];
      if (length < 1 || grown < 1) {
        fail("ConvTranspose", `the padding leaves nothing of axis ${axis + 2} of ${showList(shape)}`);
      }
      return [grown, length];
    });
    return this.activation(
      addChannelBias(convolveTransposed(x, weight, geometry), biasOf(this, geometry.groups * geometry.inputs)),
    );
  }
}

markNonRetaining(Conv, CrossCor, DepthwiseConv, ConvTranspose);
