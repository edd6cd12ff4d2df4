// Changing how an optimiser treats its parameters, part way through training.
import { checkRange, describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { scope } from "../tensor/handle.ts";
import { childOf, classCopy, type Key, keysOf } from "../tree/node.ts";
import { fold, forEachLeaf } from "../tree/walk.ts";
import { isRule, type Rule } from "./rule.ts";
import { checkSetting, isBuiltIn } from "./settings.ts";
import { isParameterState, ownCopy, type ParameterState } from "./state.ts";

/**
 * A new learning rate, or new values for settings by name.
 * @internal
 */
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
  const kind = rule.constructor.name, current = childOf(rule, name);
  if (!isBuiltIn(rule)) return name === "eta" ? checkRange(kind, name, value, 0) : value;
  if (name === "centred" && value !== current) {
    fail("adjust", "centred decides what the state holds, so it needs a new setup");
  }
  return checkSetting(kind, name, value, current);
}

/** `rule` with new settings, in the rules that it holds too. Adds the name of every setting that it meets to `names`. */
function adjustedRule(rule: Rule, settings: Readonly<Record<string, unknown>>, names: Set<Key>): Rule {
  const holdsRules = (value: unknown) => isRule(value) || (Array.isArray(value) && value.every(isRule));
  const node = (original: object, keys: Key[], children: unknown[]) => {
    keys.forEach((key, i) => {
      if (!isRule(original) || holdsRules(children[i])) return;
      names.add(key);
      if (Object.hasOwn(settings, key as string)) {
        children[i] = checkedValue(original, key as string, settings[key as string]);
      }
    });
    const same = keysOf(original).every((key, i) => childOf(original, key) === children[i]);
    return same ? original : classCopy(original, keys, children);
  };
  return fold<unknown>(rule, { leaf: (value) => value, node }) as Rule;
}

/**
 * Changes the learning rate, or the named settings, of every rule in `state` or in a part of it. What the rules
 * remember is kept. A name that none of them has is an error. Returns `state`.
 *
 * ```ts
 * const model = new Chain(new Dense(2, 2), new Dense(2, 1)), state = setup(new Adam(), model);
 * adjust(state, 1e-4);
 * adjust(state.layers[0], { beta: [0.8, 0.9] });
 * ```
 */
export function adjust<State>(state: State, adjustment: Adjustment): State {
  const settings = typeof adjustment === "number" ? { eta: adjustment } : adjustment;
  if (!isPlainObject(settings)) {
    fail("adjust", `expected a learning rate or settings by name, got ${describe(settings)}`);
  }
  const records = recordsIn("adjust", state), replacements = new Map<Rule, Rule>(), names = new Set<Key>();
  for (const { rule } of records) {
    if (!replacements.has(rule)) replacements.set(rule, adjustedRule(rule, settings, names));
  }
  const unknown = Object.keys(settings).find((name) => !names.has(name));
  if (unknown !== undefined && records.size > 0) {
    fail("adjust", `no rule here has a setting "${unknown}"; the settings are ${[...names].join(", ") || "none"}`);
  }
  for (const record of records) record.rule = replacements.get(record.rule)!;
  return state;
}

/** As `adjust`, but returns a new state and leaves the old one as it was. */
export function adjusted<State>(state: State, adjustment: Adjustment): State {
  return scope(() => adjust(ownCopy(state), adjustment));
}

/** Makes `update` pass by the parameters of `state`, or of a part such as `state.layers[0]`. Returns `state`. */
export function freeze<State>(state: State): State {
  for (const record of recordsIn("freeze", state)) record.frozen = true;
  return state;
}

/** Undoes `freeze`. Returns `state`. */
export function thaw<State>(state: State): State {
  for (const record of recordsIn("thaw", state)) record.frozen = false;
  return state;
}
