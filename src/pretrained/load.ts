// Pretrained models by name.
import { checkChoice, checkFunction, checkOptions } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import { HUB_OPTIONS, withRepository } from "../hub/open.ts";
import type { Family } from "../models/family.ts";
import { loadTextGenerator, type TextGenerator } from "./generation/generator.ts";
import { type ImageClassifier, type ImageEmbedder, loadImageClassifier, loadImageEmbedder } from "./image_models.ts";
import { checkLabels } from "./labels.ts";
import type { PretrainedOptions } from "./options.ts";
import { Origin } from "./origin.ts";
import { checkBits, compacted } from "./quantise.ts";
import { loadTextClassifier, type TextClassifier } from "./text_classifier.ts";
import { loadTextEmbedder, type TextEmbedder } from "./text_embedder.ts";

/** The model that each task gives. */
export interface PretrainedTasks {
  /** Images to scores. */
  "image-classification": ImageClassifier;
  /** Images to embeddings. */
  "image-feature-extraction": ImageEmbedder;
  /** Texts to embeddings. */
  "feature-extraction": TextEmbedder;
  /** Texts, or pairs of them, to scores. */
  "text-classification": TextClassifier;
  /** Texts or chats to what follows them. */
  "text-generation": TextGenerator;
}

interface Task<Model> {
  readonly kinds: readonly Family["kind"][];
  readonly options: readonly (keyof PretrainedOptions)[];
  load(origin: Origin, options: PretrainedOptions): Promise<Model>;
}

const TASKS: { [Name in keyof PretrainedTasks]: Task<PretrainedTasks[Name]> } = {
  "feature-extraction": { kinds: ["encoder", "decoder"], options: ["Tokenizer"], load: loadTextEmbedder },
  "text-classification": { kinds: ["encoder", "decoder"], options: ["Tokenizer", "labels"], load: loadTextClassifier },
  "text-generation": { kinds: ["decoder"], options: ["Tokenizer", "Template"], load: loadTextGenerator },
  "image-classification": { kinds: ["vision"], options: ["labels"], load: loadImageClassifier },
  "image-feature-extraction": { kinds: ["vision"], options: [], load: loadImageEmbedder },
};

const OPERATION = "loadPretrained";

function checkKind(task: keyof PretrainedTasks, { kind, architecture }: Family): void {
  if (TASKS[task].kinds.includes(kind)) return;
  const tasks = Object.entries(TASKS).filter(([, { kinds }]) => kinds.includes(kind)).map(([name]) => name);
  refuse(`it is a ${architecture}, which is for ${tasks.join(" or ")}, and not ${task}`);
}

/**
 * A model for `task`, from a name on the Hugging Face hub, a folder or a URL. It is a layer on the CPU, in float32 unless
 * you give `bits`, and trains like any other. Downloads go to the cache that Python uses, so a second call needs no network.
 *
 * ```ts no-run
 * import { Tokenizer } from "@huggingface/tokenizers";
 * import { loadPretrained } from "./mod.ts";
 *
 * const embed = await loadPretrained("feature-extraction", "sentence-transformers/all-MiniLM-L6-v2", { Tokenizer });
 * embed(["A gripping read", "Dull"]); // [2, 384]
 * ```
 */
export async function loadPretrained<Name extends keyof PretrainedTasks>(
  task: Name,
  source: string | URL,
  options: PretrainedOptions = {},
): Promise<PretrainedTasks[Name]> {
  checkChoice(OPERATION, "the task, which comes first,", task as string, Object.keys(TASKS));
  const { Tokenizer, labels, bits } = checkOptions(OPERATION, options, [
    ...TASKS[task].options,
    "bits",
    ...HUB_OPTIONS,
  ]);
  if (bits !== undefined) checkBits(OPERATION, bits);
  if (Tokenizer !== undefined) checkFunction(OPERATION, "Tokenizer", Tokenizer);
  if (labels !== undefined) checkLabels(labels);
  return await withRepository(OPERATION, source, options, "config.json", async (repository) => {
    const origin = await Origin.read(repository);
    checkKind(task, origin.family);
    const model = await TASKS[task].load(origin, options);
    // A few small layers come from other files.
    return bits ? compacted(model, bits) : model;
  });
}
