// What a family of models tells the loader: how to build its layers, and what a checkpoint calls them.
import type { Layer } from "../nn/layer.ts";
import type { Embedding } from "../nn/layers/embedding.ts";
import type { KvCache } from "../nn/layers/kv_cache.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Config, Settings } from "./config.ts";

/**
 * From the path of a layer, or of a lone tensor, to its name in a checkpoint. A path starts with `body` or `head`, and `#`
 * stands for an index on both sides. Of several names, the first is the one in files, and the last that of the module in
 * transformers, which adapters use.
 */
export type Names = Readonly<Record<string, string | readonly string[]>>;

/** `names`, below a `path` and a `module`. */
export function within(path: string, module: string, names: Names): Names {
  const below = (name: string) => `${module}.${name}`;
  const entries = Object.entries(names).map(([key, name]) => [`${path}.${key}`, [name].flat().map(below)]);
  return Object.fromEntries(entries);
}

/**
 * A batch of token ids, as tensors `[N, T]`.
 * @internal
 */
export interface TokenTensors {
  readonly ids: Tensor;
  /** Booleans, false at padding. Absent if there is none. */
  readonly mask?: Tensor;
  /** Which text of a pair each token is from. Absent if all are from the first. */
  readonly types?: Tensor;
}

/** From tokens to a vector for each, `[N, T, width]`. */
export interface TextBody extends Layer {
  forward(tokens: TokenTensors): Tensor;
}

/** A body in which each token sees only those before it. */
export interface DecoderBody extends Layer {
  words: Embedding;
  blocks: Layer[];
  /** With a cache for each block, `ids` are the next tokens, and `mask` covers the earlier ones too. */
  forward(tokens: TokenTensors, caches?: readonly KvCache[]): Tensor;
}

interface Common {
  /** How its classes' names begin in transformers, such as "Bert". */
  readonly architecture: string;
  /** How the body's names begin in a checkpoint that has a head. One without a head leaves it out. */
  readonly prefix: string;
  /** For the settings that config.json leaves out. */
  readonly defaults: Settings;
  /** Settings that change the result, with the only value that is implemented. */
  readonly fixed: Settings;
  readonly names: Names;
  /** Tensors that a checkpoint may have and no task needs, by their names without the prefix. */
  readonly ignored?: RegExp;
  /** The weights that are stored as `[in, out]`. */
  readonly transposed?: RegExp;
  /** Changes to config.json when it is saved, for settings that readers look for in different forms. */
  restated?(config: Config): Settings;
  /** From what the body gives, and for text the tokens too, to `[N, classes]`. Its last layer is its field `output`. */
  classifier?(config: Config, classes: number): Layer;
}

export interface EncoderFamily extends Common {
  readonly kind: "encoder";
  body(config: Config): TextBody;
  /** The most tokens that it takes. */
  maxLength(config: Config): number;
}

export interface DecoderFamily extends Omit<EncoderFamily, "kind"> {
  readonly kind: "decoder";
  /** How the name of its class that generates ends in transformers. */
  readonly generatorEnding: string;
  body(config: Config): DecoderBody;
  /** How many heads a block's keys and values have, and the size of each. */
  keyHeads(config: Config): [count: number, size: number];
}

export type TextFamily = EncoderFamily | DecoderFamily;

export interface VisionFamily extends Common {
  readonly kind: "vision";
  /** How its class of image processor begins, for a repository that does not say. */
  readonly processor: string;
  /** From pixels `[N, C, H, W]` to what the classifier and `pooled` take. */
  body(config: Config): Layer;
  /** One vector for each image. */
  pooled(features: Tensor): Tensor;
  /** A layer after that, which only some checkpoints have. Its path is `head`. */
  pooler?(config: Config): Layer;
}

export type Family = TextFamily | VisionFamily;
