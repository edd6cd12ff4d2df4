// Full-size models, written as a user would write them. peers/pytorch/models.py has the same in PyTorch.
import * as fx from "../../mod.ts";
import type { Tensor } from "../../mod.ts";

interface Convolving {
  stride?: number;
  groups?: number;
  activation?: fx.Activation;
}

function convNorm(kernel: number, inputs: number, outputs: number, { stride, groups, activation }: Convolving = {}) {
  const conv = new fx.CrossCor([kernel, kernel], inputs, outputs, { stride, groups, pad: kernel >> 1, bias: false });
  return new fx.Chain(conv, new fx.BatchNorm(outputs, activation));
}

class BasicBlock extends fx.Layer {
  body: fx.Layer;
  shortcut: fx.Layer | null;

  constructor(inputs: number, outputs: number, stride: number) {
    super();
    this.body = new fx.Chain(
      convNorm(3, inputs, outputs, { stride, activation: fx.relu }),
      convNorm(3, outputs, outputs),
    );
    this.shortcut = stride > 1 ? convNorm(1, inputs, outputs, { stride }) : null;
  }

  forward(x: Tensor): Tensor {
    return fx.relu(this.body(x).add(this.shortcut?.(x) ?? x));
  }
}

function classifierHead(features: number, classes: number) {
  return [new fx.GlobalMeanPool(), fx.flatten, new fx.Dense(features, classes)];
}

export function resNet18(classes: number): fx.Chain {
  const stages = [[64, 64, 1], [64, 128, 2], [128, 256, 2], [256, 512, 2]];
  return new fx.Chain<CallableFunction[]>(
    convNorm(7, 3, 64, { stride: 2, activation: fx.relu }),
    new fx.MaxPool([3, 3], { stride: 2, pad: 1 }),
    ...stages.flatMap(([inputs, outputs, stride]) => [
      new BasicBlock(inputs, outputs, stride),
      new BasicBlock(outputs, outputs, 1),
    ]),
    ...classifierHead(512, classes),
  );
}

function invertedResidual(inputs: number, outputs: number, stride: number, expansion: number) {
  const hidden = inputs * expansion;
  const body = new fx.Chain(
    ...expansion > 1 ? [convNorm(1, inputs, hidden, { activation: fx.relu6 })] : [],
    convNorm(3, hidden, hidden, { stride, groups: hidden, activation: fx.relu6 }),
    convNorm(1, hidden, outputs),
  );
  return stride === 1 && inputs === outputs ? new fx.SkipConnection(body, (y, x) => y.add(x)) : body;
}

/** Each stage's expansion, channels, blocks and first stride. */
const MOBILE_STAGES = [
  [1, 16, 1, 1],
  [6, 24, 2, 2],
  [6, 32, 3, 2],
  [6, 64, 4, 2],
  [6, 96, 3, 1],
  [6, 160, 3, 2],
  [6, 320, 1, 1],
];

export function mobileNetV2(classes: number): fx.Chain {
  const blocks = MOBILE_STAGES.flatMap(([expansion, outputs, count, stride], stage) => {
    const inputs = MOBILE_STAGES[stage - 1]?.[1] ?? 32;
    const rest = Array.from({ length: count - 1 }, () => invertedResidual(outputs, outputs, 1, expansion));
    return [invertedResidual(inputs, outputs, stride, expansion), ...rest];
  });
  return new fx.Chain<CallableFunction[]>(
    convNorm(3, 3, 32, { stride: 2, activation: fx.relu6 }),
    ...blocks,
    convNorm(1, 320, 1280, { activation: fx.relu6 }),
    ...classifierHead(1280, classes),
  );
}

function doubleConv(inputs: number, outputs: number) {
  const half = (from: number) => [
    new fx.CrossCor([3, 3], from, outputs, { pad: 1 }),
    new fx.GroupNorm(outputs, 8, fx.swish),
  ];
  return new fx.Chain(...half(inputs), ...half(outputs));
}

/** One level of a U-Net for each of `widths`, from `inputs` channels to the first width. */
function uNetLevels(inputs: number, [width, ...deeper]: number[]): fx.Layer {
  if (deeper.length === 0) return doubleConv(inputs, width);
  const below = new fx.Chain(new fx.MaxPool([2, 2]), uNetLevels(width, deeper), new fx.Upsample(2));
  return new fx.Chain(
    doubleConv(inputs, width),
    new fx.SkipConnection(below, (y, x) => fx.concat([y, x], 1)),
    doubleConv(deeper[0] + width, width),
  );
}

export function uNet(channels: number, widths: number[]): fx.Chain {
  return new fx.Chain<fx.Layer[]>(uNetLevels(channels, widths), new fx.CrossCor([1, 1], widths[0], channels));
}

export interface TransformerSize {
  words: number;
  steps: number;
  size: number;
  heads: number;
  blocks: number;
  outputs: number;
  causal: boolean;
}

const DROPOUT = 0.1;

class PostNormBlock extends fx.Layer {
  attention: fx.MultiHeadAttention;
  feedForward: fx.Layer;
  norms: fx.LayerNorm[];
  dropout = new fx.Dropout(DROPOUT);

  constructor(size: number, heads: number) {
    super();
    this.attention = new fx.MultiHeadAttention(size, { nHeads: heads, bias: true, dropoutProb: DROPOUT });
    this.feedForward = new fx.Chain(new fx.Dense(size, 4 * size, fx.geluErf), new fx.Dense(4 * size, size));
    this.norms = [new fx.LayerNorm(size), new fx.LayerNorm(size)];
  }

  forward(x: Tensor, options: { mask?: Tensor; causal: boolean }): Tensor {
    const [mixed] = this.attention(x, options);
    const y = this.norms[0](x.add(this.dropout(mixed)));
    return this.norms[1](y.add(this.dropout(this.feedForward(y))));
  }
}

/** A causal one scores the next word at every position. Any other classifies the whole sequence, from its first. */
export class Transformer extends fx.Layer {
  words: fx.Embedding;
  positions: fx.Embedding;
  blocks: PostNormBlock[];
  head: fx.Dense;
  causal: boolean;

  constructor({ words, steps, size, heads, blocks, outputs, causal }: TransformerSize) {
    super();
    this.words = new fx.Embedding(words, size);
    this.positions = new fx.Embedding(steps, size);
    this.blocks = Array.from({ length: blocks }, () => new PostNormBlock(size, heads));
    this.head = new fx.Dense(size, outputs);
    this.causal = causal;
  }

  /** Word 0 is padding. */
  forward(tokens: Tensor): Tensor {
    const { causal } = this;
    const [batch, steps] = tokens.shape;
    const mask = causal ? undefined : tokens.ne(0).reshape([batch, 1, 1, steps]);
    const embedded = this.words(tokens).add(this.positions(fx.arange(steps)));
    const y = this.blocks.reduce((x, block) => block(x, { mask, causal }), embedded);
    return this.head(causal ? y : y.slice(null, 0));
  }
}

/** Matrix factorisation: the score of a user and an item is the dot product of their vectors. */
export class Recommender extends fx.Layer {
  users: fx.Embedding;
  items: fx.Embedding;

  constructor(users: number, items: number, size: number) {
    super();
    this.users = new fx.Embedding(users, size);
    this.items = new fx.Embedding(items, size);
  }

  /** `[N, 2]` to `[N, 1]`. */
  forward(pairs: Tensor): Tensor {
    return this.users(pairs.slice(null, 0)).mul(this.items(pairs.slice(null, 1))).sum(1, { keepDims: true });
  }
}
