// Makes a call all or nothing: what it changes is noted in a journal, and taken back if it fails.
import { inBatch } from "../../backend/cpu/queue.ts";
import { context, enter } from "../../context.ts";
import { ACTUAL } from "../../tree/redirect.ts";
import { elementwise } from "../elementwise/formula.ts";
import { sameShape } from "../shape.ts";
import type { Tensor } from "../tensor.ts";

/** The way back from a change to one tensor or node. */
export interface Undo {
  readonly subject: object;
  undo(): void;
  /**
   * Undoes on a device as much as can be, unless `guard`, a boolean there, is true. Returns what undoes the rest, to
   * be called if the guard proves false.
   */
  undoUnless(guard: Tensor): (() => void) | undefined;
  /** Lets go of what it held for undoing. */
  release?(): void;
}

class Assignment implements Undo {
  readonly #before: Tensor;

  constructor(readonly subject: Tensor) {
    this.#before = subject.alias(true);
  }

  undo(): void {
    if (this.subject.released) return;
    this.subject.rebind(this.#before.view);
    this.subject.variable = this.#before.variable;
  }

  undoUnless(guard: Tensor): (() => void) | undefined {
    const { subject } = this;
    if (subject.released) return undefined;
    if (subject.backend === guard.backend && sameShape(subject.shape, this.#before.shape)) {
      subject.rebind(elementwise("where", [guard, subject, this.#before]).view);
      return undefined;
    }
    const before = this.#before.detach();
    const { view } = subject;
    before.abandon();
    return () => !subject.released && subject.view === view && subject.rebind(before.view);
  }

  release(): void {
    this.#before.release();
  }
}

export class Journal {
  /** Oldest first. */
  #entries: Undo[] = [];
  #assigned?: Set<Tensor>;

  /** Calls `fn`, and if it throws, undoes everything. As the call stands or falls whole, its kernels are one batch. */
  record<T>(fn: () => T): T {
    try {
      return enter({ ...context, journal: this }, () => inBatch(fn));
    } catch (error) {
      this.undo();
      throw error;
    }
  }

  note(entry: Undo): void {
    this.#entries.push(entry);
  }

  /** Notes the way back to how things were before anything that has been noted. */
  noteFirst(entries: readonly Undo[]): void {
    if (entries.length > 0) this.#entries = entries.concat(this.#entries);
  }

  /** Only the first is noted, so that a loop of assignments holds no more than one. */
  noteAssignment(target: Tensor): void {
    this.#assigned ??= new Set();
    if (!this.#assigned.has(target)) this.note(new Assignment(target));
    this.#assigned.add(target);
  }

  undo(): void {
    for (const entry of this.#entries.toReversed()) entry.undo();
    this.#release();
  }

  /** As `Undo.undoUnless`, for everything. */
  undoUnless(guard: Tensor): () => void {
    const oldest = new Map(this.#entries.toReversed().map((entry) => [entry.subject, entry]));
    const rest = [...oldest.values()].flatMap((entry) => entry.undoUnless(guard) ?? []);
    return () => rest.forEach((undo) => undo());
  }

  /** Makes the changes final, or inside another transaction, a part of that. */
  commit(): void {
    const outer = context.journal;
    if (!outer) return this.#release();
    for (const entry of this.#entries) outer.note(entry);
  }

  #release(): void {
    while (this.#entries.length > 0) this.#entries.pop()!.release?.();
    this.#assigned = undefined;
  }
}

/** Calls `fn`. If it throws, whatever it assigned, or wrote to a watched field, is as it was. */
export function transaction<T>(fn: (journal: Journal) => T): T {
  const journal = new Journal();
  const result = journal.record(() => fn(journal));
  journal.commit();
  return result;
}

export function openJournal(): Journal | undefined {
  return context.journal;
}

/** Says that `target` is about to be assigned to. */
export function noteAssignment(target: Tensor): void {
  if (!context.shapesOnly) context.journal?.noteAssignment(target[ACTUAL] as Tensor);
}
