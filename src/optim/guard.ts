// A step is taken only if its loss and all of its gradients are finite.
import { View } from "../backend/view.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Journal } from "../tensor/transaction.ts";
import { onceRead } from "../tensor/verdicts.ts";
import type { KeyPath } from "../tree/node.ts";
import { OptimiserChain } from "./chain.ts";
import { localRule, type SlotGradients } from "./pooling.ts";
import type { Rule } from "./rule.ts";
import { ClipGrad } from "./rules/clipping.ts";
import type { Slot } from "./state.ts";
import { applyGradients } from "./update.ts";

/** What became of a step. It was taken if the loss is finite and there is no culprit. */
export interface Outcome {
  readonly loss: number;
  /** The first parameter whose gradient is not finite, although the loss is. */
  readonly culprit?: KeyPath;
}

/** Hears what became of each step: on the CPU at once, and on a GPU with the next read. */
export interface Referee {
  report(outcome: Outcome): void;
  /** On a GPU, has the last word on whether a step is taken, given a boolean for whether it is finite. */
  allow?(finite: Tensor): Tensor;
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
    suspects.push(clipsFirst(localRule(slots[i].record.rule)) ? gradient.clamp(-1, 1) : gradient);
    paths.push(slots[i].paths[0]);
  });
  return [suspects, paths];
}

/** The int32 position of the first tensor that is not all finite, or the number of them. */
function firstNonFinite(like: Tensor, tensors: readonly Tensor[]): Tensor {
  return like.derive(new View(like.backend.firstNonFinite(tensors.map((x) => x.view)), []));
}

/** What becomes of a step whose loss and gradients are on the CPU. */
export function judge(proposal: Proposal): Outcome {
  const loss = proposal.loss.item();
  if (!Number.isFinite(loss)) return { loss };
  const [suspects, paths] = suspectsOf(proposal);
  return { loss, culprit: paths[firstNonFinite(proposal.loss, suspects).item()] };
}

export function isTaken({ loss, culprit }: Outcome): boolean {
  return Number.isFinite(loss) && culprit === undefined;
}

/** The verdict stays on the device, so that no step waits for the one before. */
function settleOnGpu(proposal: Proposal, journal: Journal, referee: Referee): void {
  const { loss, slots, gradients } = proposal;
  const [suspects, paths] = suspectsOf(proposal);
  const first = firstNonFinite(loss, [loss, ...suspects]);
  const finite = first.gt(suspects.length);
  const guard = referee.allow?.(finite) ?? finite;
  applyGradients(slots, gradients, guard);
  const undoOnHost = journal.undoUnless(guard);
  onceRead([loss, first, guard], ([loss, first, taken]) => {
    if (!taken) undoOnHost();
    referee.report({ loss, culprit: paths[first - 1] });
  });
}

/** Applies the gradients, or else undoes all that the step has done so far. */
export function settle(proposal: Proposal, journal: Journal, referee: Referee): void {
  if (proposal.loss.device.kind !== "cpu") return settleOnGpu(proposal, journal, referee);
  const outcome = judge(proposal);
  if (isTaken(outcome)) applyGradients(proposal.slots, proposal.gradients);
  else journal.undo();
  referee.report(outcome);
}
