// The Vision Transformer (Dosovitskiy et al., 2020): an image's patches as tokens, under blocks that normalise first.
import { InputError } from "../errors.ts";
import { tanh } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { MultiHeadAttention } from "../nn/layers/attention.ts";
import { CrossCor } from "../nn/layers/convolution.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import { LayerNorm } from "../nn/layers/normalisation.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { blank, dense, FeedForward, repeated, throughBlocks } from "./blocks.ts";
import type { Config } from "./config.ts";
import { type Names, type VisionFamily, within } from "./family.ts";

export class VisionBlock extends Layer {
  attentionNorm: LayerNorm;
  attention: MultiHeadAttention;
  feedForwardNorm: LayerNorm;

  /** `afterAttention` and `afterFeedForward` act on each part's result, before it is added. */
  constructor(config: Config, public feedForward: Layer, public afterAttention: Layer, public afterFeedForward: Layer) {
    super();
    const [width, eps] = [config.count("hidden_size"), config.number("layer_norm_eps")];
    const nHeads = config.count("num_attention_heads");
    const projected = config.has("head_dim") ? nHeads * config.count("head_dim") : width;
    const options = {
      nHeads,
      bias: config.flag("qkv_bias"),
      dropoutProb: config.number("attention_probs_dropout_prob"),
    };
    this.attentionNorm = new LayerNorm(width, { eps });
    this.attention = new MultiHeadAttention([width, projected, width], { ...options, init: blank });
    this.attention.outProj = dense(projected, width);
    this.feedForwardNorm = new LayerNorm(width, { eps });
  }

  forward(x: Tensor): Tensor {
    const [attended] = this.attention(this.attentionNorm(x));
    const h = x.add(this.afterAttention(attended));
    return h.add(this.afterFeedForward(this.feedForward(this.feedForwardNorm(h))));
  }
}

export class Vit extends Layer {
  patches: CrossCor;
  classToken: Tensor;
  positions: Tensor;
  dropout: Dropout;
  blocks: VisionBlock[];
  norm: LayerNorm;
  /** How many patches lie along a side of the images that it was trained on. */
  side: number;

  constructor(config: Config, block: () => VisionBlock) {
    super();
    const [width, patch] = [config.count("hidden_size"), config.count("patch_size")];
    this.side = Math.floor(config.count("image_size") / patch);
    this.patches = new CrossCor([patch, patch], config.count("num_channels"), width, { stride: patch, init: blank });
    this.classToken = blank([1, 1, width]);
    this.positions = blank([1, 1 + this.side ** 2, width]);
    this.dropout = new Dropout(config.number("hidden_dropout_prob"));
    this.blocks = repeated(config.count("num_hidden_layers"), block);
    this.norm = new LayerNorm(width, { eps: config.number("layer_norm_eps") });
  }

  /** The positions for another grid of patches than its own. */
  protected positionsFor(rows: number, columns: number): Tensor {
    throw new InputError(
      `expected images of ${this.side} by ${this.side} patches, got ${rows} by ${columns}; use prepare`,
    );
  }

  /** `[N, C, H, W]` to a vector for the class token and for each patch. */
  forward(pixels: Tensor): Tensor {
    const grid = this.patches(pixels);
    const [count, width, rows, columns] = grid.shape;
    const patches = grid.reshape([count, width, -1]).swapAxes(1, 2);
    const tokens = concat([this.classToken.broadcastTo([count, 1, width]), patches], 1);
    const positions = rows === this.side && columns === this.side ? this.positions : this.positionsFor(rows, columns);
    return this.norm(throughBlocks(this.blocks, this.dropout(tokens.add(positions)), (block, x) => block(x)));
  }
}

export const classVector = (vectors: Tensor): Tensor => vectors.slice(null, 0);

class ClassTokenHead extends Layer {
  constructor(public output: Dense) {
    super();
  }

  forward(vectors: Tensor): Tensor {
    return this.output(classVector(vectors));
  }
}

function blockFor(config: Config): VisionBlock {
  const [width, hidden] = [config.count("hidden_size"), config.count("intermediate_size")];
  const feedForward = new FeedForward({ width, hidden, activation: config.activation("hidden_act") });
  const dropout = () => new Dropout(config.number("hidden_dropout_prob"));
  return new VisionBlock(config, feedForward, dropout(), dropout());
}

export const EMBEDDING_NAMES: Names = {
  patches: "embeddings.patch_embeddings.projection",
  classToken: "embeddings.cls_token",
  positions: "embeddings.position_embeddings",
  norm: "layernorm",
};

/** In files, and then among the modules of transformers. */
const both = (stored: string, module: string) => [`encoder.layer.#.${stored}`, `layers.#.${module}`];

export const vit: VisionFamily = {
  kind: "vision",
  architecture: "ViT",
  prefix: "vit",
  defaults: {
    hidden_size: 768,
    num_attention_heads: 12,
    intermediate_size: 3072,
    num_hidden_layers: 12,
    image_size: 224,
    patch_size: 16,
    num_channels: 3,
    qkv_bias: true,
    hidden_act: "gelu",
    layer_norm_eps: 1e-12,
    hidden_dropout_prob: 0,
    attention_probs_dropout_prob: 0,
  },
  fixed: { pooler_act: "tanh" },
  names: {
    ...within("body", "vit", {
      ...EMBEDDING_NAMES,
      "blocks.#.attentionNorm": both("layernorm_before", "layernorm_before"),
      "blocks.#.attention.qProj": both("attention.attention.query", "attention.q_proj"),
      "blocks.#.attention.kProj": both("attention.attention.key", "attention.k_proj"),
      "blocks.#.attention.vProj": both("attention.attention.value", "attention.v_proj"),
      "blocks.#.attention.outProj": both("attention.output.dense", "attention.o_proj"),
      "blocks.#.feedForwardNorm": both("layernorm_after", "layernorm_after"),
      "blocks.#.feedForward.up": both("intermediate.dense", "mlp.fc1"),
      "blocks.#.feedForward.down": both("output.dense", "mlp.fc2"),
    }),
    "head": "vit.pooler.dense",
    "head.output": "classifier",
  },
  processor: "ViT",
  body: (config) => new Vit(config, () => blockFor(config)),
  pooled: classVector,
  pooler(config) {
    const width = config.count("hidden_size");
    return dense(width, config.has("pooler_output_size") ? config.count("pooler_output_size") : width, tanh);
  },
  classifier: (config, classes) => new ClassTokenHead(dense(config.count("hidden_size"), classes)),
};
