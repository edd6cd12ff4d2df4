import { activations } from "./activations.ts";
import { layers } from "./layers.ts";
import { losses } from "./losses.ts";
import { ops } from "./ops.ts";
import { rules } from "./rules.ts";
import { toolkit } from "./toolkit.ts";

/** Each table has a fixture of the same name. */
export const tables = { ops, activations, layers, losses, rules, toolkit };
