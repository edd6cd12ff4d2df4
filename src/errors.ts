// How Fluxion refuses bad input.
import { isA, isPlainObject } from "./realms.ts";

/** A mistake in the caller's program or data. A layer adds its place in the model to one that passes through. */
export class InputError extends Error {}

/** Throws `operation: problem`. */
export function fail(operation: string, problem: string): never {
  throw new InputError(`${operation}: ${problem}`);
}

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

/**
 * A function's optional second argument, or its `fallback` where `args` are those that `map` gives a callback: an
 * item, its index and the list.
 */
export function unlessMapped<T>(args: ArrayLike<unknown>, given: T, fallback: T): T {
  const list = args.length === 3 ? args[2] : undefined;
  return Array.isArray(list) && list[given as number] === args[0] ? fallback : given;
}
