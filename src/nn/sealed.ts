// Tells the parts of a model that can keep no tensor, so that what passes between them may be freed at once.

import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isClosure } from "../tree/closures.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";

/** Below this many elements, freeing a tensor early saves less than it costs to find out whether that is safe. */
const LARGE = 1 << 16;

const builtIn = new WeakSet<object>();

/** Declares that these classes, though not their subclasses, hand tensors only to the functions in their fields. */
export function markSealed(...classes: object[]): void {
  for (const type of classes) builtIn.add(type);
}

export function isLarge(x: unknown): x is Tensor {
  return isTensor(x) && x.size >= LARGE;
}

/** Whether a call of `part` runs only built-in layers, and functions that reach nothing but their arguments. */
export function isSealed(part: unknown): boolean {
  if (!isNode(part)) return !isClosure(part);
  if (typeof part === "function" && (!builtIn.has(part.constructor) || Object.hasOwn(part, "forward"))) return false;
  return keysOf(part).every((key) => isSealed(childOf(part, key)));
}
