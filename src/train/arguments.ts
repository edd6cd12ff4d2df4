// Finds out whether a call failed because its arguments were in the wrong order.
import { InputError } from "../errors.ts";
import { isRule } from "../optim/rule.ts";
import { isParameterState } from "../optim/state.ts";
import { isPlainObject } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import { isNode } from "../tree/node.ts";
import { forEachReachable } from "../tree/walk.ts";
import { isIterable } from "./batches.ts";

/** Whether `value` is a rule, or the result of `setup`. */
export function isState(value: unknown): boolean {
  if (isRule(value)) return true;
  let isFound = false;
  forEachReachable(value, (part) => (isFound ||= isParameterState(part)) || isTensor(part) || !isNode(part));
  return isFound;
}

/** What each argument could be. */
const FITS = {
  loss: (value: unknown) => typeof value === "function" && !isNode(value),
  model: (value: unknown) => isNode(value) && !isState(value),
  data: (value: unknown) => isIterable(value) && typeof value !== "function" && !isState(value),
  batch: (value: unknown) => typeof value !== "function" && !isState(value),
  state: isState,
  options: (value: unknown) => isPlainObject(value) && !isState(value),
};

type Role = keyof typeof FITS;

/** A role for each of `values` that it fits, the earliest first. */
function rolesFor(values: readonly unknown[], roles: readonly Role[]): Role[] | undefined {
  if (values.length === 0) return [];
  for (const role of roles.filter((role) => FITS[role](values[0]))) {
    const others = rolesFor(values.slice(1), roles.filter((other) => other !== role));
    if (others) return [role, ...others];
  }
}

/** `error`, or if the arguments, `given` by role and in order, would fit another order, an error that says so. */
export function explainOrder(operation: string, given: Partial<Record<Role, unknown>>, error: unknown): unknown {
  const expected = Object.keys(given) as Role[];
  const found = rolesFor(Object.values(given), expected);
  if (!found || found.every((role, i) => role === expected[i])) return error;
  const problem = `the arguments are out of order: expected (${expected.join(", ")}), got (${found.join(", ")})`;
  return new InputError(`${operation}: ${problem}`, { cause: error });
}
