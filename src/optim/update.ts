// Applying gradients to a model.
import { noteFields } from "../tensor/fields.ts";
import { where } from "../tensor/fuse.ts";
import { dispose, isTensor, keep, scope } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import { Snapshot } from "../tensor/snapshot.ts";
import { untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { openJournal, transaction } from "../tensor/transaction.ts";
import { forEachLeaf, rebuild } from "../tree/walk.ts";
import { applyRule, OptimiserChain } from "./chain.ts";
import { gradientsFor } from "./gradients.ts";
import { localRule, pooled, type SlotGradients } from "./pooling.ts";
import { type FormulaRule, FusedRun, isFusable, type Rule } from "./rule.ts";
import { isBuiltIn } from "./settings.ts";
import { ownCopy, type Slot, slotsOf, untied } from "./state.ts";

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

/** Does all of one parameter's update that could fail, and returns the rest, which changes things. */
function prepare({ x, record }: Slot, gradient: Tensor, guard?: Tensor): () => void {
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
  }
  const tail = stages.slice(firstFused);
  // The plain numbers in a state are on the host, which learns later whether the step was taken.
  if (guard && dx) tail.forEach(({ rule, state }) => noteTick(rule as FormulaRule<object>, state as object));
  if (guard && firstFused > 0) noteFields(record);
  const run = dx &&
    new FusedRun(
      tail.map(({ rule }) => rule).filter(isFusable),
      tail.map(({ state }) => state as object),
      x,
      dx,
      guard,
    );
  return () => {
    nextStates.forEach((state, i) => stages[i].replace(recycled(stages[i].state, state, guard)));
    run?.runInPlace();
  };
}

/**
 * Updates in place each slot that is not frozen and has a gradient. If a rule throws, nothing has changed.
 * `guard` is a boolean that has not been read: if it is false, no tensor changes.
 */
export function applyGradients(slots: readonly Slot[], gradients: SlotGradients, guard?: Tensor): void {
  const prepareAll = () =>
    slots.map((slot, i) => gradients[i] && !slot.record.frozen ? prepare(slot, gradients[i], guard) : null);
  untracked(() => scope(() => transaction(prepareAll).forEach((commit) => commit?.())));
}

/**
 * Takes one step in place: each parameter of `model` moves by what its rule makes of its gradient, and `state`
 * advances. Frozen parameters, and those whose gradient is null, stay as they are. Unlike `trainStep`, it applies a
 * gradient that is not finite. Returns its first two arguments.
 *
 * ```ts
 * const model = new Dense(3, 1), state = setup(new Adam(), model), x = randn([8, 3]);
 * update(state, model, gradient((m) => mse(m(x), 0), model)[0]);
 * ```
 */
export function update<State, Model>(state: State, model: Model, gradient: unknown): [State, Model] {
  const slots = slotsOf("update", state, model);
  scope(() => applyGradients(slots, pooled(slots, gradientsFor("update", slots, model, gradient))[0]));
  return [state, model];
}

/**
 * As `update`, but returns a new state and a new model and leaves the old ones as they were. It is built from
 * ordinary operations, so it can be differentiated.
 */
export function updated<State, Model>(state: State, model: Model, gradient: unknown): [State, Model] {
  return scope(() => {
    const nextState = ownCopy(state), nextModel = ownCopy(model), slots = slotsOf("updated", nextState, nextModel);
    const [gradients] = pooled(slots, gradientsFor("updated", slotsOf("updated", state, model), model, gradient));
    gradients.forEach((dx, i) => {
      const { x, record } = slots[i];
      if (!dx || record.frozen) return;
      const [next, change] = applyRule(localRule(record.rule), record.state, x, dx);
      record.state = untied(next);
      if (change) x.assign(x.sub(change));
    });
    return [nextState, nextModel];
  });
}
