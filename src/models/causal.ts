// The parts that decoders share: each token sees only those before it.
import { Layer } from "../nn/layer.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import type { KvCache } from "../nn/layers/kv_cache.ts";
import { arange, onesLike } from "../tensor/create.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { dense, keysMask, throughBlocks } from "./blocks.ts";
import type { Config } from "./config.ts";
import type { Names, TokenTensors } from "./family.ts";

/** What a block's attention needs to know beside its input. */
export interface Surroundings {
  readonly positions: Tensor;
  readonly mask?: Tensor;
  readonly cache?: KvCache;
}

/** Each token's position, `[T]` or `[N, T]`. Padding takes none, so a row is the same however it is padded. */
export function positionsOf({ ids, mask }: TokenTensors, caches?: readonly KvCache[]): Tensor {
  const past = caches?.[0].length ?? 0;
  const end = past + ids.shape[1];
  if (!mask) return arange(past, end, { dtype: "int32", device: ids.device });
  return mask.cast("int32").cumsum(1).slice(null, [past, end]).sub(1).maximum(0);
}

/** Attention and then a feed-forward part. Each reads a normalised input, and is added to the plain one. */
export class DecoderBlock extends Layer {
  dropout: Dropout;

  constructor(
    public attentionNorm: Layer,
    public attention: Layer,
    public feedForwardNorm: Layer,
    public feedForward: Layer,
    dropout = 0,
  ) {
    super();
    this.dropout = new Dropout(dropout);
  }

  forward(x: Tensor, surroundings: Surroundings): Tensor {
    const h = x.add(this.dropout(this.attention(this.attentionNorm(x), surroundings)));
    return h.add(this.dropout(this.feedForward(this.feedForwardNorm(h))));
  }
}

export function throughDecoder(
  blocks: readonly DecoderBlock[],
  x: Tensor,
  { positions, mask }: Surroundings,
  caches?: readonly KvCache[],
): Tensor {
  return throughBlocks(blocks, x, (block, h, i) => block(h, { positions, mask: keysMask(mask), cache: caches?.[i] }));
}

export function padIdOf(config: Config): number | null {
  return config.has("pad_token_id") ? config.number("pad_token_id") : null;
}

/** Classifies a text by the vector of its last token, which alone has seen it all. The pad token is never that. */
export class LastTokenHead extends Layer {
  output: Dense;
  padId: number | null;

  constructor(config: Config, width: number, classes: number) {
    super();
    this.output = dense(width, classes, undefined, false);
    this.padId = padIdOf(config);
  }

  forward(vectors: Tensor, { ids, mask = onesLike(ids) }: TokenTensors): Tensor {
    const isToken = this.padId === null ? mask : mask.and(ids.ne(this.padId));
    const last = isToken.cast("int32").cumsum(1).argmax(1);
    return this.output(vectors.takeAlong(last.reshape([-1, 1, 1]), 1).squeeze(1));
  }
}

/** The head that scores the next token, and the classifier's. */
export const DECODER_HEAD_NAMES: Names = { "head": "lm_head", "head.output": "score" };
