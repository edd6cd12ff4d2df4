// The batches that go into one step.
import { allReduced, allReducerOf, type SlotGradients } from "../optim/all_reduce.ts";
import { hasUsersRule } from "../optim/apply.ts";
import {
  applyUnlessFaulty,
  commitOrUndo,
  isTaken,
  judge,
  type Outcome,
  type Proposal,
  type StepHooks,
} from "../optim/guard.ts";
import type { ParameterState, Slot } from "../optim/state.ts";
import { fromValues, tensor } from "../tensor/create.ts";
import { readAll } from "../tensor/device.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { addSparse, mapRows } from "../tensor/ops/indexing.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Journal, transaction } from "../tensor/transaction/journal.ts";
import { undoUnlessTrue } from "../tensor/transaction/readbacks.ts";
import { checkDependence, clipped, differentiate, type Learner, trainedSlots } from "./step.ts";
import type { Tally } from "./tally.ts";
import type { Weight } from "./weights.ts";

// A mean of nothing is NaN, which a product with 0 would keep.
const weighted = formulaOf("a batch's share", (mean, weight) => where(weight.gt(0), mean.mul(weight), 0));
const averaged = formulaOf("a window's mean", (sum, weight) => where(weight.gt(0), sum.div(weight), 0));

/** A total that outlives the scopes of its terms. Sparse rows stay sparse. */
class Sum {
  value: Tensor | null = null;

  add(term: Tensor): void {
    const before = this.value;
    this.value = (before ? addSparse(before, term) ?? before.add(term) : term).alias(true);
    before?.release();
  }

  addWeighted(mean: Tensor, weight: Weight): void {
    scope(() => this.add(mapRows(mean, (rows) => weighted(rows, weight))));
  }

  release(): void {
    this.value?.release();
    this.value = null;
  }
}

/**
 * Adds up the gradients of some batches, each by its weight, and then takes one step with their mean. What the batches
 * wrote to the model stands or falls with that step. Once it is closed or discarded, it can be filled again.
 */
export class Accumulator {
  /** How many batches are in it. */
  length = 0;
  #journal = new Journal();
  readonly #gradients = new Map<ParameterState, Sum>();
  readonly #loss = new Sum();
  /** The weights that the host knows, and those that are on a GPU. */
  #knownWeight = 0;
  readonly #unreadWeight = new Sum();

  constructor(readonly learner: Learner, readonly tally: Tally) {}

  /** Call it in a scope. A batch of weight 0 runs too, as a recurrent state or a cache must still pass through it. */
  add(entries: readonly unknown[], weight: Weight | undefined): void {
    this.length++;
    if (weight === undefined) return;
    this.#journal.record(() => {
      const { loss, slots, gradients } = differentiate(this.learner, entries, this.tally.metrics, weight);
      if (weight === 0) return;
      if (isTensor(weight)) this.#unreadWeight.add(weight);
      else this.#knownWeight += weight;
      this.#loss.addWeighted(loss, weight);
      gradients.forEach((gradient, i) => gradient && this.#sumFor(slots[i]).addWeighted(gradient, weight));
    });
  }

  #sumFor({ record }: Slot): Sum {
    if (!this.#gradients.has(record)) this.#gradients.set(record, new Sum());
    return this.#gradients.get(record)!;
  }

  /** Takes the step. If this throws, `discard` the accumulator. */
  async close(): Promise<void> {
    const slots = trainedSlots(this.learner);
    const sums = slots.map(({ record }) => this.#gradients.get(record)?.value ?? null);
    if (this.#loss.value) checkDependence(this.learner, sums);
    const isShared = allReducerOf(slots) !== undefined;
    // Other processes need the weight, and a user's rule must not be called for a step that has none.
    if (this.#unreadWeight.value && (isShared || slots.some(hasUsersRule))) await this.#readWeight();
    if (isShared) await this.#stepTogether(slots, sums);
    else scope(() => this.#stepAlone(slots, sums));
    this.#journal.commit();
    this.#empty();
  }

  async #readWeight(): Promise<void> {
    const [weight] = await this.#unreadWeight.value!.read();
    this.#knownWeight += weight;
    this.#unreadWeight.release();
  }

  /** Undoes what its batches did. */
  discard(): void {
    this.#journal.undo();
    this.#empty();
  }

  #empty(): void {
    for (const sum of [this.#loss, this.#unreadWeight, ...this.#gradients.values()]) sum.release();
    this.#journal = new Journal();
    this.#gradients.clear();
    this.#knownWeight = 0;
    this.length = 0;
  }

  #proposal(slots: readonly Slot[], sums: SlotGradients, lossSum: Tensor, weight: Weight): Proposal {
    const means = sums.map((sum, i) => {
      const mean = sum && mapRows(sum, (rows) => averaged(rows, weight));
      this.#gradients.get(slots[i].record)?.release();
      return mean;
    });
    return { loss: averaged(lossSum, weight), slots, gradients: clipped(means, this.learner.clipNorm) };
  }

  #stepAlone(slots: readonly Slot[], sums: SlotGradients): void {
    const weight = this.#unreadWeight.value?.add(this.#knownWeight) ?? this.#knownWeight;
    if (weight === 0) return this.tally.skip();
    const proposal = this.#proposal(slots, sums, this.#loss.value!, weight);
    const hooks = this.tally.next(weight);
    if (isTensor(weight)) this.#commitIf(weight.gt(0), proposal, hooks);
    else this.#journal.record(() => commitOrUndo(proposal, this.#journal, hooks));
  }

  /** Where only the GPU knows whether the accumulator `hasWeight`. With none there is no update, but nothing is undone. */
  #commitIf(hasWeight: Tensor, proposal: Proposal, hooks: Required<StepHooks>): void {
    const reported = Promise.withResolvers<undefined>();
    let stands!: Tensor;
    const report = (outcome: Outcome) => {
      hooks.report(outcome);
      reported.resolve(undefined);
    };
    const allow = (finite: Tensor) => {
      stands = hooks.allow(finite);
      return stands.and(hasWeight);
    };
    transaction((ofUpdate) => commitOrUndo(proposal, ofUpdate, { report, allow }));
    stands.backend.deferral!.markGuard(stands.view, reported.promise);
    undoUnlessTrue(stands, this.#journal.undoUnless(stands));
  }

  /** The sums of all processes meet on the host, in one exchange, so that each process counts by its weight. */
  async #stepTogether(slots: readonly Slot[], sums: SlotGradients): Promise<void> {
    const own = [this.#loss.value, ...sums];
    const valuesOf = await readAll(own.filter((x) => x !== null));
    const onHost = (x: Tensor | null) => x?.backend.deferral ? fromValues(valuesOf(x), x.shape, x.dtype) : x;
    const step = () => {
      const [ownLoss, ...ownSums] = own.map(onHost);
      const ownTotals = [ownLoss?.item() ?? 0, this.#knownWeight];
      const [allSums, totals] = allReduced(slots, ownSums, tensor(ownTotals, { dtype: slots[0].x.dtype }));
      const weight = totals!.slice(1).item();
      if (weight === 0) return this.tally.skip();
      const proposal = this.#proposal(slots, allSums, totals!.slice(0), weight);
      const outcome = judge(proposal);
      if (!isTaken(outcome)) this.#journal.undo();
      else applyUnlessFaulty(slots, proposal.gradients.map((g, i) => g && uploaded(g, slots[i].x.backend)));
      this.tally.next(weight).report(outcome);
    };
    scope(() => this.#journal.record(step));
  }
}
