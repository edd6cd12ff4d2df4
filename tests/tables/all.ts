import { losses } from "./losses.ts";
import { ops } from "./ops.ts";

/** Each table has a fixture of the same name. */
export const tables = { ops, losses };
