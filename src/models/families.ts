import { bert } from "./bert.ts";
import { dinov2 } from "./dinov2.ts";
import { distilbert } from "./distilbert.ts";
import type { Family } from "./family.ts";
import { gpt2 } from "./gpt2.ts";
import { llama } from "./llama.ts";
import { mpnet } from "./mpnet.ts";
import { qwen2, qwen3 } from "./qwen.ts";
import { resnet } from "./resnet.ts";
import { roberta, xlmRoberta } from "./roberta.ts";
import { vit } from "./vit.ts";

/** By the `model_type` of config.json. */
export const FAMILIES: Readonly<Record<string, Family>> = {
  "bert": bert,
  "dinov2": dinov2,
  "distilbert": distilbert,
  "gpt2": gpt2,
  "llama": llama,
  "mpnet": mpnet,
  "qwen2": qwen2,
  "qwen3": qwen3,
  "resnet": resnet,
  "roberta": roberta,
  "vit": vit,
  "xlm-roberta": xlmRoberta,
};
