// Tells the functions that may hold a part of a model from those that are known not to.
import { isNode } from "./node.ts";

export type AnyFunction = (...args: unknown[]) => unknown;

const declared = new WeakSet<object>();

/** Declares that `fn` uses no tensor but its arguments. */
export function selfContained<F extends object>(fn: F): F {
  declared.add(fn);
  return fn;
}

/** A class cannot be called, and is the only kind of function whose prototype is fixed. */
function isClass(fn: object): boolean {
  return Object.getOwnPropertyDescriptor(fn, "prototype")?.writable === false;
}

function isOfMath(fn: { name: string }): boolean {
  return Reflect.get(Math, fn.name) === fn;
}

/** Whether `value` is a function, other than a layer, that may reach tensors which it was not given. */
export function isClosure(value: unknown): value is AnyFunction {
  return typeof value === "function" && !declared.has(value) && !isNode(value) && !isClass(value) && !isOfMath(value);
}
