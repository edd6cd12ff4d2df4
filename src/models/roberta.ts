// RoBERTa (Liu et al., 2019) and XLM-RoBERTa (Conneau et al., 2019): BERT, with positions that pass over padding.
import { tanh } from "../nn/activations.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Bert, bert, BERT_NAMES, type BertSettings, bertSettings, classifierDropout } from "./bert.ts";
import { FirstTokenHead } from "./blocks.ts";
import { type EncoderFamily, type Names, within } from "./family.ts";

export class Roberta extends Bert {
  constructor(settings: BertSettings, public padId: number) {
    super(settings);
  }

  /** Padding takes the row of its own id, and the other tokens count on from there. */
  protected override positionsOf(ids: Tensor): Tensor {
    const isToken = ids.ne(this.padId).cast("int32");
    return isToken.cumsum(1).mul(isToken).add(this.padId);
  }
}

export const HEAD_NAMES: Names = within("head", "classifier", { hidden: "dense", output: "out_proj" });

export const roberta: EncoderFamily = {
  kind: "encoder",
  architecture: "Roberta",
  prefix: "roberta",
  defaults: { ...bert.defaults, vocab_size: 50265, pad_token_id: 1 },
  fixed: bert.fixed,
  names: { ...within("body", "roberta", BERT_NAMES), ...HEAD_NAMES },
  ignored: /^(embeddings\.(position|token_type)_ids|pooler\.dense\..*|lm_head\..*)$/,
  body: (config) => new Roberta(bertSettings(config), config.count("pad_token_id", 0)),
  maxLength: (config) => config.count("max_position_embeddings") - config.count("pad_token_id", 0) - 1,
  classifier(config, classes) {
    const dropout = classifierDropout(config);
    return new FirstTokenHead(config.count("hidden_size"), classes, tanh, [dropout, dropout]);
  },
};

export const xlmRoberta: EncoderFamily = {
  ...roberta,
  architecture: "XLMRoberta",
  defaults: { ...roberta.defaults, vocab_size: 30522 },
};
