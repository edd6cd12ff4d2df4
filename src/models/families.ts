import { bert } from "./bert.ts";
import { distilbert } from "./distilbert.ts";
import type { Family } from "./family.ts";
import { mpnet } from "./mpnet.ts";
import { roberta, xlmRoberta } from "./roberta.ts";

/** By the `model_type` of config.json. */
export const FAMILIES: Readonly<Record<string, Family>> = {
  "bert": bert,
  "distilbert": distilbert,
  "mpnet": mpnet,
  "roberta": roberta,
  "xlm-roberta": xlmRoberta,
};
