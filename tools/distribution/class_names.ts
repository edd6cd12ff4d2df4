// Messages and printed models use the names of classes, which bundlers and minifiers change.
import { readFileSync } from "node:fs";
import { sourceFiles } from "./common.ts";

const DECLARED = new Set(
  sourceFiles().flatMap((path) => readFileSync(path, "utf8").match(/(?<=^(export )?(abstract )?class )\w+/gm) ?? []),
);

/** esbuild adds a number to the second of two classes with one name. */
const nameInSource = (variable: string) => DECLARED.has(variable) ? variable : variable.replace(/\d+$/, "");

/**
 * Has each class in esbuild's unminified output state its own name. A getter has no side effect, so unused classes
 * are still dropped. esbuild's keepNames would keep them all, and name every closure too, at a cost per call.
 */
export function withClassNames(code: string): string {
  return code.replace(
    /^var (\w+) = class\b.*\{$/gm,
    (opening, variable) => `${opening}\n  static get name() { return "${nameInSource(variable)}"; }`,
  );
}
