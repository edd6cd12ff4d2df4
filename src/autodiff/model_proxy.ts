// The model, as a function that is being differentiated sees it.
//
// The function gets a proxy, through which each parameter reads as its tracer: a tensor that the tape follows. A call
// through the proxy runs on the model itself, with its closures and private fields, while the parameters stand for
// their tracers. So what is reached through the proxy is a variable, and the same model reached otherwise is not.
import { builtInClassOf, isA } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type AnyFunction, isClosure } from "../tree/closures.ts";
import { BLANK, childOf, classCopy, isNode, keysOf } from "../tree/node.ts";
import { actualsOf, PROXY_TARGET, type Redirectable, redirecting } from "../tree/redirect.ts";
import { forEachReachable } from "../tree/walk.ts";

function isObject(value: unknown): value is object {
  return value !== null && (typeof value === "object" || typeof value === "function");
}

function runsCode(value: unknown): boolean {
  if (typeof value === "function") return isNode(value) || isClosure(value);
  return typeof (value as Iterator<unknown>).next === "function" && /Iterator|Generator/.test(builtInClassOf(value));
}

export class ModelProxy {
  #parameters: readonly Tensor[];
  #tracers: readonly Tensor[];
  /** What each parameter stood for before the proxy was made. */
  readonly #constants: Redirectable[];
  /** What the function sees in place of each object, and the way back. */
  readonly #seen = new Map<object, object>();
  readonly #originals = new Map<unknown, object>();

  /** `parts` tells the nodes of the model. */
  constructor(parameters: readonly Tensor[], tracers: readonly Tensor[], readonly parts: Pick<Set<object>, "has">) {
    this.#parameters = parameters;
    this.#tracers = tracers;
    this.#constants = actualsOf(parameters);
    parameters.forEach((x, i) => this.#seen.set(x, tracers[i]));
  }

  /** Calls `fn` with the parameters standing for their tracers. */
  withTracers<T>(fn: () => T): T {
    return redirecting(this.#parameters, actualsOf(this.#tracers), fn);
  }

  /** A proxy that outlives the function then gives the model as it is. */
  end(): void {
    this.#seen.clear();
    this.#parameters = this.#tracers = [];
  }

  /** A part of the model, or something that it returned, as the function sees it. */
  outward(value: unknown): unknown {
    if (!isObject(value)) return value;
    const seen = this.#seen.get(value);
    if (seen || isTensor(value) || this.#originals.has(value)) return seen ?? value;
    if (runsCode(value) || this.#leadsToParameters(value)) return this.#proxyFor(value);
    if (this.parts.has(value)) this.#seen.set(value, value);
    return value;
  }

  #leadsToParameters(value: object): boolean {
    let leads = false;
    forEachReachable(value, (part) => {
      leads ||= isTensor(part) ? this.#seen.has(part) : runsCode(part);
      return leads || isTensor(part);
    });
    return leads;
  }

  /** An argument as the model sees it. What the function got from elsewhere stays a constant. */
  #inward(value: unknown): unknown {
    if (!isObject(value)) return value;
    if (isTensor(value)) return this.#seen.has(value) ? value.alias() : value;
    const original = this.#originals.get(value);
    if (original || typeof value !== "function" || !(this.parts.has(value) || isClosure(value))) {
      return original ?? value;
    }
    const apply = (callback: AnyFunction, self: unknown, args: unknown[]) => {
      const call = () => Reflect.apply(callback, self, args.map((arg) => this.outward(arg)));
      return this.#original(redirecting(this.#parameters, this.#constants, call));
    };
    return new Proxy(value as AnyFunction, { apply });
  }

  #original(value: unknown): unknown {
    return this.#originals.get(value) ?? value;
  }

  #read(original: object, key: PropertyKey): unknown {
    if (key === PROXY_TARGET) return original;
    if (key === "constructor" || key === "prototype" || key === BLANK) return Reflect.get(original, key);
    const field = Object.getOwnPropertyDescriptor(original, key);
    if (field && !field.get) return this.outward(Reflect.get(original, key));
    const value = this.withTracers(() => Reflect.get(original, key));
    // An array's methods can run on the proxy. Any other may need its true receiver.
    if (typeof value !== "function" || isNode(value)) return this.outward(value);
    return Array.isArray(original) ? value : this.#seen.get(value) ?? this.#proxyFor(value);
  }

  #write(original: object, key: PropertyKey, value: unknown): boolean {
    const parameter = this.#parameters[this.#tracers.indexOf(value as Tensor)];
    return Reflect.set(original, key, parameter ?? this.#original(value));
  }

  #call(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    const inputs = args.map((arg) => this.#inward(arg));
    return this.outward(this.withTracers(() => Reflect.apply(fn, this.#original(self), inputs)));
  }

  /** A proxy may not alter what a frozen object has. Nothing can write to one either, so a copy serves. */
  #frozenCopy(original: object): object | undefined {
    if (!Object.isFrozen(original) || !isNode(original) || isA("Map", original)) return undefined;
    const keys = keysOf(original);
    return Object.freeze(classCopy(original, keys, keys.map((key) => this.outward(childOf(original, key)))));
  }

  #proxyFor(original: object): object {
    const proxy = this.#frozenCopy(original) ?? new Proxy(original, {
      get: (_, key) => this.#read(original, key),
      set: (_, key, value) => this.#write(original, key, value),
      apply: (_, self, args) => this.#call(original as AnyFunction, self, args),
    });
    this.#seen.set(original, proxy);
    this.#originals.set(proxy, original);
    return proxy;
  }
}
