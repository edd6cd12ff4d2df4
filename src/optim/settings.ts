// Reading and checking the settings of rules. A name means the same in every rule that has it.
import { checkCount, checkOptions, checkRange, describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";

/** Two numbers that belong together, such as Adam's decay rates. */
export type Pair = readonly [number, number];

/** A rule's constructor arguments: leading settings in order, then perhaps one object with any of them by name. */
export type SettingArguments<Ordered extends unknown[], Settings> =
  | Partial<Ordered>
  | WithOptions<Ordered, Partial<Settings>>;

/** Every leading part of `Ordered`, followed by `Options`. */
export type WithOptions<Ordered extends unknown[], Options> =
  | [...Ordered, Options]
  | (Ordered extends [...infer Leading, unknown] ? WithOptions<Leading, Options> : never);

function checkNumber(rule: string, name: string, value: unknown): number {
  if (name === "n" || name === "decayStep") return checkCount(rule, name, value);
  if (name === "rho" || name === "beta") {
    if (checkRange(rule, name, value, 0, 1) === 1 && name === "beta") fail(rule, "each beta must be below 1");
  }
  const unbounded = name === "p" || name === "omega" || name === "delta" || name === "gamma";
  if (!unbounded && value === Infinity) fail(rule, `${name} must be finite`);
  return checkRange(rule, name, value, 0);
}

/** Returns `value` if it can take the place of `current` in a built-in rule. */
export function checkSetting(rule: string, name: string, value: unknown, current: unknown): unknown {
  if (typeof current === "number") return checkNumber(rule, name, value);
  if (typeof current === "boolean") {
    return typeof value === "boolean" ? value : fail(rule, `${name} must be true or false, got ${describe(value)}`);
  }
  if (!Array.isArray(value) || value.length !== 2) {
    fail(rule, `${name} must be a pair of numbers, got ${describe(value)}`);
  }
  return value.map((item) => checkNumber(rule, name, item));
}

const builtIn = new WeakSet<object>();

/** Overwrites the defaults in the fields of `rule` from its constructor's arguments, which follow `names`. */
export function configureRule(rule: object, args: readonly unknown[], names: string[] = Object.keys(rule)): void {
  const fields = rule as Record<string, unknown>;
  const { name: kind } = rule.constructor;
  const named = isPlainObject(args.at(-1)) ? checkOptions(kind, args.at(-1) as typeof fields, names) : undefined;
  const ordered = named ? args.slice(0, -1) : args;
  if (ordered.length > names.length) {
    fail(kind, `expected at most the settings ${names.join(", ")}, got ${ordered.length}`);
  }
  names.forEach((name, i) => {
    if (ordered[i] !== undefined && named?.[name] !== undefined) fail(kind, `${name} was given twice`);
    const value = ordered[i] !== undefined ? ordered[i] : named?.[name];
    if (value !== undefined) fields[name] = checkSetting(kind, name, value, fields[name]);
  });
  builtIn.add(rule.constructor);
}

/** Whether the settings of `rule` have the meanings that `checkSetting` knows. */
export function isBuiltIn(rule: object): boolean {
  return builtIn.has(rule.constructor);
}
