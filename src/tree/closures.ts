// Tells the functions that may hold a part of a model from those that cannot.
import { isNode } from "./node.ts";

export type AnyFunction = (...args: unknown[]) => unknown;

const verdicts = new WeakMap<object, boolean>();
const HARMLESS_WORDS = ["function", "return", "const", "let", "if", "else", "true", "false", "null", "Math"];

/** Declares that `fn` uses no tensor but its arguments. */
export function selfContained<F extends object>(fn: F): F {
  verdicts.set(fn, false);
  return fn;
}

/** Whether the source of `fn` has a name that is not its own parameter. A doubt counts as yes, which is always safe. */
function hasFreeNames(fn: AnyFunction): boolean {
  const source = Function.prototype.toString.call(fn);
  if (/^class\b/.test(source)) return false;
  // Bound functions and proxies hide their source too, but only a built-in shows its own name.
  if (source.includes("[native code]")) return fn.name === "" || !source.startsWith(`function ${fn.name}(`);
  const [head] = /^[\p{ID_Continue}$\s,()[\]]*(?==>|\{)/u.exec(source) ?? [""];
  const namesIn = (text: string) =>
    text.match(/(?<![\p{ID_Continue}$]|[^.]\.)[\p{ID_Start}_$][\p{ID_Continue}$]*/gu) ?? [];
  const own = new Set([...HARMLESS_WORDS, ...namesIn(head)]);
  return namesIn(source).some((name) => !own.has(name));
}

/** Whether `value` is a function, other than a layer, that may reach tensors which it was not given. */
export function isClosure(value: unknown): value is AnyFunction {
  if (typeof value !== "function" || isNode(value)) return false;
  let verdict = verdicts.get(value);
  if (verdict === undefined) verdicts.set(value, verdict = hasFreeNames(value as AnyFunction));
  return verdict;
}
