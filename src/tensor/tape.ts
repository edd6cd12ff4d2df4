// Records the operations of a computation that is being differentiated.
import type { Level } from "../backend/contract.ts";
import { type DType, isFloat } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { isTensor } from "./handle.ts";
import type { Tensor } from "./tensor.ts";

type Maybe<T> = T | null;

/** A gradient that is zero but for a part. Added in place, it costs no more than that part. */
export interface Patch {
  readonly part: Tensor;
  whole(): Tensor;
  /** `total` has the type and device of the part, and all of a storage that nothing else sees. */
  addTo(total: Tensor): void;
}

/**
 * Maps the gradients of an operation's outputs (null where there is none) to those of its inputs. Only the
 * `wanted` ones need computing. A result may still be broadcast, or of a wider type: the caller undoes both.
 */
export type Rule = (
  gradients: readonly Maybe<Tensor>[],
  saved: readonly Maybe<Tensor>[],
  wanted: readonly boolean[],
) => readonly (Maybe<Tensor | Patch> | false)[];

/** Orders tapes and operations by age. */
let clock = 0;
/** `untracked` hides the tapes that are older than this. */
let horizon = 0;
/** Whether code that no tape records is still part of a differentiation. */
let withinRule = false;
const openTapes: Tape[] = [];
let captured: Operation[] | undefined;

/** One differentiation. An operation belongs to the oldest open tape that any of its inputs does. */
export class Tape {
  readonly start: number;
  readonly operations: Operation[] = [];
  open = true;

  /** A permanent tape never closes, and leaves its operations to the garbage collector. */
  constructor(readonly permanent = false) {
    this.start = permanent ? 0 : ++clock;
    if (!permanent) openTapes.push(this);
  }

  /** From now on, what only this tape tracked is a constant. */
  close(): void {
    if (this.open) openTapes.pop();
    this.open = false;
  }

  /** A tensor with the values of `x` that is a variable of its own, and still part of any outer computation. */
  watch(x: Tensor): Tensor {
    const watched = x.derive(x.view);
    if (isTracked(x)) record([watched], [x], [], (gradients) => gradients);
    else watched.variable = new Variable(this, watched, null);
    return watched;
  }
}

export class Variable {
  readonly shape: Shape;
  readonly dtype: DType;
  readonly levels: readonly Level[] | undefined;

  constructor(readonly tape: Tape, value: Tensor, readonly source: Maybe<Operation>) {
    this.shape = value.view.shape;
    this.dtype = value.dtype;
    this.levels = value.view.storage.levels;
  }

  /** Whether it belongs to a tensor for good, whatever is assigned to that. */
  get permanent(): boolean {
    return this.tape.permanent && this.source === null;
  }
}

export class Operation {
  readonly id = ++clock;
  outputs: readonly Maybe<Variable>[] = [];
  saved: readonly Maybe<Tensor>[] = [];
  /** Whether a graph that outlives its tape still needs this. */
  held = false;
  /** If it has given up what it saved, brings that back. */
  restore?: () => void;

  constructor(readonly tape: Tape, public inputs: readonly Maybe<Variable>[], readonly rule: Rule) {}

  hold(): void {
    this.restore?.();
    this.held = true;
    for (const x of this.saved) x?.abandon();
  }

  discard(): void {
    if (this.held) return;
    for (const x of this.saved) x?.release();
    this.saved = this.inputs = [];
  }
}

function variableOf(x: unknown): Maybe<Variable> {
  const variable = isTensor(x) ? x.variable : null;
  return variable !== null && variable.tape.open && variable.tape.start >= horizon ? variable : null;
}

export function isTracked(x: unknown): boolean {
  return variableOf(x) !== null;
}

/** Whether the caller is inside a function that is being differentiated. */
export function isDifferentiating(): boolean {
  return withinRule || (openTapes.length > 0 && openTapes[openTapes.length - 1].start >= horizon);
}

/** Calls `fn`, a pass of a hand-written gradient, so that with `differentiating`, layers in it act as in training. */
export function asRule<T>(differentiating: boolean, fn: () => T): T {
  const outer = withinRule;
  withinRule = differentiating;
  try {
    return fn();
  } finally {
    withinRule = outer;
  }
}

/** Calls `fn` with every tensor a constant. Differentiation that starts inside it still works. */
export function untracked<T>(fn: () => T): T {
  const outer = horizon;
  horizon = clock + 1;
  try {
    return asRule(false, fn);
  } finally {
    horizon = outer;
  }
}

export function isCapturing(): boolean {
  return captured !== undefined;
}

/** Calls `fn`, and lists the operations that it records. */
export function capturing<T>(fn: () => T): [result: T, operations: Operation[]] {
  const operations: Operation[] = captured = [];
  try {
    return [fn(), operations];
  } finally {
    captured = undefined;
  }
}

/** Gives a way to call a function later as if it were now: with the same tensors tracked, and layers in the same mode. */
export function currentRecording(): <T>(fn: () => T) => T {
  const tapes = [...openTapes];
  const differentiating = isDifferentiating();
  const then = horizon;
  return (fn) => {
    const closed = tapes.filter((tape) => !tape.open);
    const outer = horizon;
    for (const tape of closed) tape.open = true;
    horizon = then;
    try {
      return asRule(differentiating, fn);
    } finally {
      horizon = outer;
      for (const tape of closed) tape.open = false;
    }
  };
}

/**
 * Notes that `outputs` were computed from `inputs`, if any of those is tracked. The rule gets copies of `saved`
 * as they are now: it must use no other tensor, as that could be assigned to or released before it runs.
 */
export function record(
  outputs: readonly Tensor[],
  inputs: readonly unknown[],
  saved: readonly Maybe<Tensor>[],
  rule: Rule,
): void {
  const variables = inputs.map(variableOf);
  let tape: Tape | undefined;
  for (const variable of variables) if (variable && (!tape || variable.tape.start < tape.start)) tape = variable.tape;
  if (!tape || !outputs.some((y) => isFloat(y.dtype))) return;

  const operation = new Operation(tape, variables, rule);
  operation.outputs = outputs.map((y) => y.variable = isFloat(y.dtype) ? new Variable(tape, y, operation) : null);
  operation.saved = saved.map((x) => x && x.alias(true));
  captured?.push(operation);
  if (tape.permanent) operation.hold();
  else tape.operations.push(operation);
}

/** `record` for an operation with one output, which it returns. */
export function recorded<const Saved extends readonly Maybe<Tensor>[]>(
  output: Tensor,
  inputs: readonly unknown[],
  saved: Saved,
  rule: (g: Tensor, saved: Saved, wanted: readonly boolean[]) => ReturnType<Rule>,
): Tensor {
  if (inputs.some(isTracked)) record([output], inputs, saved, ([g], kept, wanted) => rule(g!, kept as Saved, wanted));
  return output;
}
