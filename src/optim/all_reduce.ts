// Rules whose gradients are first averaged with those of other processes.
import type { Tensor } from "../tensor/tensor.ts";
import { OptimiserChain } from "./chain.ts";
import type { Rule } from "./rule.ts";
import type { Slot } from "./state.ts";

/** @internal */
export type SlotGradients = readonly (Tensor | null)[];

/** Wraps a rule. `update` and its relatives average all of a step's gradients at once, and then use the inner rule. */
export abstract class AllReduceRule<State = unknown> implements Rule<State> {
  /** The rule that gets the averaged gradients. */
  abstract readonly rule: Rule<State>;

  /** Whether this process speaks for them all. @internal */
  abstract get leads(): boolean;

  /** The mean of each CPU tensor over all processes; null only where it is null on all. `like` gives the shapes. @internal */
  abstract average(values: SlotGradients, like: readonly Tensor[]): SlotGradients;

  /** The inner rule's state. */
  init(x: Tensor): State {
    return this.rule.init(x);
  }

  /** The inner rule's step, from the mean of `dx`. */
  apply(state: State, x: Tensor, dx: Tensor): readonly [State, Tensor | null] {
    return this.rule.apply(state, x, this.average([dx], [x])[0]!);
  }
}

/** The rule to apply once gradients have been averaged. */
export function localRule(rule: Rule): Rule {
  return rule instanceof AllReduceRule ? rule.rule : rule;
}

export function allReducerOf(slots: readonly Slot[]): AllReduceRule | undefined {
  return slots.find(({ record }) => record.rule instanceof AllReduceRule)?.record.rule as AllReduceRule | undefined;
}

/** Whether gradients are averaged, but some only inside a chain or not at all, and so not in a step's one exchange. */
export function isPartlyReduced(slots: readonly Slot[]): boolean {
  const averages = (rule: Rule): boolean =>
    rule instanceof AllReduceRule || (rule instanceof OptimiserChain && rule.rules.some(averages));
  const rules = slots.filter(({ record }) => !record.frozen).map(({ record }) => record.rule);
  return rules.some(averages) && !rules.every((rule) => rule instanceof AllReduceRule);
}

/** The gradients of `slots`, and the loss, averaged if their rule asks for that. */
export function allReduced(
  slots: readonly Slot[],
  gradients: SlotGradients,
  loss?: Tensor,
): [SlotGradients, loss?: Tensor] {
  const reducer = allReducerOf(slots);
  if (!reducer) return [gradients, loss];
  const shared = slots.flatMap(({ record }, i) => record.rule instanceof AllReduceRule && !record.frozen ? i : []);
  const extra = loss ? [loss] : [];
  const result = [...gradients];
  const means = reducer.average([...shared.map((i) => gradients[i]), ...extra], [
    ...shared.map((i) => slots[i].x),
    ...extra,
  ]);
  shared.forEach((slot, i) => result[slot] = means[i]);
  return [result, means[shared.length] ?? undefined];
}
