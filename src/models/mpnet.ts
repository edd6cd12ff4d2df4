// MPNet (Song et al., 2020): RoBERTa's positions, and a bias on attention for the distance between two tokens.
import type { Embedding } from "../nn/layers/embedding.ts";
import { arange } from "../tensor/create.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type BertSettings, bertSettings, EMBEDDING_NAMES } from "./bert.ts";
import { embedding } from "./blocks.ts";
import { type EncoderFamily, within } from "./family.ts";
import { HEAD_NAMES, Roberta, roberta } from "./roberta.ts";

const PAD_ID = 1;
/** For keys before a query, and as many again for those after it. */
const BUCKETS = 16;
const EXACT_DISTANCES = 8;
/** Keys that are further away share this distance's bucket. */
const FURTHEST = 128;

/** Short distances have a bucket each. Longer ones share, two buckets to each doubling. */
function bucketOf(offset: number): number {
  const distance = Math.abs(offset);
  const shared = EXACT_DISTANCES + Math.floor(2 * Math.log2(distance / EXACT_DISTANCES));
  return (offset > 0 ? BUCKETS : 0) + (distance < EXACT_DISTANCES ? distance : Math.min(shared, BUCKETS - 1));
}

export class MpNet extends Roberta {
  /** One table for all the blocks. */
  distances: Embedding;

  constructor(settings: BertSettings) {
    super(settings, PAD_ID);
    this.distances = embedding(2 * BUCKETS, settings.heads);
  }

  protected override attentionBias(length: number): Tensor {
    const biases = this.distances(Int32Array.from({ length: 2 * FURTHEST + 1 }, (_, i) => bucketOf(i - FURTHEST)));
    const places = arange(length, { dtype: "int32", device: biases.device });
    const offsets = places.sub(places.unsqueeze(1)).maximum(-FURTHEST).minimum(FURTHEST);
    return biases.T.take(offsets.add(FURTHEST), 1);
  }
}

export const mpnet: EncoderFamily = {
  ...roberta,
  architecture: "MPNet",
  prefix: "mpnet",
  defaults: { ...roberta.defaults, vocab_size: 30527, type_vocab_size: 0 },
  fixed: { relative_attention_num_buckets: 2 * BUCKETS, pad_token_id: PAD_ID },
  names: {
    ...within("body", "mpnet", { ...EMBEDDING_NAMES, distances: "encoder.relative_attention_bias" }),
    ...within("body.blocks.#", "mpnet.encoder.layer.#", {
      "attention.qProj": "attention.attn.q",
      "attention.kProj": "attention.attn.k",
      "attention.vProj": "attention.attn.v",
      "attention.outProj": "attention.attn.o",
      "attentionNorm": "attention.LayerNorm",
      "feedForward.up": "intermediate.dense",
      "feedForward.down": "output.dense",
      "feedForwardNorm": "output.LayerNorm",
    }),
    ...HEAD_NAMES,
  },
  body: (config) => new MpNet({ ...bertSettings(config), types: 0 }),
};
