// How Fluxion refuses bad input.
import { isA, isPlainObject } from "./realms.ts";

/**
 * What Fluxion throws for a mistake in the caller's program or data, such as a wrong shape or an unknown option. Its
 * message names the operation, and the layer's place in the model if there is one. A failure of the system, such as a
 * full disk or a lost GPU, is another kind of `Error`.
 *
 * ```ts
 * try {
 *   new Dense(4, 2)([1, 2, 3]);
 * } catch (error) {
 *   console.log(error instanceof InputError ? 400 : 500); // 400
 * }
 * ```
 */
export class InputError extends Error {}

// On the prototype, so that the stack, which is made with the error, starts with it too.
InputError.prototype.name = "InputError";

/** Throws `operation: problem`. */
export function fail(operation: string, problem: string): never {
  throw new InputError(`${operation}: ${problem}`);
}

/** Advice for a list of tensors in the place of one. */
export const SEVERAL_TENSORS =
  "; stack() joins tensors, and [0] picks the output from a result such as attention's [output, weights]";

export function showList(items: readonly unknown[]): string {
  return `[${items.join(", ")}]`;
}

/** A short phrase for any value, to follow "got". */
export function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 40 ? value.slice(0, 40) + "…" : value);
  if (typeof value === "function") return value.name ? `the function ${value.name}` : "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (isA("Promise", value)) return "a Promise (is an await missing?)";
  if (Array.isArray(value)) {
    const short = value.length <= 8 && value.every((item) => typeof item === "number");
    return short ? `the array ${showList(value)}` : `an array of ${value.length}`;
  }
  if ("dtype" in value && "shape" in value && Array.isArray(value.shape)) {
    return `a tensor of ${value.dtype} ${showList(value.shape)}`;
  }
  const name: string = value.constructor?.name ?? "Object";
  return name === "Object" ? "an object" : `an instance of ${name}`;
}

/** Returns `options`, having made sure that it is an object with only the `known` keys. */
export function checkOptions<T extends object>(operation: string, options: T, known: readonly (keyof T)[]): T {
  if (!isPlainObject(options)) fail(operation, `expected options { ${known.join(", ")} }, got ${describe(options)}`);
  for (const key in options) {
    if (!known.includes(key as keyof T)) {
      fail(operation, `unknown option "${key}"; the options are ${known.join(", ")}`);
    }
  }
  return options;
}

/** Returns `value` if it is a whole number of at least `least`. */
export function checkCount(operation: string, name: string, value: unknown, least = 1): number {
  if (Number.isSafeInteger(value) && (value as number) >= least) return value as number;
  return fail(operation, `${name} must be a whole number of at least ${least}, got ${describe(value)}`);
}

/** Returns `value` if it is a number from `low` to `high`. */
export function checkRange(operation: string, name: string, value: unknown, low = -Infinity, high = Infinity): number {
  if (typeof value === "number" && value >= low && value <= high) return value;
  const range = high < Infinity ? ` from ${low} to ${high}` : low > -Infinity ? ` of at least ${low}` : "";
  return fail(operation, `${name} must be a number${range}, got ${describe(value)}`);
}

export function checkChoice<T>(operation: string, name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  return fail(operation, `${name} must be one of ${choices.map(describe).join(", ")}, got ${describe(value)}`);
}

export function checkFunction(operation: string, name: string, value: unknown): void {
  if (typeof value !== "function") fail(operation, `${name} must be a function, got ${describe(value)}`);
}

/** Whether `args` are what `map`, `forEach` or `reduce` give a callback: they end in an item, its key and the collection. */
function areCallbackArguments(args: ArrayLike<unknown>): boolean {
  if (args.length !== 3 && args.length !== 4) return false;
  const [item, key, collection] = Array.from(args).slice(-3);
  if (isA("Set", collection)) return collection.has(item);
  if (isA("Map", collection)) return collection.get(key) === item;
  const isList = Array.isArray(collection) || ArrayBuffer.isView(collection);
  return isList && typeof key === "number" && Object.is(Reflect.get(collection, key), item);
}

/** A function's optional second argument, or its `fallback` where that is the index that `map` gives a callback. */
export function unlessMapped<T>(args: ArrayLike<unknown>, given: T, fallback: T): T {
  return args.length === 3 && areCallbackArguments(args) ? fallback : given;
}

/** Throws if there are more than `most` of `args`, which would be dropped in silence. Those of a callback may be. */
export function refuseExtra(operation: string, args: ArrayLike<unknown>, most: number, advice?: string): void {
  if (args.length <= most || areCallbackArguments(args)) return;
  const given = Array.from(args);
  if (given.slice(most).every((arg) => arg === undefined)) return;
  const wanted = most === 0 ? "no arguments" : `at most ${most} argument${most > 1 ? "s" : ""}`;
  fail(operation, `expected ${wanted}, got ${given.map(describe).join(", ")}${advice ? `; ${advice}` : ""}`);
}

/** As `refuseExtra`, for a function of one tensor or tree. `Array.from` and iterators may pass it an index too. */
export function refuseSecond(operation: string, args: ArrayLike<unknown>, advice?: string): void {
  const isIndexed = args.length === 2 && Number.isInteger(args[1]);
  if (!isIndexed) refuseExtra(operation, args, 1, advice);
}
