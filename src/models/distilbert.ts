// DistilBERT (Sanh et al., 2019): BERT at half the depth, without token types, and under names of its own.
import { relu } from "../nn/activations.ts";
import { Bert, type BertSettings, EMBEDDING_NAMES } from "./bert.ts";
import { FirstTokenHead } from "./blocks.ts";
import type { Config } from "./config.ts";
import { type EncoderFamily, within } from "./family.ts";

function settingsOf(config: Config): BertSettings {
  return {
    width: config.count("dim"),
    heads: config.count("n_heads"),
    hidden: config.count("hidden_dim"),
    depth: config.count("n_layers"),
    vocabulary: config.count("vocab_size"),
    positions: config.count("max_position_embeddings"),
    types: 0,
    activation: config.activation("activation"),
    eps: 1e-12,
    dropout: { weights: config.number("attention_dropout"), attention: 0, feedForward: config.number("dropout") },
  };
}

export const distilbert: EncoderFamily = {
  kind: "encoder",
  architecture: "DistilBert",
  prefix: "distilbert",
  defaults: {
    dim: 768,
    n_heads: 12,
    hidden_dim: 3072,
    n_layers: 6,
    vocab_size: 30522,
    max_position_embeddings: 512,
    activation: "gelu",
    dropout: 0.1,
    attention_dropout: 0.1,
    seq_classif_dropout: 0.2,
    pad_token_id: 0,
  },
  fixed: {},
  names: {
    ...within("body", "distilbert", EMBEDDING_NAMES),
    ...within("body.blocks.#", "distilbert.transformer.layer.#", {
      "attention.qProj": "attention.q_lin",
      "attention.kProj": "attention.k_lin",
      "attention.vProj": "attention.v_lin",
      "attention.outProj": "attention.out_lin",
      "attentionNorm": "sa_layer_norm",
      "feedForward.up": "ffn.lin1",
      "feedForward.down": "ffn.lin2",
      "feedForwardNorm": "output_layer_norm",
    }),
    "head.hidden": "pre_classifier",
    "head.output": "classifier",
  },
  ignored: /^(embeddings\.position_ids|vocab_(transform|layer_norm|projector)\..*)$/,
  body: (config) => new Bert(settingsOf(config)),
  maxLength: (config) => config.count("max_position_embeddings"),
  classifier: (config, classes) =>
    new FirstTokenHead(config.count("dim"), classes, relu, [0, config.number("seq_classif_dropout")]),
};
