// Records the operations of a computation that is being differentiated.
import type { Level } from "../backend/contract.ts";
import { type DType, isFloat } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { context, enter } from "../context.ts";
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
export type BackwardRule = (
  gradients: readonly Maybe<Tensor>[],
  saved: readonly Maybe<Tensor>[],
  wanted: readonly boolean[],
) => readonly (Maybe<Tensor | Patch> | false)[];

/** Orders tapes and operations by age. */
let clock = 0;

/** One differentiation. An operation belongs to the oldest open tape that any of its inputs does. */
export class Tape {
  readonly start: number;
  readonly operations: Operation[] = [];

  /** A permanent tape is that of `tracker`. It needs no opening, and leaves its operations to the garbage collector. */
  constructor(readonly permanent = false) {
    this.start = permanent ? 0 : ++clock;
  }

  /** Calls `fn` with this tape open. Afterwards, what only it tracked is a constant. */
  follow<T>(fn: () => T): T {
    return enter({ ...context, tapes: [...context.tapes, this], training: true }, fn);
  }

  /** A tensor with the values of `x` that is a variable of its own, and still part of any outer computation. */
  watch(x: Tensor): Tensor {
    const watched = x.derive(x.view);
    if (isTracked(x)) record([watched], [x], [], (gradients) => gradients);
    else watched.variable = new Variable(this, watched, null);
    watched.variable!.parameter = watched;
    return watched;
  }
}

export class Variable {
  readonly shape: Shape;
  readonly dtype: DType;
  readonly levels: readonly Level[] | undefined;
  /** If a tape is watching it, the tensor that stands for the parameter. */
  parameter: Tensor | undefined;
  /** Whether `assign` gave it to its tensor. */
  assigned = false;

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

  constructor(readonly tape: Tape, public inputs: readonly Maybe<Variable>[], readonly rule: BackwardRule) {}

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
  if (variable === null) return null;
  return (variable.tape.permanent ? context.tracker : context.tapes.includes(variable.tape)) ? variable : null;
}

export function isTracked(x: unknown): boolean {
  return variableOf(x) !== null;
}

/** Says that the values of `x` are leaving for JavaScript, where no tape can follow them. */
export function noteRead(x: Tensor): void {
  context.tracer?.noteRead(x);
  if (context.reads && isTracked(x)) context.reads.push(x.variable!);
}

/** Calls `fn` with every tensor a constant. Differentiation that starts inside it still works. */
export function untracked<T>(fn: () => T): T {
  return enter({ ...context, tapes: [], tracker: false, training: false }, fn);
}

/**
 * Notes that `outputs` were computed from `inputs`, if any of those is tracked. The rule gets copies of `saved`
 * as they are now: it must use no other tensor, as that could be assigned to or released before it runs.
 */
export function record(
  outputs: readonly Tensor[],
  inputs: readonly unknown[],
  saved: readonly Maybe<Tensor>[],
  rule: BackwardRule,
): void {
  const variables: Maybe<Variable>[] = [];
  let tape: Tape | undefined;
  for (const input of inputs) {
    const variable = variableOf(input);
    variables.push(variable);
    if (variable && (!tape || variable.tape.start < tape.start)) tape = variable.tape;
  }
  if (!tape || !outputs.some((y) => isFloat(y.dtype))) return;

  const operation = new Operation(tape, variables, rule);
  operation.outputs = outputs.map((y) => y.variable = isFloat(y.dtype) ? new Variable(tape, y, operation) : null);
  operation.saved = saved.map((x) => x && x.alias(true));
  context.recording?.operations.push(operation);
  if (tape.permanent) operation.hold();
  else tape.operations.push(operation);
}

/** `record` for an operation with one output, which it returns. */
export function recorded<const Saved extends readonly Maybe<Tensor>[]>(
  output: Tensor,
  inputs: readonly unknown[],
  saved: Saved,
  rule: (g: Tensor, saved: Saved, wanted: readonly boolean[]) => ReturnType<BackwardRule>,
): Tensor {
  if (inputs.some(isTracked)) record([output], inputs, saved, ([g], kept, wanted) => rule(g!, kept as Saved, wanted));
  return output;
}
