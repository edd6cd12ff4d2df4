// BERT (Devlin et al., 2018): learnt positions and token types, under blocks that normalise last.
import { tanh } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import type { Embedding } from "../nn/layers/embedding.ts";
import { LayerNorm } from "../nn/layers/normalisation.ts";
import { arange } from "../tensor/create.ts";
import type { Tensor } from "../tensor/tensor.ts";
import {
  type BlockSettings,
  embedding,
  FirstTokenHead,
  keysMask,
  PostNormBlock,
  repeated,
  throughBlocks,
} from "./blocks.ts";
import type { Config } from "./config.ts";
import { type EncoderFamily, type Names, type TokenTensors, within } from "./family.ts";

export interface BertSettings extends BlockSettings {
  readonly depth: number;
  readonly vocabulary: number;
  readonly positions: number;
  /** 0 for a model without token types. */
  readonly types: number;
}

export class Bert extends Layer {
  words: Embedding;
  positions: Embedding;
  types: Embedding | null;
  norm: LayerNorm;
  dropout: Dropout;
  blocks: PostNormBlock[];

  constructor(settings: BertSettings) {
    super();
    const { width, eps } = settings;
    this.words = embedding(settings.vocabulary, width);
    this.positions = embedding(settings.positions, width);
    this.types = settings.types > 0 ? embedding(settings.types, width) : null;
    this.norm = new LayerNorm(width, { eps });
    this.dropout = new Dropout(settings.dropout.feedForward);
    this.blocks = repeated(settings.depth, () => new PostNormBlock(settings));
  }

  /** Each token's row in the table of positions. */
  protected positionsOf(ids: Tensor): Tensor {
    return arange(ids.shape[1], { dtype: "int32", device: ids.device });
  }

  /** What every block adds to its attention's scores. */
  protected attentionBias(_length: number): Tensor | null {
    return null;
  }

  forward({ ids, mask, types }: TokenTensors): Tensor {
    const words = this.words(ids);
    const typed = this.types ? words.add(this.types(types ?? [0])) : words;
    const x = this.dropout(this.norm(typed.add(this.positions(this.positionsOf(ids)))));
    const attending = { mask: keysMask(mask), bias: this.attentionBias(ids.shape[1]) };
    return throughBlocks(this.blocks, x, (block, h) => block(h, attending));
  }
}

export function bertSettings(config: Config): BertSettings {
  const dropout = config.number("hidden_dropout_prob");
  return {
    width: config.count("hidden_size"),
    heads: config.count("num_attention_heads"),
    hidden: config.count("intermediate_size"),
    depth: config.count("num_hidden_layers"),
    vocabulary: config.count("vocab_size"),
    positions: config.count("max_position_embeddings"),
    types: config.count("type_vocab_size", 0),
    activation: config.activation("hidden_act"),
    eps: config.number("layer_norm_eps"),
    dropout: { weights: config.number("attention_probs_dropout_prob"), attention: dropout, feedForward: dropout },
  };
}

export function classifierDropout(config: Config): number {
  return config.number(config.has("classifier_dropout") ? "classifier_dropout" : "hidden_dropout_prob");
}

export const EMBEDDING_NAMES: Names = {
  "words": "embeddings.word_embeddings",
  "positions": "embeddings.position_embeddings",
  "types": "embeddings.token_type_embeddings",
  "norm": "embeddings.LayerNorm",
};

export const BERT_NAMES: Names = {
  ...EMBEDDING_NAMES,
  ...within("blocks.#", "encoder.layer.#", {
    "attention.qProj": "attention.self.query",
    "attention.kProj": "attention.self.key",
    "attention.vProj": "attention.self.value",
    "attention.outProj": "attention.output.dense",
    "attentionNorm": "attention.output.LayerNorm",
    "feedForward.up": "intermediate.dense",
    "feedForward.down": "output.dense",
    "feedForwardNorm": "output.LayerNorm",
  }),
};

export const bert: EncoderFamily = {
  kind: "encoder",
  architecture: "Bert",
  prefix: "bert",
  defaults: {
    hidden_size: 768,
    num_attention_heads: 12,
    intermediate_size: 3072,
    num_hidden_layers: 12,
    vocab_size: 30522,
    max_position_embeddings: 512,
    type_vocab_size: 2,
    hidden_act: "gelu",
    layer_norm_eps: 1e-12,
    hidden_dropout_prob: 0.1,
    attention_probs_dropout_prob: 0.1,
    pad_token_id: 0,
  },
  fixed: { position_embedding_type: "absolute", is_decoder: false },
  names: { ...within("body", "bert", BERT_NAMES), "head.hidden": "bert.pooler.dense", "head.output": "classifier" },
  ignored: /^(embeddings\.(position|token_type)_ids|pooler\.dense\..*|cls\..*)$/,
  body: (config) => new Bert(bertSettings(config)),
  maxLength: (config) => config.count("max_position_embeddings"),
  classifier: (config, classes) =>
    new FirstTokenHead(config.count("hidden_size"), classes, tanh, [0, classifierDropout(config)]),
};
