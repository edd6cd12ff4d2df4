// The backward pass.
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { withLevels } from "../tensor/mapping.ts";
import { addSparse } from "../tensor/ops/indexing.ts";
import { sumTo } from "../tensor/ops/reductions.ts";
import { isPrivate } from "../tensor/ops/scatter.ts";
import { isTracked, type Operation, type Patch, type Tape, type Variable } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** The operations behind `outputs` that are newer than `since`, oldest first. */
export function history(outputs: readonly (Variable | null)[], since: number): Operation[] {
  const found = new Set<Operation>();
  const meet = (variable: Variable | null) => {
    if (variable?.source && variable.source.id > since) found.add(variable.source);
  };
  outputs.forEach(meet);
  for (const operation of found) operation.inputs.forEach(meet);
  return [...found].sort((a, b) => a.id - b.id);
}

function canTake(total: Tensor, { part }: Patch): boolean {
  const isWritable = isPrivate(total) && !total.view.storage.sparse && !isTracked(total);
  return isWritable && !isTracked(part) && part.dtype === total.dtype && part.backend === total.backend &&
    !total.backend.mapping;
}

/**
 * Carries `seeds`, the gradients of `outputs`, back through `operations` to `targets`; null where none arrives.
 * The operations of the tape `spent` give up what they saved as soon as they have run.
 */
export function backpropagate(
  operations: readonly Operation[],
  outputs: readonly (Variable | null)[],
  seeds: readonly Tensor[],
  targets: readonly Variable[],
  spent?: Tape,
): (Tensor | null)[] {
  const leadsToTarget = new Set<Variable | null>(targets);
  const isTarget = new Set(targets);
  const needed = operations.filter(({ inputs, outputs }) => {
    if (!inputs.some((x) => leadsToTarget.has(x))) return false;
    for (const y of outputs) if (y) leadsToTarget.add(y);
    return true;
  });

  const totals = new Map<Variable | null, Tensor>();
  const accumulate = (variable: Variable, gradient: Tensor | Patch): Tensor => {
    const before = totals.get(variable);
    if (before && !isTensor(gradient) && canTake(before, gradient)) {
      gradient.addTo(before);
      return before;
    }
    const shaped = converted(sumTo(isTensor(gradient) ? gradient : gradient.whole(), variable.shape), variable.dtype);
    const part = variable.levels || shaped.backend.mapping ? withLevels(shaped, variable.levels) : shaped;
    const total = before ? addSparse(before, part) ?? before.add(part) : part.alias();
    before?.release();
    totals.set(variable, total);
    return total;
  };
  const step = (operation: Operation) => {
    const gradients = operation.outputs.map((y) => totals.get(y) ?? null);
    operation.restore?.();
    const wanted = operation.inputs.map((x) => leadsToTarget.has(x));
    const parts = operation.rule(gradients, operation.saved, wanted);
    const updated = parts.map((part, i) => wanted[i] && part && accumulate(operation.inputs[i]!, part));
    operation.outputs.forEach((y, i) => isTarget.has(y!) || gradients[i]?.release());
    return updated;
  };

  return scope(() => {
    outputs.forEach((y, i) => leadsToTarget.has(y) && accumulate(y!, seeds[i]));
    for (let i = needed.length - 1; i >= 0; i--) {
      if (needed[i].outputs.some((y) => totals.has(y))) scope(() => step(needed[i]));
      if (needed[i].tape === spent) needed[i].discard();
    }
    return targets.map((target) => totals.get(target) ?? null);
  });
}
