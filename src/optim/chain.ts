import { describe, fail, showList } from "../errors.ts";
import { converted } from "../tensor/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Rule } from "./rule.ts";

/** `rule.apply`, with its result checked, as the rule may be the user's. */
export function applyRule(rule: Rule, state: unknown, x: Tensor, dx: Tensor): [unknown, Tensor | null] {
  const result = rule.apply(state, x, dx), name = `${rule.constructor.name}.apply`;
  if (!Array.isArray(result) || result.length !== 2) {
    fail(name, `expected it to return [state, dx], got ${describe(result)}`);
  }
  const [next, change] = result;
  if (change === null) return [next, null];
  if (!isTensor(change) || !sameShape(change.view.shape, x.view.shape)) {
    fail(name, `the change must be null or a tensor of shape ${showList(x.shape)}, got ${describe(change)}`);
  }
  return [next, converted(change, x.dtype)];
}
