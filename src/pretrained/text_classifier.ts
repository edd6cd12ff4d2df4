// The task "text-classification".
import type { TokenTensors } from "../models/family.ts";
import type { Layer } from "../nn/layer.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { classifierFor, labelSettings, ownLabels } from "./labels.ts";
import type { Handover } from "./model.ts";
import type { PretrainedOptions } from "./options.ts";
import type { Origin } from "./origin.ts";
import { TextModel } from "./text_model.ts";
import { Tokeniser } from "./tokeniser.ts";
import { fillWeights } from "./weights.ts";

const ENDING = "ForSequenceClassification";

/** Gives raw scores `[N, labels]` for texts or pairs. A reranker has one label, and its score says how well a pair fits. */
export class TextClassifier extends TextModel {
  /** From the body's vectors to the scores. */
  head: Layer;

  /** @internal */
  constructor(
    origin: Origin,
    tokeniser: Tokeniser,
    /** The classes, in the order of the scores. */ public labels: string[],
  ) {
    super(origin, tokeniser);
    this.head = classifierFor(origin, labels);
  }

  /** @internal */
  summarise(vectors: Tensor, tokens: TokenTensors): Tensor {
    return this.head(vectors, tokens);
  }

  /** @internal */
  handover(): Handover {
    return { ending: ENDING, settings: labelSettings(this.labels, this.origin.fresh.size > 0) };
  }
}

export async function loadTextClassifier(
  origin: Origin,
  options: PretrainedOptions,
): Promise<TextClassifier> {
  const { Tokenizer, labels } = options;
  const classes = labels ? [...labels] : ownLabels(origin, ENDING);
  const model = new TextClassifier(origin, await Tokeniser.read(origin.files, Tokenizer), classes);
  await fillWeights(model, options);
  return model;
}
