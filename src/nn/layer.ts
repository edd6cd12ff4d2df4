// The base class of layers, which makes them callable.
import { context, enter } from "../context.ts";
import { fail, InputError } from "../errors.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isWatched, watching } from "../tensor/transaction/fields.ts";
import { transaction } from "../tensor/transaction/journal.ts";
import { explainPrivate } from "../tree/copy.ts";
import { BLANK, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { ACTUAL } from "../tree/redirect.ts";
import { fold } from "../tree/walk.ts";
import { sparingMemory } from "./memory_policy.ts";
import { showCall, showModel } from "./print.ts";

/** The innermost layer that each error passed through. */
const failedLayers = new WeakMap<InputError, Layer>();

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
  const layer = failedLayers.get(error)!;
  const path = layer === model ? undefined : pathTo(model, layer);
  const problem = error.message.replace(`${layer.constructor.name}: `, "");
  return new InputError(`${showCall(layer)}${path ? ` at ${showPath(path)}` : ""}: ${problem}`);
}

/** Where this is true, a layer writes no field, though the layers in it may. Watching would slow a small model. */
export const WRITES_NOTHING: unique symbol = Symbol("writes nothing");

function forward(layer: Layer, args: unknown[]): unknown {
  if (typeof layer.forward !== "function") fail(layer.constructor.name, "a layer needs a method forward(x)");
  return layer.forward(...args as never[]);
}

/** Runs `layer` so that what it writes to its fields lasts, or is undone if the call fails. */
function run(layer: Layer, args: unknown[]): unknown {
  const isCovered = context.layer === "non-retaining" || layer[WRITES_NOTHING] || isWatched(layer);
  return isCovered ? forward(layer, args) : watching(layer, () => forward(layer, args));
}

function call(layer: Layer, args: unknown[]): unknown {
  const isOutermost = context.layer === "none";
  context.recording?.noteFields(layer);
  try {
    if (!isOutermost) return sparingMemory(layer, args, run);
    context.tracer?.models.add(layer);
    return enter({ ...context, layer: "open" }, () => scope(() => transaction(() => run(layer, args))));
  } catch (thrown) {
    const error = explainPrivate(thrown);
    if (!(error instanceof InputError)) throw error;
    if (!failedLayers.has(error)) failedLayers.set(error, layer);
    throw isOutermost ? locate(error, layer) : error;
  }
}

/** Under this key, a layer has the one that runs when it is called. That is boxed, as the layer may be frozen. */
const TARGET = Symbol("target");

interface Targeted {
  readonly [TARGET]: { layer: Layer };
}

function callable(prototype: object): Layer {
  const layer = ((...args: unknown[]) => call(target.layer, args)) as unknown as Layer;
  const target = { layer };
  // A function's own name and length would hide a layer's.
  Reflect.deleteProperty(layer, "name");
  Reflect.deleteProperty(layer, "length");
  Object.defineProperty(layer, TARGET, { value: target, configurable: true });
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
    return (this as unknown as Targeted)[TARGET].layer;
  }

  /** @internal */
  set [ACTUAL](layer: Layer) {
    (this as unknown as Targeted)[TARGET].layer = layer;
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
