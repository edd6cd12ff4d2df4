// The memory policy of a layer's call. The outermost call releases what it made when it ends, and large tensors should
// not wait so long. Between non-retaining parts, which can keep no tensor, they are freed at once. Elsewhere they leave
// the heap for the garbage collector, which is safe but costs a copy. So to miss such a part costs only memory.
import type { Storage } from "../backend/contract.ts";
import { context, enter } from "../context.ts";
import { dispose, type Handle, isTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type AnyFunction, isClosure } from "../tree/closures.ts";
import { originalOf } from "../tree/copy.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";
import { fold } from "../tree/walk.ts";

/** Below this many elements, freeing a tensor early saves less than it costs to find out whether that is safe. */
const LARGE = 1 << 16;
/** Tensors of at least the first size are spilled once a scope holds the second in them, in bytes. */
const SPILLED_BYTES = 4 << 20;
const SPILLING_BYTES = 64 << 20;

const builtIn = new WeakSet<object>();

/** Declares that these classes, though not their subclasses, hand tensors only to the functions in their fields. */
export function markNonRetaining(...classes: object[]): void {
  for (const type of classes) builtIn.add(type);
}

/** The same for the class of every layer in `model`. */
export function markAllNonRetaining(model: unknown): void {
  fold<void>(model, { leaf() {}, node: (node) => void (typeof node === "function" && builtIn.add(node.constructor)) });
}

function isLarge(x: unknown): x is Tensor {
  return isTensor(x) && x.size >= LARGE;
}

/** An arrow function of names, numbers, members and calls. It cannot assign, nor make a string, an object or a function. */
const PLAIN_ARROW = /^\(?([\w$, [\]]*)\)?\s*=>([\w$\s.,()[\]-]*)$/;
/** A name that is not a member. */
const VARIABLE = /(?<![\w$]|[^.]\.)[a-z_$][\w$]*/gi;

/** Whether `fn` is such an arrow, and names only its own parameters, as `(y, x) => y.add(x)` does. */
function onlyCallsItsArguments(fn: AnyFunction): boolean {
  const [, parameters, body] = PLAIN_ARROW.exec(Function.prototype.toString.call(originalOf(fn))) ?? [];
  const own: string[] = parameters?.match(VARIABLE) ?? [];
  return body?.match(VARIABLE)?.every((name) => own.includes(name)) ?? false;
}

export function isNonRetaining(part: unknown): boolean {
  if (!isNode(part)) return !isClosure(part) || onlyCallsItsArguments(part);
  if (typeof part === "function" && (!builtIn.has(part.constructor) || Object.hasOwn(part, "forward"))) return false;
  return keysOf(part).every((key) => isNonRetaining(childOf(part, key)));
}

/** If the innermost scope holds much in huge tensors, leaves all but those `inUse` to the garbage collector. */
function spill(inUse: readonly unknown[]): void {
  const tensors = context.scope!;
  const holders = new Map<Storage, Handle[]>();
  for (const x of tensors.filter((x) => x.scoped && !inUse.includes(x))) {
    const { storage } = x.view;
    if ((storage.resident ?? 0) >= SPILLED_BYTES) holders.set(storage, [...holders.get(storage) ?? [], x]);
  }
  const idle = [...holders].filter(([storage, handles]) => handles.length === storage.owners);
  if (idle.reduce((total, [storage]) => total + storage.resident!, 0) < SPILLING_BYTES) return;
  for (const [storage, handles] of idle) {
    for (const x of handles) {
      x.abandon();
      tensors.splice(tensors.indexOf(x), 1);
    }
    storage.evict!();
  }
}

/** Gives `run(layer, args)`, for a layer that another has called. */
export function sparingMemory<L>(layer: L, args: unknown[], run: (layer: L, args: unknown[]) => unknown): unknown {
  if (!isLarge(args[0])) return run(layer, args);
  if (!context.training) spill(args);
  if (context.layer !== "non-retaining" && !isNonRetaining(layer)) return run(layer, args);
  return scope(() => enter({ ...context, layer: "non-retaining" }, () => run(layer, args)));
}

/** Passes `input` through each of `steps` in turn. */
export function pipe(input: unknown, steps: readonly AnyFunction[]): unknown {
  let x = input;
  // Whether a non-retaining step made x, so that nothing else has it.
  let isPrivate = false;
  for (const step of steps) {
    const y = step(x);
    const keepsNothing: boolean = (isPrivate || isLarge(y)) && isTensor(x) && isTensor(y) && isNonRetaining(step);
    if (isPrivate && keepsNothing && y !== x) dispose(x);
    isPrivate = keepsNothing && (isPrivate || y !== x);
    x = y;
  }
  return x;
}
