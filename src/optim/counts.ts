// The plain numbers in a built-in rule's state, such as Adam's count of steps, while a GPU's guards are unread.
//
// The host cannot know which of those steps were taken, so the device counts them, and later steps use its counts. The
// state meanwhile shows what is expected. When they are read back, the host counts again, and the device's copy goes.
import type { Backend } from "../backend/contract.ts";
import { build, type Expr } from "../tensor/elementwise/expression.ts";
import { Formula, type Operand } from "../tensor/elementwise/formula.ts";
import { dispose, isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { flushReadbacks, type Readback, readbackOf } from "../tensor/transaction/readbacks.ts";
import { forEachReachable } from "../tree/walk.ts";
import { type Counts, type Fields, mapOperands, operandsOf } from "./operands.ts";

/** A rule whose state has plain numbers. */
export interface Counter {
  /** What its step needs of those numbers. */
  countsOf(state: object): Counts;
  /** Those numbers after one more step. */
  tick(state: object): object;
  /** The counts after one more step, as a formula. */
  tickOnDevice(counts: object, settings: object): Record<string, Expr>;
}

/**
 * Something that must hold for a rule to take its step, and that only the device knows so far.
 * @internal
 */
export interface Condition {
  /** A boolean. */
  readonly holds: Tensor;
  /** Its value if no step is refused. */
  readonly expected: boolean;
  /** Whether a surprise stops every later step, so that none needs the true counts. */
  readonly halts: boolean;
}

/**
 * Parameters that step together have the same counts, so a step runs each formula of them only once.
 * @internal
 */
export class SharedRuns {
  readonly #runs: { readonly key: readonly unknown[]; readonly results: Tensor[] }[] = [];

  run(formula: Formula, args: readonly Operand[]): Tensor[] {
    const key = [formula, ...args.map((arg) => isTensor(arg) ? arg.view : arg)];
    const earlier = this.#runs.find((run) => key.every((part, i) => part === run.key[i]));
    if (earlier) return earlier.results;
    const results = formula.run(args);
    this.#runs.push({ key, results });
    return results;
  }
}

/** By class, and then by the numbers of arguments and of guards. */
const tickFormulas = new WeakMap<object, Map<string, Formula>>();

/** `counts` one step on where all of `guards` are true. */
function tickedOnDevice(rule: Counter, counts: Counts, guards: readonly Tensor[], runs: SharedRuns): Counts {
  const names = Object.keys(counts);
  const args = [...Object.values(counts), ...operandsOf(rule), ...guards];
  const body = (...inputs: Expr[]) => {
    const before = mapOperands(counts, () => inputs.shift());
    const after = rule.tickOnDevice(before, mapOperands(rule, () => inputs.shift()));
    return names.map((name) => inputs.reduce((next, guard) => build("where", guard, next, before[name]), after[name]));
  };
  const formulas = tickFormulas.get(rule.constructor) ?? new Map<string, Formula>();
  const key = `${args.length} ${guards.length}`;
  if (!formulas.has(key)) formulas.set(key, Formula.trace(rule.constructor.name, args.length, body));
  tickFormulas.set(rule.constructor, formulas);
  const results = runs.run(formulas.get(key)!, args);
  return Object.fromEntries(names.map((name, i) => [name, results[i]]));
}

interface UnreadStep {
  readonly rule: Counter;
  /** It was taken if all of these passed. */
  readonly readbacks: readonly Readback[];
  readonly expected: boolean;
}

const isRead = ({ readbacks }: UnreadStep) => readbacks.every(({ passed }) => passed !== undefined);

/** `numbers` after those of `steps` that were taken, or if that is not known yet, are expected to be. */
function countedOn(numbers: Fields, steps: readonly UnreadStep[]): Fields {
  return steps.reduce((now, step) => {
    const isTaken = isRead(step) ? step.readbacks.every(({ passed }) => passed) : step.expected;
    return isTaken ? { ...now, ...step.rule.tick(now) } : now;
  }, numbers);
}

/** By the state that they were taken from. */
const logs = new WeakMap<object, StepLog>();

/** The unread steps of one rule on one parameter. */
class StepLog {
  /** The plain numbers before the first of the steps. */
  #settled: Fields;
  #steps: UnreadStep[] = [];
  /** The plain numbers as this last left them in the state. */
  #shown: Fields;
  #onDevice?: Counts;

  constructor(readonly state: Fields, readonly backend: Backend) {
    this.#settled = this.#shown = Object.fromEntries(Object.entries(state).filter(([, value]) => !isTensor(value)));
    logs.set(state, this);
  }

  /** Numbers that the program has written to the state since are the truth, and end its log. */
  static of(state: object): StepLog | undefined {
    const log = logs.get(state);
    if (!log) return undefined;
    if (Object.entries(log.#shown).some(([name, value]) => !Object.is(log.state[name], value))) log.close();
    return logs.get(state);
  }

  /** The true counts, unless the host's will do. */
  get onDevice(): Counts | undefined {
    return this.#onDevice;
  }

  set onDevice(counts: Counts | undefined) {
    const earlier = this.#onDevice;
    this.#onDevice = counts && mapOperands(counts, (count) => (count as Tensor).alias(true)) as Counts;
    dispose(earlier);
  }

  add(step: UnreadStep): void {
    this.#steps.push(step);
    this.#show(countedOn(this.#shown, [step]));
    for (const { listeners } of step.readbacks) listeners.push(() => this.#settle());
  }

  /** Gives `copy`, a copy of the state, the same steps to learn about. */
  copyTo(copy: Fields): void {
    const log = new StepLog(copy, this.backend);
    log.#settled = log.#shown = this.#settled;
    log.onDevice = this.#onDevice;
    for (const step of this.#steps) log.add(step);
  }

  /** The true numbers as of this call, whatever steps follow it. */
  async read(): Promise<Fields> {
    const [numbers, steps] = [this.#settled, [...this.#steps]];
    await flushReadbacks(this.backend);
    return countedOn(numbers, steps);
  }

  close(): void {
    this.onDevice = undefined;
    logs.delete(this.state);
  }

  #show(numbers: Fields): void {
    this.#shown = numbers;
    Object.assign(this.state, numbers);
  }

  #settle(): void {
    if (StepLog.of(this.state) !== this || !isRead(this.#steps[0])) return;
    const firstUnread = this.#steps.findIndex((step) => !isRead(step));
    this.#settled = countedOn(this.#settled, this.#steps.splice(0, firstUnread < 0 ? Infinity : firstUnread));
    this.#show(countedOn(this.#settled, this.#steps));
    if (this.#steps.length === 0) this.close();
  }
}

/** The counts of a rule's state as scalars on its device, if the host's may be wrong. */
export function countsOnDevice(state: unknown): Counts | undefined {
  return StepLog.of(state as object)?.onDevice;
}

/** Counts a step of `rule`, which is taken if all of `conditions` hold. */
export function countStep(rule: Counter, state: object, conditions: readonly Condition[], runs: SharedRuns): void {
  const open = StepLog.of(state);
  if (!open && conditions.length === 0) return void Object.assign(state, rule.tick(state));
  const guards = conditions.map(({ holds }) => holds);
  const log = open ?? new StepLog(state as Fields, guards[0].backend);
  if (log.onDevice || conditions.some(({ halts }) => !halts)) {
    log.onDevice = tickedOnDevice(rule, log.onDevice ?? rule.countsOf(state), guards, runs);
  }
  log.add({ rule, readbacks: guards.map(readbackOf), expected: conditions.every(({ expected }) => expected) });
}

/** If `node` is a rule's state with unread steps, its true plain numbers as of this call. */
export function readCounts(node: object): Promise<Fields> | undefined {
  return StepLog.of(node)?.read();
}

export function hasUnreadSteps(node: object): boolean {
  return StepLog.of(node) !== undefined;
}

/** Gives `copy` the unread steps of the state `node`. A state that stands in two places is met twice. */
export function copyCounts(node: object, copy: object): void {
  if (!hasUnreadSteps(copy)) StepLog.of(node)?.copyTo(copy as Fields);
}

/** For a tree of states that is about to be overwritten. */
export function forgetUnreadSteps(tree: unknown): void {
  forEachReachable(tree, (part) => (logs.get(part)?.close(), isTensor(part)));
}
