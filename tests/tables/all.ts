import { losses } from "./losses.ts";
import { ops } from "./ops.ts";
import { rules } from "./rules.ts";

/** Each table has a fixture of the same name. */
export const tables = { ops, losses, rules };
