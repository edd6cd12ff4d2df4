// A step is taken only if its loss and all of its gradients are finite, and no kernel behind them found a fault.
import { View } from "../backend/view.ts";
import { fail } from "../errors.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { mapRows } from "../tensor/ops/indexing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type Journal, transaction } from "../tensor/transaction/journal.ts";
import { undoUnlessTrue } from "../tensor/transaction/readbacks.ts";
import type { KeyPath } from "../tree/node.ts";
import { localRule, type SlotGradients } from "./all_reduce.ts";
import { prepareUpdate, type Update } from "./apply.ts";
import { OptimiserChain } from "./chain.ts";
import { VMAP_ADVICE } from "./devices.ts";
import type { Rule } from "./rule.ts";
import { ClipGrad } from "./rules/clipping.ts";
import type { Slot } from "./state.ts";
import { UniformStates } from "./uniform.ts";

/** What became of a step. It was taken if the loss is finite and there is no bad gradient or fault. */
export interface Outcome {
  readonly loss: number;
  /** The first parameter whose gradient is not finite, although the loss is. */
  readonly badGradient?: KeyPath;
  /** What a kernel on a GPU found. The CPU would have thrown it. */
  readonly fault?: Error;
}

/** Hear what became of each step: on the CPU at once, and on a GPU with the next read. They may throw. */
export interface StepHooks {
  report(outcome: Outcome): void;
  /** On a GPU, has the last word on whether a step is taken, given a boolean for whether it is finite. */
  allow?(finite: Tensor): Tensor;
  /** Whether they allow no more steps if this one is not taken. */
  readonly halts?: boolean;
}

export interface Proposal {
  readonly loss: Tensor;
  readonly slots: readonly Slot[];
  readonly gradients: SlotGradients;
}

function clipsFirst(rule: Rule): boolean {
  return rule instanceof OptimiserChain ? rule.rules.length > 0 && clipsFirst(rule.rules[0]) : rule instanceof ClipGrad;
}

/** The tensors that must be finite, and the path of each. `ClipGrad` is there to deal with infinities. */
function suspectsOf({ slots, gradients }: Proposal): [Tensor[], KeyPath[]] {
  const suspects: Tensor[] = [];
  const paths: KeyPath[] = [];
  gradients.forEach((gradient, i) => {
    if (!gradient) return;
    suspects.push(
      clipsFirst(localRule(slots[i].record.rule)) ? mapRows(gradient, (rows) => rows.clamp(-1, 1)) : gradient,
    );
    paths.push(slots[i].paths[0]);
  });
  return [suspects, paths];
}

/** The int32 position of the first tensor that is not all finite, or the number of them. */
export function firstNonFinite(like: Tensor, tensors: readonly Tensor[]): Tensor {
  return like.derive(new View(like.backend.firstNonFinite(tensors.map((x) => x.view)), []));
}

/** What becomes of a step whose loss and gradients are on the CPU. */
export function judge(proposal: Proposal): Outcome {
  const loss = proposal.loss.item();
  if (!Number.isFinite(loss)) return { loss };
  const [suspects, paths] = suspectsOf(proposal);
  return { loss, badGradient: paths[firstNonFinite(proposal.loss, suspects).item()] };
}

export function isTaken({ loss, badGradient, fault }: Outcome): boolean {
  return Number.isFinite(loss) && !badGradient && !fault;
}

/** Commits `update` on the device, and there undoes it and the whole `journal` unless `guard` is true. */
function commitGuarded(update: Update, uniform: UniformStates, journal: Journal, guard: Tensor, halts: boolean): void {
  update.commit({ holds: guard, expected: true, halts });
  undoUnlessTrue(guard, journal.undoUnless(guard));
  uniform.restoreUnless(guard);
}

const viewsOf = (tensors: readonly (Tensor | null)[]) => tensors.flatMap((x) => x?.view ?? []);

const passes = formulaOf("a step's check", (first, count, sound) => first.gt(count).and(sound));

/** The guard stays on the device, so that no step waits for the one before. */
function commitOrUndoOnGpu(proposal: Proposal, journal: Journal, hooks: StepHooks): void {
  const { loss, slots, gradients } = proposal;
  const deferral = loss.backend.deferral!;
  const uniform = new UniformStates(slots);
  const update = prepareUpdate(slots, gradients);
  const work = viewsOf([loss, ...gradients, ...update.changes()]);
  const soundness = deferral.soundness(work);
  const sound = soundness ? loss.derive(new View(soundness, [])) : 1;
  const [suspects, paths] = suspectsOf(proposal);
  const first = firstNonFinite(loss, [loss, ...suspects]);
  const passed = passes(first, suspects.length, sound);
  const guard = hooks.allow?.(passed) ?? passed;

  const values = [deferral.readLater(loss.view), deferral.readLater(first.view)] as const;
  const outcome = Promise.all([...values, deferral.faultOf([loss.view]), deferral.faultOf(work)]);
  // As on the CPU, a fault in the loss comes first, and one in a rule last.
  const reported = outcome.then(([loss, first, early, late]) =>
    hooks.report(
      early ? { loss, fault: early } : { loss, badGradient: paths[first - 1], fault: first > 0 ? late : undefined },
    )
  );
  deferral.markGuard(guard.view, reported.then(() => undefined, (error) => error), loss.view);
  commitGuarded(update, uniform, journal, guard, hooks.halts ?? false);
}

/** Applies the gradients, finite or not. On a GPU, a fault behind them or in a rule stops that. Call it in a scope. */
export function applyUnlessFaulty(slots: readonly Slot[], gradients: SlotGradients): void {
  const like = gradients.find(Boolean);
  const deferral = like?.backend.deferral;
  if (!deferral) return prepareUpdate(slots, gradients).commit();
  transaction((journal) => {
    const uniform = new UniformStates(slots);
    const update = prepareUpdate(slots, gradients);
    const work = viewsOf([...gradients, ...update.changes()]);
    const soundness = deferral.soundness(work);
    if (!soundness) return update.commit();
    const guard = like.derive(new View(soundness, []));
    deferral.markGuard(guard.view, deferral.faultOf(work));
    commitGuarded(update, uniform, journal, guard, false);
  });
}

/** Applies the gradients, or else undoes all that the step has done so far. Call it in a scope. */
export function commitOrUndo(proposal: Proposal, journal: Journal, hooks: StepHooks): void {
  if (proposal.loss.backend.mapping) {
    fail("trainStep", `inside vmap, it cannot take or refuse a step for each observation; ${VMAP_ADVICE}`);
  }
  if (proposal.loss.backend.deferral) return commitOrUndoOnGpu(proposal, journal, hooks);
  const outcome = judge(proposal);
  if (isTaken(outcome)) prepareUpdate(proposal.slots, proposal.gradients).commit();
  else journal.undo();
  hooks.report(outcome);
}
