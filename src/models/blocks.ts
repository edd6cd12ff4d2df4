// The parts that families share. Their weights are blanks that take no memory, until the loader replaces them.
import type { Shape } from "../backend/view.ts";
import type { Activation } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { type AttendingWithCache, MultiHeadAttention } from "../nn/layers/attention.ts";
import { Dense } from "../nn/layers/dense.ts";
import { Dropout } from "../nn/layers/dropout.ts";
import { Embedding } from "../nn/layers/embedding.ts";
import { LayerNorm } from "../nn/layers/normalisation.ts";
import { zeros } from "../tensor/create.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

export function blank(shape: Shape): Tensor {
  return zeros([]).broadcastTo(shape);
}

export function dense(inputs: number, outputs: number, activation?: Activation, bias = true): Dense {
  return new Dense(blank([outputs, inputs]), bias, activation);
}

export function embedding(rows: number, width: number): Embedding {
  return new Embedding(blank([rows, width]));
}

/** The sizes and settings of a transformer's blocks. */
export interface BlockSettings {
  readonly width: number;
  readonly heads: number;
  /** The width inside the feed-forward part. */
  readonly hidden: number;
  readonly activation: Activation;
  readonly eps: number;
  /** On the attention's weights, on its result, and on the feed-forward part's result. */
  readonly dropout: { readonly weights: number; readonly attention: number; readonly feedForward: number };
}

export class FeedForward extends Layer {
  up: Dense;
  down: Dense;

  constructor({ width, hidden, activation }: Pick<BlockSettings, "width" | "hidden" | "activation">) {
    super();
    this.up = dense(width, hidden, activation);
    this.down = dense(hidden, width);
  }

  forward(x: Tensor): Tensor {
    return this.down(this.up(x));
  }
}

/** Attention and then a feed-forward part, each added to its input and then normalised, as in the first transformer. */
export class PostNormBlock extends Layer {
  attention: MultiHeadAttention;
  attentionDropout: Dropout;
  attentionNorm: LayerNorm;
  feedForward: FeedForward;
  feedForwardDropout: Dropout;
  feedForwardNorm: LayerNorm;

  constructor(settings: BlockSettings) {
    super();
    const { width, heads, eps, dropout } = settings;
    const options = { nHeads: heads, bias: true, dropoutProb: dropout.weights, init: blank };
    this.attention = new MultiHeadAttention(width, options);
    this.attentionDropout = new Dropout(dropout.attention);
    this.attentionNorm = new LayerNorm(width, { eps });
    this.feedForward = new FeedForward(settings);
    this.feedForwardDropout = new Dropout(dropout.feedForward);
    this.feedForwardNorm = new LayerNorm(width, { eps });
  }

  forward(x: Tensor, attending: AttendingWithCache): Tensor {
    const [attended] = this.attention(x, attending);
    const h = this.attentionNorm(x.add(this.attentionDropout(attended)));
    return this.feedForwardNorm(h.add(this.feedForwardDropout(this.feedForward(h))));
  }
}

export function repeated<Part>(count: number, make: (index: number) => Part): Part[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** Passes `x` through each block. What a block makes on the way is freed before the next. */
export function throughBlocks<Block>(
  blocks: readonly Block[],
  x: Tensor,
  run: (block: Block, x: Tensor, index: number) => Tensor,
): Tensor {
  return blocks.reduce((h, block, index) => scope(() => run(block, h, index)), x);
}

/** A mask of tokens `[N, T]` as one of keys, which lines up with the weights of attention. */
export function keysMask(mask: Tensor | undefined): Tensor | undefined {
  return mask?.reshape([mask.shape[0], 1, 1, -1]);
}

/** Classifies a text by its first token's vector, through a hidden layer. */
export class FirstTokenHead extends Layer {
  inputDropout: Dropout;
  hidden: Dense;
  dropout: Dropout;
  output: Dense;

  constructor(width: number, classes: number, activation: Activation, dropout: readonly [number, number]) {
    super();
    this.inputDropout = new Dropout(dropout[0]);
    this.hidden = dense(width, width, activation);
    this.dropout = new Dropout(dropout[1]);
    this.output = dense(width, classes);
  }

  forward(vectors: Tensor): Tensor {
    return this.output(this.dropout(this.hidden(this.inputDropout(vectors.slice(null, 0)))));
  }
}
