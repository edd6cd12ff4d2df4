// The tasks "image-classification" and "image-feature-extraction".
import { describe, fail } from "../errors.ts";
import type { VisionFamily } from "../models/family.ts";
import type { Layer } from "../nn/layer.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { firstTensorIn } from "../tensor/trees.ts";
import { ImageProcessor, PROCESSOR_FILE } from "./image_processor.ts";
import { classifierFor, labelSettings, ownLabels } from "./labels.ts";
import { type Handover, Pretrained } from "./model.ts";
import type { PretrainedOptions } from "./options.ts";
import type { Origin } from "./origin.ts";
import type { Picture } from "./pictures.ts";
import { fillFromSpare, fillWeights } from "./weights.ts";

const ENDING = "ForImageClassification";

const familyOf = ({ family }: Origin) => family as VisionFamily;

/** A pretrained model that takes images. */
export abstract class ImageModel extends Pretrained {
  /** The network, without its head. */
  body: Layer;

  /** @internal */
  constructor(origin: Origin, /** @internal */ readonly processor: ImageProcessor | null) {
    super(origin);
    this.body = familyOf(origin).body(origin.config);
  }

  /** From what the body gives to the result. @internal */
  abstract summarise(features: Tensor): Tensor;

  /** Decoded images of any size, resized, cropped and scaled as the repository says: `[N, 3, H, W]`, on the model's device. */
  prepare(pictures: readonly Picture[]): Tensor {
    const processor = this.processor ?? fail("prepare", `the repository has no ${PROCESSOR_FILE} to say how`);
    return scope(() => uploaded(processor.prepare(pictures), firstTensorIn(this.body)!.backend));
  }

  /** A row for each image of `[N, C, H, W]`, as `prepare` gives them. */
  forward(pixels: Tensor): Tensor {
    if (isTensor(pixels) && pixels.rank === 4) return this.summarise(this.body(pixels));
    return fail(this.constructor.name, `expected [N, C, H, W] from prepare(images), got ${describe(pixels)}`);
  }
}

/** Gives raw scores `[N, labels]` for images. */
export class ImageClassifier extends ImageModel {
  /** From what the body gives to the scores. */
  head: Layer;

  /** @internal */
  constructor(
    origin: Origin,
    processor: ImageProcessor | null,
    /** The classes, in the order of the scores. */ public labels: string[],
  ) {
    super(origin, processor);
    this.head = classifierFor(origin, labels);
  }

  /** @internal */
  summarise(features: Tensor): Tensor {
    return this.head(features);
  }

  /** @internal */
  handover(): Handover {
    return { ending: ENDING, settings: labelSettings(this.labels, this.origin.fresh.size > 0) };
  }
}

/** Gives the pooled output `[N, width]` for images. For a ViT without a pooler, that is the class token's vector. */
export class ImageEmbedder extends ImageModel {
  /** The checkpoint's pooler, if it has one. @internal */
  head: Layer | null = null;

  /** @internal */
  summarise(features: Tensor): Tensor {
    const pooled = familyOf(this.origin).pooled(features);
    return this.head?.(pooled) ?? pooled;
  }

  /** @internal */
  handover(): Handover {
    return { ending: "Model" };
  }
}

async function processorOf(origin: Origin): Promise<ImageProcessor | null> {
  const settings = await origin.files.settings(PROCESSOR_FILE);
  return settings ? new ImageProcessor(settings, familyOf(origin).processor) : null;
}

export async function loadImageClassifier(origin: Origin, options: PretrainedOptions): Promise<ImageClassifier> {
  const { labels } = options;
  const model = new ImageClassifier(
    origin,
    await processorOf(origin),
    labels ? [...labels] : ownLabels(origin, ENDING),
  );
  await fillWeights(model, options);
  return model;
}

export async function loadImageEmbedder(origin: Origin, options: PretrainedOptions): Promise<ImageEmbedder> {
  const model = new ImageEmbedder(origin, await processorOf(origin));
  await fillWeights(model, options);
  if (origin.spare.has("pooler.dense.weight")) model.head = familyOf(origin).pooler?.(origin.config) ?? null;
  fillFromSpare(model);
  return model;
}
