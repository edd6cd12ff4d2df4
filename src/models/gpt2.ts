// GPT-2 (Radford et al., 2019): learnt positions, under blocks that normalise first.
import { Layer } from "../nn/layer.ts";
import { dotProductAttention } from "../nn/layers/attention.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import type { Embedding } from "../nn/layers/embedding.ts";
import type { KvCache } from "../nn/layers/kv_cache.ts";
import { LayerNorm } from "../nn/layers/normalisation.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { dense, embedding, FeedForward, repeated } from "./blocks.ts";
import {
  DECODER_HEAD_NAMES,
  DecoderBlock,
  LastTokenHead,
  positionsOf,
  type Surroundings,
  throughDecoder,
} from "./causal.ts";
import type { Config } from "./config.ts";
import { type DecoderFamily, type TokenTensors, within } from "./family.ts";

/** One projection makes the queries, the keys and the values. */
class JointAttention extends Layer {
  qkvProj: Dense;
  dropout: Dropout;
  outProj: Dense;

  constructor(width: number, public nHeads: number, dropout: number) {
    super();
    this.qkvProj = dense(width, 3 * width);
    this.dropout = new Dropout(dropout);
    this.outProj = dense(width, width);
  }

  forward(x: Tensor, { mask, cache }: Surroundings): Tensor {
    const { nHeads, dropout } = this;
    const [q, k, v] = this.qkvProj(x).split(3, -1);
    const [mixed] = dotProductAttention(q, k, v, { nHeads, causal: true, mask, cache, dropout });
    return this.outProj(mixed);
  }
}

export class Gpt2 extends Layer {
  words: Embedding;
  positions: Embedding;
  dropout: Dropout;
  blocks: DecoderBlock[];
  norm: LayerNorm;

  constructor(config: Config) {
    super();
    const width = config.count("n_embd");
    const hidden = config.has("n_inner") ? config.count("n_inner") : 4 * width;
    const norm = () => new LayerNorm(width, { eps: config.number("layer_norm_epsilon") });
    this.words = embedding(config.count("vocab_size"), width);
    this.positions = embedding(config.count("n_positions"), width);
    this.dropout = new Dropout(config.number("embd_pdrop"));
    this.blocks = repeated(config.count("n_layer"), () => {
      const attention = new JointAttention(width, config.count("n_head"), config.number("attn_pdrop"));
      const feedForward = new FeedForward({ width, hidden, activation: config.activation("activation_function") });
      return new DecoderBlock(norm(), attention, norm(), feedForward, config.number("resid_pdrop"));
    });
    this.norm = norm();
  }

  forward(tokens: TokenTensors, caches?: readonly KvCache[]): Tensor {
    const positions = positionsOf(tokens, caches);
    const x = this.dropout(this.words(tokens.ids).add(this.positions(positions)));
    return this.norm(throughDecoder(this.blocks, x, { positions, mask: tokens.mask }, caches));
  }
}

export const gpt2: DecoderFamily = {
  kind: "decoder",
  architecture: "GPT2",
  generatorEnding: "LMHeadModel",
  prefix: "transformer",
  defaults: {
    vocab_size: 50257,
    n_positions: 1024,
    n_embd: 768,
    n_layer: 12,
    n_head: 12,
    activation_function: "gelu_new",
    layer_norm_epsilon: 1e-5,
    embd_pdrop: 0.1,
    attn_pdrop: 0.1,
    resid_pdrop: 0.1,
    bos_token_id: 50256,
    eos_token_id: 50256,
    tie_word_embeddings: true,
  },
  fixed: { scale_attn_weights: true, scale_attn_by_inverse_layer_idx: false },
  names: {
    ...within("body", "transformer", { words: "wte", positions: "wpe", norm: "ln_f" }),
    ...within("body.blocks.#", "transformer.h.#", {
      "attentionNorm": "ln_1",
      "attention.qkvProj": "attn.c_attn",
      "attention.outProj": "attn.c_proj",
      "feedForwardNorm": "ln_2",
      "feedForward.up": "mlp.c_fc",
      "feedForward.down": "mlp.c_proj",
    }),
    ...DECODER_HEAD_NAMES,
  },
  // Old checkpoints store the causal mask.
  ignored: /^h\.\d+\.attn\.(masked_)?bias$/,
  transposed: /\.c_(attn|proj|fc)\.weight$/,
  body: (config) => new Gpt2(config),
  keyHeads: (config) => [config.count("n_head"), config.count("n_embd") / config.count("n_head")],
  maxLength: (config) => config.count("n_positions"),
  classifier: (config, classes) => new LastTokenHead(config, config.count("n_embd"), classes),
};
