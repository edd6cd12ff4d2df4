// The base class of layers, which makes them callable.
import { InputError } from "../errors.ts";
import { Handle, scope } from "../tensor/handle.ts";
import { isDifferentiating } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isWatched, watching } from "../tensor/transaction/fields.ts";
import { transaction } from "../tensor/transaction/journal.ts";
import { explainPrivate } from "../tree/copy.ts";
import { BLANK, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { ACTUAL } from "../tree/redirect.ts";
import { fold } from "../tree/walk.ts";
import { showCall, showModel } from "./print.ts";
import { isLarge, isSealed } from "./sealed.ts";

let depth = 0;
/** The innermost layer that each error passed through. */
const culprits = new WeakMap<InputError, Layer>();

function pathTo(model: Layer, layer: Layer): KeyPath | undefined {
  const paths: KeyPath[] = [];
  const node = (candidate: object, _keys: unknown, _children: unknown, path: KeyPath) =>
    void (candidate === layer && paths.push([...path]));
  try {
    fold(model, { leaf() {}, node });
  } catch { /* The error in hand matters more than a fault in the tree. */ }
  return paths[0];
}

function locate(error: InputError, model: Layer): InputError {
  const layer = culprits.get(error)!;
  const path = layer === model ? undefined : pathTo(model, layer);
  const problem = error.message.replace(`${layer.constructor.name}: `, "");
  return new InputError(`${showCall(layer)}${path ? ` at ${showPath(path)}` : ""}: ${problem}`);
}

/** Where this is true, a layer writes no field, though the layers in it may. Watching would slow a small model. */
export const WRITES_NOTHING: unique symbol = Symbol("writes nothing");

function run(layer: Layer, args: unknown[], outermost: boolean): unknown {
  const forward = () => layer.forward(...args as never[]);
  if (!layer[WRITES_NOTHING] && !isWatched(layer)) return watching(layer, forward);
  return outermost ? transaction(forward) : forward();
}

/** Whether the call in hand is of a sealed layer. Those write no field, and nothing else can see what they make. */
let isWithinSealed = false;

function runSealed(layer: Layer, args: unknown[]): unknown {
  const outer = isWithinSealed;
  isWithinSealed = true;
  try {
    return scope(() => layer.forward(...args as never[]));
  } finally {
    isWithinSealed = outer;
  }
}

function runNested(layer: Layer, args: unknown[]): unknown {
  if (!isLarge(args[0])) return isWithinSealed ? layer.forward(...args as never[]) : run(layer, args, false);
  if (!isDifferentiating()) Handle.spill(args);
  return isWithinSealed || isSealed(layer) ? runSealed(layer, args) : run(layer, args, false);
}

function call(layer: Layer, args: unknown[]): unknown {
  const outermost = depth++ === 0;
  try {
    return outermost ? scope(() => run(layer, args, true)) : runNested(layer, args);
  } catch (thrown) {
    const error = explainPrivate(thrown);
    if (!(error instanceof InputError)) throw error;
    if (!culprits.has(error)) culprits.set(error, layer);
    throw outermost ? locate(error, layer) : error;
  } finally {
    depth--;
  }
}

/** The layers that stand for others just now. */
const redirected = new Map<Layer, Layer>();

function callable(prototype: object): Layer {
  const layer = ((...args: unknown[]) => call(redirected.size > 0 ? layer[ACTUAL] : layer, args)) as unknown as Layer;
  // A function's own name and length would hide a layer's.
  Reflect.deleteProperty(layer, "name");
  Reflect.deleteProperty(layer, "length");
  return Object.setPrototypeOf(layer, prototype);
}

/**
 * Any arguments, for a layer of which no more is known than that it is one.
 * @internal
 */
export type LooseArguments<Forward> = unknown extends ReturnType<Extract<Forward, (...args: never[]) => unknown>>
  ? Forward extends (...args: infer Args) => unknown ? Args[0] extends never ? unknown[] : never : never
  : never;

/** A layer is called like a function, with the arguments of its `forward`. */
export interface Layer {
  /** One that is typed only as a `Layer` takes anything, and is taken to give a tensor. */
  <Args extends LooseArguments<this["forward"]>>(...args: Args): Tensor;
  /** Runs `forward`. The outermost call releases every tensor made inside it, but for its result and its fields. */
  (...args: Parameters<this["forward"]>): ReturnType<this["forward"]>;
}

/**
 * Extend this and write `forward`. The layer's fields are its parameters: it trains, moves, saves and prints
 * with no registration. To train only some fields, add a method `trainable()` that returns their names.
 *
 * ```ts
 * class Affine extends Layer {
 *   constructor(public W: Tensor, public b: Tensor) {
 *     super();
 *   }
 *   forward(x: Tensor): Tensor {
 *     return x.matmul(this.W.T).add(this.b);
 *   }
 * }
 * new Affine(randn([2, 3]), zeros([2]))(randn([5, 3]));
 * ```
 */
export abstract class Layer {
  /** Makes the instance a function. */
  constructor() {
    return callable(new.target.prototype);
  }

  /** What the layer computes. Call the layer itself, not this. */
  abstract forward(...args: never[]): unknown;

  /** The arguments to print between the brackets after the class name. The default is a record of the fields. */
  printedArguments(): unknown[] {
    return Object.keys(this).length > 0 && isNode(this) ? [{ ...this }] : [];
  }

  /** The model as a tree of constructor calls, with its parameter counts. */
  toString(): string {
    return showModel(this);
  }

  /** What `console.log` shows. */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return showModel(this);
  }

  /** @internal */
  get [WRITES_NOTHING](): boolean {
    return false;
  }

  /** @internal */
  get [ACTUAL](): Layer {
    return redirected.get(this) ?? this;
  }

  /** @internal */
  set [ACTUAL](layer: Layer) {
    if (layer === this) redirected.delete(this);
    else redirected.set(this, layer);
  }

  /** @internal */
  [BLANK](): Layer {
    return callable(Object.getPrototypeOf(this));
  }
}

// Layers have `call`, `apply` and `bind` like any function, and fields may still be called name or length.
Object.setPrototypeOf(
  Layer.prototype,
  Object.create(Function.prototype, { name: { writable: true }, length: { writable: true } }),
);
