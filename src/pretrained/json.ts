// Rewriting JSON for Python, to which 1.0 and 1 are of different types.
import type { Settings } from "../models/config.ts";

/** A string, to pass over, or a number with a point or an exponent. */
const STRING_OR_FLOAT = /"(?:[^"\\]|\\.)*"|(-?\d+[.eE][\d.eE+-]+)/g;
/** While the text is rewritten, such a number is a string that starts with a null character. */
const WRAPPED = /"\\u0000(-?\d[\d.eE+-]+)"/g;

/** `text`, which holds an object, with these `changes`. Its other numbers stay as they were written. */
export function amendedJson(text: string, changes: Settings): string {
  const original = JSON.parse(text.replace(STRING_OR_FLOAT, (whole, float) => float ? `"\\u0000${float}"` : whole));
  return JSON.stringify({ ...original, ...changes }, null, 2).replace(WRAPPED, "$1") + "\n";
}
