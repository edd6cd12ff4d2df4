// Changing how an optimiser treats its parameters, part way through training.
import { checkRange, describe, fail, refuseExtra, refuseSecond } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { scope } from "../tensor/handle.ts";
import { childOf, classCopy, type Key } from "../tree/node.ts";
import { fold, forEachLeaf, holds } from "../tree/walk.ts";
import { rateFinder } from "./rates.ts";
import { isRule, type Rule } from "./rule.ts";
import { checkSetting, isBuiltIn } from "./settings.ts";
import { copyOfState, isParameterState, type ParameterState } from "./state.ts";

/** A new learning rate, or new values for settings by name. */
export type Adjustment = number | Readonly<Record<string, unknown>>;

function recordsIn(operation: string, state: unknown): Set<ParameterState> {
  const records = new Set<ParameterState>();
  forEachLeaf(state, (leaf) => {
    if (isParameterState(leaf)) records.add(leaf);
    else if (leaf !== null) {
      fail(operation, `expected a state from setup(rule, model), or a part of one, but found ${describe(leaf)}`);
    }
  }, isParameterState);
  return records;
}

function checkedValue(rule: Rule, name: string, value: unknown): unknown {
  const kind = rule.constructor.name;
  const current = childOf(rule, name);
  if (!isBuiltIn(rule)) return name === "eta" ? checkRange(kind, name, value, 0) : value;
  if (name === "centred" && value !== current) {
    fail("adjust", "centred decides what the state holds, so it needs a new setup");
  }
  return checkSetting(kind, name, value, current);
}

type Settings = Readonly<Record<string, unknown>>;

/** `rule` with new settings, in the rules that it holds too, or in `only` one. Adds each setting met to `names`. */
function adjustedRule(rule: Rule, settings: Settings, names: Set<Key>, only?: Rule): Rule {
  const holdsRules = (value: unknown) => isRule(value) || (Array.isArray(value) && value.every(isRule));
  const node = (original: object, keys: Key[], children: unknown[]) => {
    keys.forEach((key, i) => {
      if (!isRule(original) || holdsRules(children[i])) return;
      names.add(key);
      if (Object.hasOwn(settings, key as string) && original === (only ?? original)) {
        children[i] = checkedValue(original, key as string, settings[key as string]);
      }
    });
    return holds(original, keys, children) ? original : classCopy(original, keys, children);
  };
  return fold<unknown>(rule, { leaf: (value) => value, node }) as Rule;
}

function checkKnown(settings: Settings, names: Set<Key>): void {
  const unknown = Object.keys(settings).find((name) => !names.has(name));
  if (unknown === undefined) return;
  fail("adjust", `no rule here has a setting "${unknown}"; the settings are ${[...names].join(", ") || "none"}`);
}

function changeSettings(records: readonly ParameterState[], settings: Settings): void {
  const replacements = new Map<Rule, Rule>();
  const names = new Set<Key>();
  for (const { rule } of records) {
    if (!replacements.has(rule)) replacements.set(rule, adjustedRule(rule, settings, names));
  }
  if (records.length > 0) checkKnown(settings, names);
  for (const record of records) {
    record.rule = replacements.get(record.rule)!;
    if ("eta" in settings) record.share = null;
  }
}

/** Gives each record `rate` times its share. Those that had one rule and one share still have one rule. */
function changeRates(records: readonly ParameterState[], rate: number, shares: readonly number[]): void {
  const rateOf = rateFinder();
  const replacements = new Map<Rule, Map<number, Rule>>();
  const names = new Set<Key>();
  const rules = records.map(({ rule }, i) => {
    const byShare = replacements.get(rule) ?? new Map<number, Rule>();
    const { carrier, factor = 1 } = rateOf(rule) ?? {};
    if (!byShare.has(shares[i])) {
      byShare.set(shares[i], adjustedRule(rule, { eta: rate * shares[i] / factor }, names, carrier));
    }
    replacements.set(rule, byShare);
    return byShare.get(shares[i])!;
  });
  if (records.length > 0) checkKnown({ eta: rate }, names);
  records.forEach((record, i) => {
    record.rule = rules[i];
    record.share = null;
  });
}

/** Makes `rate` the largest learning rate of those in `state` that are not frozen. All others keep their ratio to it. */
export function scaleRates(state: unknown, rate: number): void {
  checkRange("train", "the schedule's rate", rate, 0);
  const records = [...recordsIn("train", state)];
  const rateOf = rateFinder();
  const rates = records.map(({ rule }) => rateOf(rule)).map((found) => found ? found.carrier.eta * found.factor : 0);
  const allFrozen = records.every(({ frozen }) => frozen);
  const overLargest = (values: readonly number[]) => {
    const largest = values.reduce((a, b, i) => allFrozen || !records[i].frozen ? Math.max(a, b) : a, 0);
    return values.map((value) => largest > 0 ? value / largest : 1);
  };
  // What is frozen may have changed since the shares were noted.
  const shares = overLargest(overLargest(rates).map((ratio, i) => records[i].share ?? ratio));
  changeRates(records, rate, shares);
  if (rate === 0) records.forEach((record, i) => record.share = shares[i]);
}

/**
 * Changes the learning rate of every parameter in `state` or in a part of it, or the named settings of every rule.
 * What the rules remember is kept. A name that none of them has is an error. Returns `state`.
 *
 * ```ts
 * const model = new Chain(new Dense(2, 2), new Dense(2, 1));
 * const state = setup(new Adam(), model);
 * adjust(state, 1e-4);
 * adjust(state.layers[0], { beta: [0.8, 0.9] });
 * ```
 */
export function adjust<State>(state: State, adjustment: Adjustment): State {
  refuseExtra("adjust", arguments, 2);
  if (typeof adjustment !== "number" && !isPlainObject(adjustment)) {
    fail("adjust", `expected a learning rate or settings by name, got ${describe(adjustment)}`);
  }
  const records = [...recordsIn("adjust", state)];
  if (typeof adjustment === "number") changeRates(records, adjustment, records.map(() => 1));
  else changeSettings(records, adjustment);
  return state;
}

/** As `adjust`, but returns a new state and leaves the old one as it was. */
export function adjusted<State>(state: State, adjustment: Adjustment): State {
  refuseExtra("adjusted", arguments, 2);
  return scope(() => adjust(copyOfState(state), adjustment));
}

/** Makes `update` pass by the parameters of `state`, or of a part such as `state.layers[0]`. Returns `state`. */
export function freeze<State>(state: State): State {
  refuseSecond("freeze", arguments, "several go in one array");
  for (const record of recordsIn("freeze", state)) record.frozen = true;
  return state;
}

/** Undoes `freeze`. Returns `state`. */
export function thaw<State>(state: State): State {
  refuseSecond("thaw", arguments, "several go in one array");
  for (const record of recordsIn("thaw", state)) record.frozen = false;
  return state;
}
