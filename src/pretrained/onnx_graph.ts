// A pretrained model as a function to export, with the inputs and outputs that transformers.js feeds and reads.
import { sizeOf } from "../backend/view.ts";
import type { DecoderFamily, TokenTensors } from "../models/family.ts";
import { KvCache } from "../nn/layers/kv_cache.ts";
import { arange, tensor } from "../tensor/create.ts";
import { keep } from "../tensor/handle.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { TextGenerator } from "./generation/generator.ts";
import { ImageClassifier, ImageModel } from "./image_models.ts";
import type { Pretrained } from "./model.ts";
import { TextClassifier } from "./text_classifier.ts";
import type { TextModel } from "./text_model.ts";

/** An example of an input, and a name for each of its free axes. */
type Input = readonly [example: Tensor, axes: (string | null)[]];

export interface Graph {
  readonly inputs: Readonly<Record<string, Input>>;
  readonly run: (...inputs: Tensor[]) => Record<string, Tensor>;
}

/** transformers.js makes the first, empty cache by this name: it takes any other free axis to be 0. */
const BATCH = "batch_size";
const LENGTH = "sequence_length";
const PAST = "past_sequence_length";
const PARTS = ["key", "value"];

/** Examples vary, so that the exporter's check of the graph can fail. */
const waves = (shape: number[]) => arange(sizeOf(shape)).sin().reshape(shape);
const integers = (...rows: number[][]) => tensor(rows, { dtype: "int32" });
const exampleIds = (): Input => [integers([0, 3, 2], [3, 2, 1]), [BATCH, LENGTH]];

/** A cache that enters and leaves a graph, as keys and values `[N, heads, T, size]`. */
class PassingCache extends KvCache {
  constructor(public held: Tensor[]) {
    super();
  }

  override get length(): number {
    return this.held[0].shape[2];
  }

  override extend<Result>(pair: readonly Tensor[], use: (all: readonly Tensor[]) => Result): Result {
    const [count, heads, , size] = this.held[0].shape;
    const byHead = (x: Tensor) => x.reshape([count, -1, heads, size]).swapAxes(1, 2);
    this.held = keep(pair.map((x, i) => concat([this.held[i], byHead(x)], 2)));
    return use(this.held.map((x) => x.swapAxes(1, 2).reshape([count, -1, heads * size])));
  }
}

function generatorGraph({ origin: { family, config }, decoder, head }: TextGenerator): Graph {
  const [heads, size] = (family as DecoderFamily).keyHeads(config);
  const named = <Value>(prefix: string, valueAt: (block: number, part: number) => Value) =>
    Object.fromEntries(
      decoder.blocks.flatMap((_, block) => PARTS.map((name, i) => [`${prefix}.${block}.${name}`, valueAt(block, i)])),
    );
  return {
    inputs: {
      input_ids: exampleIds(),
      // Positions follow from the mask, so there are no position_ids.
      attention_mask: [integers([1, 1, 1, 1, 1], [0, 1, 1, 1, 1]), [BATCH, `${PAST} + ${LENGTH}`]],
      ...named("past_key_values", (): Input => [waves([2, heads, 2, size]), [BATCH, null, PAST, null]]),
    },
    run(ids, mask, ...past) {
      const caches = decoder.blocks.map((_, block) => new PassingCache(past.slice(2 * block, 2 * block + 2)));
      const logits = head(decoder({ ids, mask: mask.ne(0) }, caches));
      return { logits, ...named("present", (block, part) => caches[block].held[part]) };
    },
  };
}

function textGraph(model: TextModel): Graph {
  const { config } = model.origin;
  const hasTypes = config.has("type_vocab_size") && config.count("type_vocab_size", 0) > 1;
  return {
    inputs: {
      input_ids: exampleIds(),
      attention_mask: [integers([1, 1, 1], [1, 1, 0]), [BATCH, LENGTH]],
      ...hasTypes && { token_type_ids: [integers([0, 0, 1], [0, 1, 0]), [BATCH, LENGTH]] },
    },
    run(ids, mask, types): Record<string, Tensor> {
      const tokens: TokenTensors = { ids, mask: mask.ne(0), types };
      const vectors = model.body(tokens);
      const summary = model.summarise(vectors, tokens);
      if (model instanceof TextClassifier) return { logits: summary };
      return { last_hidden_state: vectors, sentence_embedding: summary };
    },
  };
}

function imageGraph(model: ImageModel): Graph {
  const { config } = model.origin;
  const hasPatches = config.has("patch_size");
  const side = hasPatches ? config.count("image_size") : 64;
  const blank = { data: new Uint8Array(3 * side * side), width: side, height: side };
  // A table of positions is for one grid of patches, so such a model takes only the size that its processor gives.
  const sides = hasPatches && model.processor ? model.prepare([blank]).shape.slice(2) : [side, side];
  const axes = hasPatches ? [null, null] : ["height", "width"];
  return {
    inputs: { pixel_values: [waves([2, config.count("num_channels"), ...sides]), [BATCH, null, ...axes]] },
    run(pixels): Record<string, Tensor> {
      const features = model.body(pixels);
      const summary = model.summarise(features);
      if (model instanceof ImageClassifier) return { logits: summary };
      return { ...hasPatches && { last_hidden_state: features }, pooler_output: summary };
    },
  };
}

export function graphOf(model: Pretrained): Graph {
  if (model instanceof TextGenerator) return generatorGraph(model);
  return model instanceof ImageModel ? imageGraph(model) : textGraph(model as TextModel);
}
