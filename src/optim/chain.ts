import { describe, fail, showList } from "../errors.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { checkRule, type Rule } from "./rule.ts";

/** `rule.apply`, with its result checked, as the rule may be the user's. */
export function applyRule(rule: Rule, state: unknown, x: Tensor, dx: Tensor): [unknown, Tensor | null] {
  const result = rule.apply(state, x, dx);
  const name = `${rule.constructor.name}.apply`;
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

/**
 * Rules in a row: the change from each is the gradient for the next. With no rules, Δ = g.
 *
 * ```ts
 * new OptimiserChain(new ClipNorm(1), new WeightDecay(1e-4), new Adam());
 * ```
 */
export class OptimiserChain implements Rule<unknown[]> {
  /** The rules, in order. */
  readonly rules: readonly Rule[];

  /** Chains may be nested. */
  constructor(...rules: Rule[]) {
    this.rules = rules.map((rule) => checkRule("OptimiserChain", rule));
  }

  /** Each rule's state. */
  init(x: Tensor): unknown[] {
    return this.rules.map((rule) => rule.init(x));
  }

  /** A rule that gives null skips those after it. */
  apply(states: unknown[], x: Tensor, dx: Tensor): [unknown[], Tensor | null] {
    const next = states.slice();
    let change: Tensor | null = dx;
    for (let i = 0; change && i < next.length; i++) [next[i], change] = applyRule(this.rules[i], states[i], x, change);
    return [next, change];
  }
}
