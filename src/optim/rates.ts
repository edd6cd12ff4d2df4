// The learning rate of one parameter, whose rule may be a chain with several settings called `eta`.
import { fold } from "../tree/walk.ts";
import { isRule, type Rule } from "./rule.ts";
import { ExpDecay } from "./rules/decay.ts";
import { Descent } from "./rules/descent.ts";

export interface Rate {
  /** The rule whose `eta` is the one to change. */
  readonly carrier: Rule & { readonly eta: number };
  /** What the rules after it multiply its step by. */
  readonly factor: number;
}

function onlyScales(rule: Rule): boolean {
  return rule instanceof Descent || rule instanceof ExpDecay;
}

function findRate(rule: Rule): Rate | undefined {
  const rated: Rate["carrier"][] = [];
  fold<void>(rule, {
    leaf() {},
    node: (part) => void (isRule(part) && Object.hasOwn(part, "eta") && rated.push(part as Rate["carrier"])),
  });
  if (rated.length === 0) return undefined;
  // A rule such as Adam undoes any scaling before it.
  const position = Math.max(0, rated.findLastIndex((part) => !onlyScales(part)));
  const factor = rated.slice(position + 1).reduce((product, { eta }) => product * eta, 1);
  return { carrier: rated[position], factor: factor || 1 };
}

/** Finds rates, and looks once at a rule that many parameters share. */
export function rateFinder(): (rule: Rule) => Rate | undefined {
  const known = new Map<Rule, Rate | undefined>();
  return (rule) => {
    if (!known.has(rule)) known.set(rule, findRate(rule));
    return known.get(rule);
  };
}
