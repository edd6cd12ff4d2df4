// DINOv2 (Oquab et al., 2023): a Vision Transformer with a learnt scale on each branch, which takes images of any size.
import { swish } from "../nn/activations.ts";
import { resize } from "../nn/images.ts";
import { Layer } from "../nn/layer.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { blank, dense, FeedForward } from "./blocks.ts";
import type { Config } from "./config.ts";
import { type VisionFamily, within } from "./family.ts";
import { classVector, EMBEDDING_NAMES, VisionBlock, Vit, vit } from "./vit.ts";

/** Scales each feature. In training, it also drops the whole branch for some images. */
class LayerScale extends Layer {
  scale: Tensor;
  dropPath: Dropout;

  constructor(config: Config) {
    super();
    this.scale = blank([config.count("hidden_size")]);
    this.dropPath = new Dropout(config.number("drop_path_rate"), { axes: [0] });
  }

  forward(x: Tensor): Tensor {
    return this.dropPath(x.mul(this.scale));
  }
}

/** A gated feed-forward part, with the gate and the values in one weight. */
class SwiGlu extends Layer {
  gateAndUp: Dense;
  out: Dense;

  /** It is two thirds as wide as a plain part of `hidden`, rounded up to a multiple of 8. */
  constructor(width: number, hidden: number) {
    super();
    const inner = Math.ceil(Math.floor(hidden * 2 / 3) / 8) * 8;
    this.gateAndUp = dense(width, 2 * inner);
    this.out = dense(inner, width);
  }

  forward(x: Tensor): Tensor {
    const [gate, values] = this.gateAndUp(x).split(2, -1);
    return this.out(swish(gate).mul(values));
  }
}

function blockFor(config: Config): VisionBlock {
  const width = config.count("hidden_size");
  const hidden = Math.floor(width * config.number("mlp_ratio"));
  const feedForward = config.flag("use_swiglu_ffn")
    ? new SwiGlu(width, hidden)
    : new FeedForward({ width, hidden, activation: config.activation("hidden_act") });
  return new VisionBlock(config, feedForward, new LayerScale(config), new LayerScale(config));
}

export class Dinov2 extends Vit {
  protected override positionsFor(rows: number, columns: number): Tensor {
    const [ofClass, ofPatches] = this.positions.split([1, this.side ** 2], 1);
    const grid = ofPatches.swapAxes(1, 2).reshape([1, -1, this.side, this.side]);
    const stretched = resize(grid, [rows, columns], { mode: "bicubic" });
    return concat([ofClass, stretched.reshape([1, -1, rows * columns]).swapAxes(1, 2)], 1);
  }
}

/** Classifies by the class token beside the mean patch. */
class Head extends Layer {
  constructor(public output: Dense) {
    super();
  }

  forward(vectors: Tensor): Tensor {
    const meanPatch = vectors.slice(null, [1, vectors.shape[1]]).mean(1);
    return this.output(concat([classVector(vectors), meanPatch], 1));
  }
}

export const dinov2: VisionFamily = {
  kind: "vision",
  architecture: "Dinov2",
  prefix: "dinov2",
  defaults: { ...vit.defaults, patch_size: 14, mlp_ratio: 4, layer_norm_eps: 1e-6, drop_path_rate: 0 },
  fixed: {},
  names: {
    ...within("body", "dinov2", EMBEDDING_NAMES),
    ...within("body.blocks.#", "dinov2.encoder.layer.#", {
      "attentionNorm": "norm1",
      "attention.qProj": ["attention.attention.query", "attention.q_proj"],
      "attention.kProj": ["attention.attention.key", "attention.k_proj"],
      "attention.vProj": ["attention.attention.value", "attention.v_proj"],
      "attention.outProj": ["attention.output.dense", "attention.o_proj"],
      "afterAttention.scale": "layer_scale1.lambda1",
      "feedForwardNorm": "norm2",
      "feedForward.up": "mlp.fc1",
      "feedForward.down": "mlp.fc2",
      "feedForward.gateAndUp": "mlp.weights_in",
      "feedForward.out": "mlp.weights_out",
      "afterFeedForward.scale": "layer_scale2.lambda1",
    }),
    "head.output": "classifier",
  },
  processor: "Bit",
  body: (config) => new Dinov2(config, () => blockFor(config)),
  pooled: classVector,
  classifier: (config, classes) => new Head(dense(2 * config.count("hidden_size"), classes)),
};
