// Runs the rules on the parameters, in place.
import { where } from "../tensor/elementwise/fuse.ts";
import { dispose, isTensor, keep } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import { untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { noteFields } from "../tensor/transaction/fields.ts";
import { openJournal, transaction } from "../tensor/transaction/journal.ts";
import { Snapshot } from "../tensor/transaction/snapshot.ts";
import { setChild } from "../tree/node.ts";
import { forEachLeaf, rebuild } from "../tree/walk.ts";
import { localRule, type SlotGradients } from "./all_reduce.ts";
import { applyRule, OptimiserChain } from "./chain.ts";
import { type Condition, type Counter, countsOnDevice, countStep, SharedRuns } from "./counts.ts";
import type { Fields } from "./operands.ts";
import { type FormulaRule, FusedRun, isFusable, type Rule } from "./rule.ts";
import { type Accumulation, isAccumulator } from "./rules/accumulation.ts";
import { ClipNorm } from "./rules/clipping.ts";
import { type Slot, untied } from "./state.ts";

/** One rule at work on one parameter, and where its state is held. */
interface Stage {
  readonly rule: Rule;
  readonly state: unknown;
  readonly holder: object;
  readonly key: string | number;
}

/** Opens up chains, so that their formulas can share a kernel. */
function stagesOf(rule: Rule, holder: object, key: Stage["key"]): Stage[] {
  const state = (holder as Fields)[key];
  if (rule.apply !== OptimiserChain.prototype.apply) return [{ rule, state, holder, key }];
  return (rule as OptimiserChain).rules.flatMap((part, i) => stagesOf(part, state as unknown[], i));
}

/** Whether `apply` is the user's code, which may do anything, and so must be called just when the CPU would call it. */
function isUsers({ rule }: Stage): boolean {
  return !isFusable(rule) && !isAccumulator(rule) && rule.apply !== ClipNorm.prototype.apply;
}

/** Whether any of its rules is the user's, whose plain state the device cannot hold back. */
export function hasUsersRule({ record }: Slot): boolean {
  return stagesOf(localRule(record.rule), record, "state").some(isUsers);
}

/** Gives `target` the values of `next` if all of `conditions` hold. */
function overwrite(target: Tensor, next: Tensor, conditions: readonly Condition[]): void {
  const applicable = sameShape(next.shape, target.shape) ? conditions : [];
  target.rebind(applicable.reduce((value, { holds }) => where(holds, value, target), next).view);
}

/** Puts `next` in the place of a stage's state, in the old tensors as far as they go, so that none is left as garbage. */
function replaceState({ state, holder, key }: Stage, next: unknown, conditions: readonly Condition[]): void {
  const spare = new Set<Tensor>();
  forEachLeaf(state, (leaf) => void (isTensor(leaf) && spare.add(leaf)));
  const recycled = rebuild(next, (leaf) => {
    if (!isTensor(leaf)) return leaf;
    const [reused] = spare;
    if (!spare.delete(reused)) return keep(leaf);
    overwrite(reused, leaf, conditions);
    return reused;
  });
  // Under a condition, the old state may yet be put back.
  if (conditions.length > 0) openJournal()?.note(new Snapshot(holder));
  else dispose(spare);
  setChild(holder, key, recycled);
}

/** The update of one parameter. Making it does all that could fail, and changes nothing. */
class SlotUpdate {
  /** What the rules that run alone have made of the gradient. */
  readonly changes: Tensor[] = [];
  /** For each `AccumGrad` so far whose count only the device knows, whether it passes its mean on. */
  #gates: readonly Condition[] = [];
  readonly #commits: ((guards: readonly Condition[]) => void)[] = [];

  constructor(readonly slot: Slot, gradient: Tensor, readonly runs: SharedRuns) {
    const stages = stagesOf(localRule(slot.record.rule), slot.record, "state");
    const firstFused = stages.findLastIndex(({ rule }) => !isFusable(rule)) + 1;
    const lastUsers = stages.findLastIndex(isUsers);
    let dx: Tensor | null = gradient;
    for (let i = 0; dx && i < firstFused; i++) {
      // An AccumGrad decides whether the rules after it are called, so before a user's rule it must decide on the host.
      const onHost = isUsers(stages[i]) || (i < lastUsers && isAccumulator(stages[i].rule));
      const change: Tensor | null = onHost ? this.#applyOnHost(stages[i], dx) : this.#applyBuiltIn(stages[i], dx);
      dx = change?.detach() ?? null;
      if (dx) this.changes.push(dx);
    }
    if (dx) this.#applyFused(stages.slice(firstFused), dx);
  }

  commit(guards: readonly Condition[]): void {
    for (const commit of this.#commits) commit(guards);
  }

  /** `commit` gets the step's guard, if it has one, and the gates that have been met by now. */
  #onCommit(commit: (conditions: readonly Condition[]) => void): void {
    const gates = this.#gates;
    this.#commits.push((guards) => commit(gates.length > 0 ? [...guards, ...gates] : guards));
  }

  #count({ rule, state }: Stage, conditions: readonly Condition[]): void {
    if ("tickOnDevice" in rule) countStep(rule as Rule & Counter, state as object, conditions, this.runs);
  }

  #applyOnHost(stage: Stage, dx: Tensor): Tensor | null {
    // The rule may write to its state, which must be undone if a later one throws.
    noteFields(stage.state);
    const [state, change] = applyRule(stage.rule, stage.state, this.slot.x, dx);
    const next = untied(state);
    this.#onCommit((conditions) => replaceState(stage, next, conditions));
    return change;
  }

  #applyBuiltIn(stage: Stage, dx: Tensor): Tensor | null {
    const [next, change, gate] = this.#builtInStep(stage, dx);
    this.#onCommit((conditions) => {
      for (const [name, old] of Object.entries(stage.state ?? {})) {
        if (isTensor(old)) overwrite(old, (next as Fields)[name] as Tensor, conditions);
      }
      this.#count(stage, conditions);
    });
    if (gate) this.#gates = [...this.#gates, gate];
    return change;
  }

  #builtInStep({ rule, state }: Stage, dx: Tensor): readonly [next: unknown, change: Tensor | null, gate?: Condition] {
    const counts = countsOnDevice(state);
    if (counts && isAccumulator(rule)) return rule.applyOnDevice(state as Accumulation, dx, counts, this.runs);
    if (counts && isFusable(rule)) return new FusedRun([rule], [state as object], [counts], this.slot.x, dx).runAlone();
    return applyRule(rule, state, this.slot.x, dx);
  }

  #applyFused(stages: readonly Stage[], dx: Tensor): void {
    const { x, record } = this.slot;
    const rules = stages.map(({ rule }) => rule as FormulaRule<object | null>);
    const states = stages.map(({ state }) => state as object | null);
    const run = new FusedRun(rules, states, states.map(countsOnDevice), x, dx);
    this.#onCommit((conditions) => {
      run.runInPlace(record.sparse, conditions.map(({ holds }) => holds));
      for (const stage of stages) this.#count(stage, conditions);
    });
  }
}

/** An update of which all that could fail has been done, and nothing has changed yet. */
export interface Update {
  /** What the rules that are not formulas have made of the gradients. */
  changes(): Tensor[];
  /** If `guard` proves not to hold, no tensor changes, and built-in rules do not count the step. */
  commit(guard?: Condition): void;
}

/** For each slot that is not frozen and has a gradient. If a rule throws, nothing has changed. Call it in a scope. */
export function prepareUpdate(slots: readonly Slot[], gradients: SlotGradients): Update {
  const runs = new SharedRuns();
  const prepareAll = () =>
    slots.map((slot, i) => gradients[i] && !slot.record.frozen ? new SlotUpdate(slot, gradients[i], runs) : null);
  const updates = untracked(() => transaction(prepareAll));
  return {
    changes: () => updates.flatMap((update) => update?.changes ?? []),
    commit: (guard) => untracked(() => updates.forEach((update) => update?.commit(guard ? [guard] : []))),
  };
}
