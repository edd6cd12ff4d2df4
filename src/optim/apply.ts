// Runs the rules on the parameters, in place.
import { where } from "../tensor/elementwise/fuse.ts";
import { dispose, isTensor, keep } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import { untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { noteFields } from "../tensor/transaction/fields.ts";
import { openJournal, transaction } from "../tensor/transaction/journal.ts";
import { Snapshot } from "../tensor/transaction/snapshot.ts";
import { forEachLeaf, rebuild } from "../tree/walk.ts";
import { localRule, type SlotGradients } from "./all_reduce.ts";
import { applyRule, OptimiserChain } from "./chain.ts";
import { type FormulaRule, FusedRun, isFusable, type Rule } from "./rule.ts";
import { isBuiltIn } from "./settings.ts";
import { type Slot, untied } from "./state.ts";

/** One rule at work on one parameter, with a way to replace its state. */
interface Stage {
  readonly rule: Rule;
  readonly state: unknown;
  replace(state: unknown): void;
}

/** Opens up chains, so that their formulas can share a kernel. */
function stagesOf(rule: Rule, state: unknown, replace: Stage["replace"]): Stage[] {
  if (rule.apply !== OptimiserChain.prototype.apply) return [{ rule, state, replace }];
  const states = state as unknown[];
  return (rule as OptimiserChain).rules.flatMap((part, i) => stagesOf(part, states[i], (next) => states[i] = next));
}

/** `next` in the tensors of `old` as far as they go, so that no state is left to the garbage collector. */
function recycled(old: unknown, next: unknown, guard?: Tensor): unknown {
  const spare = new Set<Tensor>();
  forEachLeaf(old, (leaf) => void (isTensor(leaf) && spare.add(leaf)));
  const result = rebuild(next, (leaf) => {
    if (!isTensor(leaf)) return leaf;
    const [reused] = spare;
    if (!spare.delete(reused)) return keep(leaf);
    reused.rebind((guard && sameShape(leaf.shape, reused.shape) ? where(guard, leaf, reused) : leaf).view);
    return reused;
  });
  // With a guard, the old state may yet be put back.
  if (!guard) dispose(spare);
  return result;
}

function noteTick(rule: FormulaRule<object>, state: object): void {
  if (!rule.tick) return;
  const before = new Snapshot(state);
  const undoUnless = () => {
    const after = new Snapshot(state);
    return () => after.isStale ? void Object.assign(state, rule.tick!(state, -1)) : before.undo();
  };
  openJournal()?.note({ subject: state, undo: () => before.undo(), undoUnless });
}

/** An update of which all that could fail has been done, and nothing has changed yet. */
export interface Update {
  /** What the rules that are not formulas have made of the gradients. */
  readonly changes: readonly Tensor[];
  /** `guard` is a boolean that has not been read: if it is false, no tensor changes. */
  commit(guard?: Tensor): void;
}

function prepareSlot({ x, record }: Slot, gradient: Tensor, changes: Tensor[]): Update["commit"] {
  const stages = stagesOf(localRule(record.rule), record.state, (next) => record.state = next);
  const firstFused = stages.findLastIndex(({ rule }) => !isFusable(rule)) + 1;
  const nextStates: unknown[] = [];
  let dx: Tensor | null = gradient;
  for (let i = 0; dx && i < firstFused; i++) {
    // The user's rule may write to its state, which must be undone if a later one throws.
    if (!isBuiltIn(stages[i].rule)) noteFields(stages[i].state);
    const [state, change] = applyRule(stages[i].rule, stages[i].state, x, dx);
    nextStates.push(untied(state));
    dx = change?.detach() ?? null;
    if (dx) changes.push(dx);
  }
  const tail = stages.slice(firstFused);
  const rules = tail.map(({ rule }) => rule).filter(isFusable);
  const run = dx && new FusedRun(rules, tail.map(({ state }) => state as object), x, dx);
  return (guard) => {
    // The plain numbers in a state are on the host, which learns later whether the step was taken.
    if (guard && run) tail.forEach(({ rule, state }) => noteTick(rule as FormulaRule<object>, state as object));
    if (guard && firstFused > 0) noteFields(record);
    nextStates.forEach((state, i) => stages[i].replace(recycled(stages[i].state, state, guard)));
    run?.runInPlace(record.sparse, guard);
  };
}

/** For each slot that is not frozen and has a gradient. If a rule throws, nothing has changed. Call it in a scope. */
export function prepareUpdate(slots: readonly Slot[], gradients: SlotGradients): Update {
  const changes: Tensor[] = [];
  const prepareAll = () =>
    slots.map((slot, i) => gradients[i] && !slot.record.frozen ? prepareSlot(slot, gradients[i], changes) : null);
  const commits = untracked(() => transaction(prepareAll));
  return { changes, commit: (guard) => untracked(() => commits.forEach((commit) => commit?.(guard))) };
}
