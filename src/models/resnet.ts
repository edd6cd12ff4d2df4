// ResNet (He et al., 2015): stages of convolutions, each of whose blocks is added to its input.
import { type Activation, identity } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { CrossCor } from "../nn/layers/convolution.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { BatchNorm } from "../nn/layers/normalisation.ts";
import { MaxPool } from "../nn/layers/pooling.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { blank, dense, repeated, throughBlocks } from "./blocks.ts";
import type { Config } from "./config.ts";
import { type Names, type VisionFamily, within } from "./family.ts";

/** A bottleneck's inner convolutions have this many times fewer channels. */
const REDUCTION = 4;

class ConvNorm extends Layer {
  convolution: CrossCor;
  norm: BatchNorm;

  constructor(side: number, inputs: number, outputs: number, stride: number, activation: Activation = identity) {
    super();
    this.convolution = new CrossCor([side, side], inputs, outputs, {
      stride,
      pad: side >> 1,
      bias: false,
      init: blank,
    });
    this.norm = new BatchNorm(outputs, activation);
  }

  forward(x: Tensor): Tensor {
    return this.norm(this.convolution(x));
  }
}

function branchOf(config: Config, inputs: number, outputs: number, stride: number): ConvNorm[] {
  const activation = config.activation("hidden_act");
  if (config.choice("layer_type", ["basic", "bottleneck"]) === "basic") {
    return [new ConvNorm(3, inputs, outputs, stride, activation), new ConvNorm(3, outputs, outputs, 1)];
  }
  const narrow = Math.floor(outputs / REDUCTION);
  const [first, second] = config.flag("downsample_in_bottleneck") ? [stride, 1] : [1, stride];
  return [
    new ConvNorm(1, inputs, narrow, first, activation),
    new ConvNorm(3, narrow, narrow, second, activation),
    new ConvNorm(1, narrow, outputs, 1),
  ];
}

class ResidualBlock extends Layer {
  branch: ConvNorm[];
  shortcut: ConvNorm | null;
  activation: Activation;

  constructor(config: Config, inputs: number, outputs: number, stride: number) {
    super();
    this.branch = branchOf(config, inputs, outputs, stride);
    this.shortcut = inputs === outputs && stride === 1 ? null : new ConvNorm(1, inputs, outputs, stride);
    this.activation = config.activation("hidden_act");
  }

  forward(x: Tensor): Tensor {
    const change = this.branch.reduce((h, part) => part(h), x);
    return this.activation(change.add(this.shortcut?.(x) ?? x));
  }
}

export class ResNet extends Layer {
  stem: ConvNorm;
  pool: MaxPool = new MaxPool([3, 3], { stride: 2, pad: 1 });
  stages: ResidualBlock[][];

  constructor(config: Config) {
    super();
    const widths = [config.count("embedding_size"), ...config.counts("hidden_sizes")];
    this.stem = new ConvNorm(7, config.count("num_channels"), widths[0], 2, config.activation("hidden_act"));
    this.stages = config.counts("depths").map((depth, stage) => {
      const [inputs, outputs] = widths.slice(stage);
      const stride = stage > 0 || config.flag("downsample_in_first_stage") ? 2 : 1;
      return repeated(
        depth,
        (i) =>
          i === 0 ? new ResidualBlock(config, inputs, outputs, stride) : new ResidualBlock(config, outputs, outputs, 1),
      );
    });
  }

  /** `[N, C, H, W]` to the mean of each of the last channels. */
  forward(pixels: Tensor): Tensor {
    return throughBlocks(this.stages.flat(), this.pool(this.stem(pixels)), (block, x) => block(x)).mean([2, 3]);
  }
}

class Head extends Layer {
  constructor(public output: Dense) {
    super();
  }

  forward(features: Tensor): Tensor {
    return this.output(features);
  }
}

const PARTS: Names = { convolution: "convolution", norm: "normalization" };

export const resnet: VisionFamily = {
  kind: "vision",
  architecture: "ResNet",
  prefix: "resnet",
  defaults: {
    num_channels: 3,
    embedding_size: 64,
    hidden_sizes: [256, 512, 1024, 2048],
    depths: [3, 4, 6, 3],
    layer_type: "bottleneck",
    hidden_act: "relu",
  },
  fixed: {},
  names: {
    ...within("body.stem", "resnet.embedder.embedder", PARTS),
    ...within("body.stages.#.#.branch.#", "resnet.encoder.stages.#.layers.#.layer.#", PARTS),
    ...within("body.stages.#.#.shortcut", "resnet.encoder.stages.#.layers.#.shortcut", PARTS),
    "head.output": "classifier.1",
  },
  processor: "ConvNext",
  body: (config) => new ResNet(config),
  pooled: (features) => features,
  classifier: (config, classes) => new Head(dense(config.counts("hidden_sizes").at(-1)!, classes)),
};
