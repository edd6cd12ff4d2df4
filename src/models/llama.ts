// Llama (Touvron et al., 2023), and so SmolLM2: RMSNorm, rotary positions, shared heads of keys, and a gated feed-forward part.
import type { Activation } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { dotProductAttention } from "../nn/layers/attention.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import type { Embedding } from "../nn/layers/embedding.ts";
import type { KvCache } from "../nn/layers/kv_cache.ts";
import { RMSNorm } from "../nn/layers/normalisation.ts";
import { rotaryEmbedding } from "../nn/ops/rotary.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { dense, embedding, repeated } from "./blocks.ts";
import {
  DECODER_HEAD_NAMES,
  DecoderBlock,
  LastTokenHead,
  padIdOf,
  positionsOf,
  type Surroundings,
  throughDecoder,
} from "./causal.ts";
import type { Config } from "./config.ts";
import { type DecoderFamily, type TokenTensors, within } from "./family.ts";
import { ropeFrequencies, ropeSettings } from "./rope.ts";

/** Where Llama's relatives differ from it. */
export interface Variant {
  readonly qkvBias: boolean;
  readonly outBias: boolean;
  readonly feedForwardBias: boolean;
  /** Whether each head of the queries and the keys is normalised before it turns. */
  readonly headNorm: boolean;
}

const rmsNorm = (config: Config, size: number) => new RMSNorm(size, { eps: config.number("rms_norm_eps") });

function keyHeads(config: Config): [count: number, size: number] {
  const nHeads = config.count("num_attention_heads");
  return [
    config.has("num_key_value_heads") ? config.count("num_key_value_heads") : nHeads,
    config.has("head_dim") ? config.count("head_dim") : Math.floor(config.count("hidden_size") / nHeads),
  ];
}

class RotaryAttention extends Layer {
  nHeads: number;
  nKvHeads: number;
  frequencies: number[];
  qProj: Dense;
  kProj: Dense;
  vProj: Dense;
  qNorm: RMSNorm | null;
  kNorm: RMSNorm | null;
  dropout: Dropout;
  outProj: Dense;

  constructor(config: Config, { qkvBias, outBias, headNorm }: Variant) {
    super();
    const width = config.count("hidden_size");
    this.nHeads = config.count("num_attention_heads");
    const [nKvHeads, headSize] = keyHeads(config);
    this.nKvHeads = nKvHeads;
    this.frequencies = ropeFrequencies(config, headSize);
    this.qProj = dense(width, this.nHeads * headSize, undefined, qkvBias);
    this.kProj = dense(width, this.nKvHeads * headSize, undefined, qkvBias);
    this.vProj = dense(width, this.nKvHeads * headSize, undefined, qkvBias);
    this.qNorm = headNorm ? rmsNorm(config, headSize) : null;
    this.kNorm = headNorm ? rmsNorm(config, headSize) : null;
    this.dropout = new Dropout(config.number("attention_dropout"));
    this.outProj = dense(this.nHeads * headSize, width, undefined, outBias);
  }

  forward(x: Tensor, { positions, mask, cache }: Surroundings): Tensor {
    const { nHeads, nKvHeads, frequencies, dropout } = this;
    const turned = (y: Tensor, norm: RMSNorm | null, nHeads: number) => {
      const normalised = norm ? norm(y.reshape([-1, 2 * frequencies.length])).reshape(y.shape) : y;
      return rotaryEmbedding(normalised, { nHeads, positions, frequencies });
    };
    const q = turned(this.qProj(x), this.qNorm, nHeads);
    const k = turned(this.kProj(x), this.kNorm, nKvHeads);
    const [mixed] = dotProductAttention(q, k, this.vProj(x), { nHeads, nKvHeads, causal: true, mask, cache, dropout });
    return this.outProj(mixed);
  }
}

/** With swish as its activation, this is SwiGLU (Shazeer, 2020). */
class GatedFeedForward extends Layer {
  gate: Dense;
  up: Dense;
  down: Dense;

  constructor(width: number, hidden: number, activation: Activation, bias: boolean) {
    super();
    this.gate = dense(width, hidden, activation, bias);
    this.up = dense(width, hidden, undefined, bias);
    this.down = dense(hidden, width, undefined, bias);
  }

  forward(x: Tensor): Tensor {
    return this.down(this.gate(x).mul(this.up(x)));
  }
}

export class Llama extends Layer {
  words: Embedding;
  blocks: DecoderBlock[];
  norm: RMSNorm;
  padId: number | null;

  constructor(config: Config, variant: Variant) {
    super();
    const [width, hidden] = [config.count("hidden_size"), config.count("intermediate_size")];
    this.words = embedding(config.count("vocab_size"), width);
    this.blocks = repeated(config.count("num_hidden_layers"), () => {
      const attention = new RotaryAttention(config, variant);
      const feedForward = new GatedFeedForward(width, hidden, config.activation("hidden_act"), variant.feedForwardBias);
      return new DecoderBlock(rmsNorm(config, width), attention, rmsNorm(config, width), feedForward);
    });
    this.norm = rmsNorm(config, width);
    this.padId = padIdOf(config);
  }

  forward(tokens: TokenTensors, caches?: readonly KvCache[]): Tensor {
    const words = this.words(tokens.ids);
    // As in transformers, the pad token's vector does not learn from being read, even where it ends a turn.
    const x = this.padId === null ? words : where(tokens.ids.eq(this.padId).unsqueeze(-1), words.detach(), words);
    const surroundings = { positions: positionsOf(tokens, caches), mask: tokens.mask };
    return this.norm(throughDecoder(this.blocks, x, surroundings, caches));
  }
}

export const llama: DecoderFamily = {
  kind: "decoder",
  architecture: "Llama",
  generatorEnding: "ForCausalLM",
  prefix: "model",
  defaults: {
    vocab_size: 32000,
    hidden_size: 4096,
    intermediate_size: 11008,
    num_hidden_layers: 32,
    num_attention_heads: 32,
    hidden_act: "silu",
    max_position_embeddings: 2048,
    rms_norm_eps: 1e-6,
    attention_dropout: 0,
    bos_token_id: 1,
    eos_token_id: 2,
  },
  fixed: { partial_rotary_factor: 1, rope_interleaved: false },
  names: {
    ...within("body", "model", { words: "embed_tokens", norm: "norm" }),
    ...within("body.blocks.#", "model.layers.#", {
      "attentionNorm": "input_layernorm",
      "attention.qProj": "self_attn.q_proj",
      "attention.kProj": "self_attn.k_proj",
      "attention.vProj": "self_attn.v_proj",
      "attention.qNorm": "self_attn.q_norm",
      "attention.kNorm": "self_attn.k_norm",
      "attention.outProj": "self_attn.o_proj",
      "feedForwardNorm": "post_attention_layernorm",
      "feedForward.gate": "mlp.gate_proj",
      "feedForward.up": "mlp.up_proj",
      "feedForward.down": "mlp.down_proj",
    }),
    ...DECODER_HEAD_NAMES,
  },
  ignored: /(^|\.)rotary_emb\.inv_freq$/,
  restated: ropeSettings,
  body(config) {
    const bias = config.flag("attention_bias");
    const feedForwardBias = config.flag("mlp_bias");
    return new Llama(config, { qkvBias: bias, outBias: bias, feedForwardBias, headNorm: false });
  },
  keyHeads,
  maxLength: (config) => config.count("max_position_embeddings"),
  classifier: (config, classes) => new LastTokenHead(config, config.count("hidden_size"), classes),
};
