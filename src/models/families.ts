import { bert } from "./bert.ts";
import { dinov2 } from "./dinov2.ts";
import { distilbert } from "./distilbert.ts";
import type { Family } from "./family.ts";
import { mpnet } from "./mpnet.ts";
import { resnet } from "./resnet.ts";
import { roberta, xlmRoberta } from "./roberta.ts";
import { vit } from "./vit.ts";

/** By the `model_type` of config.json. */
export const FAMILIES: Readonly<Record<string, Family>> = {
  "bert": bert,
  "dinov2": dinov2,
  "distilbert": distilbert,
  "mpnet": mpnet,
  "resnet": resnet,
  "roberta": roberta,
  "vit": vit,
  "xlm-roberta": xlmRoberta,
};
