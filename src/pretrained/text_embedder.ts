// The task "feature-extraction".
import type { TextFamily, TokenTensors } from "../models/family.ts";
import type { Layer } from "../nn/layer.ts";
import { Dense } from "../nn/layers/dense.ts";
import { onesLike } from "../tensor/create.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Handover } from "./model.ts";
import type { PretrainedOptions } from "./options.ts";
import type { Origin } from "./origin.ts";
import { POOLINGS } from "./pooling.ts";
import { readSentenceModules, type SentenceModules } from "./sentence_modules.ts";
import { TextModel } from "./text_model.ts";
import { Tokeniser } from "./tokeniser.ts";
import { fillWeights } from "./weights.ts";

/** Gives an embedding `[N, width]` for texts, pooled, cut and normalised as its repository says, or else the mean of their tokens. */
export class TextEmbedder extends TextModel {
  /** The layers after the pooling, by their folders in the repository. @internal */
  finish: Map<string, Layer>;
  /** @internal */
  readonly recipe: Omit<SentenceModules, "finish" | "maxLength">;

  /** @internal */
  constructor(origin: Origin, tokeniser: Tokeniser, { finish, maxLength, ...recipe }: SentenceModules) {
    super(origin, tokeniser);
    this.finish = finish;
    this.recipe = recipe;
    if (maxLength) this.maxLength = Math.min(maxLength, (origin.family as TextFamily).maxLength(origin.config));
  }

  /** @internal */
  protected override prepared(text: string): string {
    const { prompt, lowerCase } = this.recipe;
    return lowerCase ? (prompt + text).toLowerCase() : prompt + text;
  }

  /** @internal */
  summarise(vectors: Tensor, { ids, mask = onesLike(ids) }: TokenTensors): Tensor {
    const { pooling, width } = this.recipe;
    const weights = mask.cast(vectors.dtype).unsqueeze(-1);
    const pooled = concat(pooling.map((name) => POOLINGS[name](vectors, weights)), -1);
    const embeddings = [...this.finish.values()].reduce((x, layer) => layer(x), pooled);
    return width ? embeddings.slice(null, [0, width]) : embeddings;
  }

  /** @internal */
  handover(): Handover {
    const weights = [...this.finish].flatMap(([folder, layer]) => {
      if (!(layer instanceof Dense)) return [];
      return [[`${folder}/model`, { "linear.weight": layer.weight, ...layer.bias && { "linear.bias": layer.bias } }]];
    });
    return { ending: "Model", weights: Object.fromEntries(weights) };
  }
}

export async function loadTextEmbedder(origin: Origin, options: PretrainedOptions): Promise<TextEmbedder> {
  const { files } = origin;
  const model = new TextEmbedder(
    origin,
    await Tokeniser.read(files, options.Tokenizer),
    await readSentenceModules(files),
  );
  await fillWeights(model, options);
  return model;
}
