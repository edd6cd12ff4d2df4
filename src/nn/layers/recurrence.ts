// Running cells over sequences, and from call to call.
import { context } from "../../context.ts";
import { checkOptions, describe, fail, refuseSecond, showList } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { isTensor } from "../../tensor/handle.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { Memory } from "../../tensor/transaction/memory.ts";
import { mapTensors } from "../../tensor/trees.ts";
import { fold } from "../../tree/walk.ts";
import { type Activation, identity } from "../activations.ts";
import { type Input, inputOf, printedTail, type Trailing } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import {
  Cell,
  CELL_OPTIONS,
  type CellOptions,
  GRUCell,
  type GRUOptions,
  GRUv3Cell,
  LSTMCell,
  RNNCell,
} from "./cells.ts";
import { type Callable, checkStep } from "./chain.ts";
import { isSequenceOptions, Lengths, type SequenceOptions } from "./lengths.ts";

/** Anything that takes one step: `(x, state?) → [y, state]`. */
export type CellLike = (x: Tensor, state?: never) => readonly [Tensor, unknown];

/**
 * The state that a cell passes on.
 * @internal
 */
export type StateOf<C extends CellLike> = (C extends { forward(...args: never[]): infer R } ? R : ReturnType<C>) extends
  readonly [unknown, infer State] ? State : never;

/** The option of the layers that run over a sequence. */
export interface RecurrenceOptions<Returns extends boolean> {
  /** Whether the result is `[outputs, last state]`. Default false. */
  returnState?: Returns;
}

function step(container: string, cell: CellLike, x: unknown, state: unknown): readonly [Tensor, unknown] {
  const result = (cell as Callable)(x, state);
  if (Array.isArray(result) && result.length === 2 && isTensor(result[0])) return result as [Tensor, unknown];
  return fail(container, `expected a cell, such as LSTMCell, that returns [y, state], got ${describe(result)}`);
}

function scan(cell: CellLike, x: Tensor, state: unknown, lengths?: Lengths): readonly [Tensor, unknown] {
  if (cell instanceof Cell && cell.forward === Cell.prototype.forward) {
    if (x.rank === 3) return cell.sequence(x, state, lengths);
    const [outputs, last] = cell.sequence(x.unsqueeze(0), state);
    return mapTensors([outputs, last] as const, (t) => t.squeeze(0));
  }
  const outputs = unstack(x, -2).map((input, t) => {
    const next = step("Recurrence", cell, input, state);
    state = lengths ? lengths.held(t, state, next[1]) : next[1];
    return next[0];
  });
  return [stack(outputs, x.rank - 2), state];
}

/** Runs a cell along a sequence: `[N, T, in]` to `[N, T, H]`, or `[T, in]` to `[T, H]`. It keeps no state between calls. */
export class Recurrence<C extends CellLike = CellLike, Returns extends boolean = false> extends Layer {
  /** What takes each step. */
  cell: C;
  /** Whether the result is `[outputs, last state]`. */
  returnState: Returns;

  /** `cell` may be the user's own. */
  constructor(cell: C, options: RecurrenceOptions<Returns> = {}) {
    super();
    checkStep("Recurrence", "the cell", cell);
    this.cell = cell;
    this.returnState = checkOptions("Recurrence", options, ["returnState"]).returnState ?? false as Returns;
  }

  /** Every step's output, starting from `state` (default zeros). The options may stand in its place. */
  forward(
    input: Input,
    ...rest: [state?: StateOf<C> | null, options?: SequenceOptions] | [options: SequenceOptions]
  ): Returns extends true ? [outputs: Tensor, state: StateOf<C>] : Tensor {
    const { name } = this.constructor;
    const x = inputOf(name, input);
    const features = this.cell instanceof Cell ? this.cell.Wi.shape[1] : undefined;
    if ((x.rank !== 2 && x.rank !== 3) || x.shape.at(-2) === 0 || x.shape.at(-1) !== (features ?? x.shape.at(-1))) {
      fail(
        name,
        `expected input of shape [N, T, ${features ?? "in"}] or [T, ` +
          `${features ?? "in"}], with at least one step, got ${showList(x.shape)}`,
      );
    }
    const [state, options] = isSequenceOptions(rest[0]) ? [undefined, rest[0]] : rest;
    const given = isPlainObject(options)
      ? checkOptions(name, options as SequenceOptions, ["lengths"]).lengths
      : undefined;
    const lengths = given === undefined ? undefined : new Lengths(name, x, given);
    const [all, last] = scan(this.cell, lengths?.masked(x) ?? x, state, lengths);
    const outputs = lengths?.masked(all) ?? all;
    return (this.returnState ? [outputs, last] : outputs) as never;
  }

  /** Its cell, or for a named layer, its cell's arguments. */
  override printedArguments(): unknown[] {
    const parts = this.constructor !== Recurrence && this.cell instanceof Cell
      ? this.cell.printedArguments()
      : [this.cell];
    const options = isPlainObject(parts.at(-1)) ? parts.pop() as object : {};
    return [...parts, ...printedTail(identity, { ...options, returnState: this.returnState }, { returnState: false })];
  }
}

/** Parts a layer's options into those of its cell and its own. */
function parted<Options extends RecurrenceOptions<boolean>>(layer: string, options: Options, ...extra: string[]) {
  const { returnState, ...forCell } = checkOptions(
    layer,
    options,
    [...CELL_OPTIONS, ...extra, "returnState"] as (keyof Options)[],
  );
  return [forCell, { returnState: returnState as Options["returnState"] }] as const;
}

/** An `RNNCell` over whole sequences. */
export class RNN<Returns extends boolean = false> extends Recurrence<RNNCell, Returns> {
  /** For `inputs` features and a state of `size`. The default activation is `tanh`. */
  constructor(inputs: number, size: number, ...rest: Trailing<CellOptions & RecurrenceOptions<Returns>>) {
    const [activation, options = {}] = typeof rest[0] === "object"
      ? [undefined, rest[0]]
      : rest as [Activation?, RecurrenceOptions<Returns>?];
    const [forCell, own] = parted("RNN", options as RecurrenceOptions<Returns>);
    super(new RNNCell(inputs, size, activation, forCell), own);
  }
}

/**
 * An `LSTMCell` over whole sequences.
 *
 * ```ts
 * new LSTM(12, 64)(randn([32, 20, 12])); // [32, 20, 64]
 * ```
 */
export class LSTM<Returns extends boolean = false> extends Recurrence<LSTMCell, Returns> {
  /** For `inputs` features and states of `size`. */
  constructor(inputs: number, size: number, options: CellOptions & RecurrenceOptions<Returns> = {}) {
    const [forCell, own] = parted("LSTM", options);
    super(new LSTMCell(inputs, size, forCell), own);
  }
}

/** A `GRUCell` over whole sequences. */
export class GRU<Returns extends boolean = false> extends Recurrence<GRUCell, Returns> {
  /** For `inputs` features and a state of `size`. */
  constructor(inputs: number, size: number, options: GRUOptions & RecurrenceOptions<Returns> = {}) {
    const [forCell, own] = parted("GRU", options, "recurrentBias");
    super(new GRUCell(inputs, size, forCell), own);
  }
}

/** A `GRUv3Cell` over whole sequences. */
export class GRUv3<Returns extends boolean = false> extends Recurrence<GRUv3Cell, Returns> {
  /** For `inputs` features and a state of `size`. */
  constructor(inputs: number, size: number, options: CellOptions & RecurrenceOptions<Returns> = {}) {
    const [forCell, own] = parted("GRUv3", options);
    super(new GRUv3Cell(inputs, size, forCell), own);
  }
}

/** A cell that keeps its state from one call to the next, until `reset`. Each call is one step, `[N, in]` to `[N, H]`. */
export class Recur<C extends CellLike = CellLike> extends Layer {
  /** What takes each step. */
  cell: C;
  /** Holds the state. */
  memory: Memory = new Memory();

  /** `cell` may be the user's own. */
  constructor(cell: C) {
    super();
    checkStep("Recur", "the cell", cell);
    this.cell = cell;
  }

  /** The state after the latest call, or null. */
  get state(): StateOf<C> | null {
    return this.memory.recall() as StateOf<C> | null;
  }

  /** Only the cell. */
  trainable(): string[] {
    return ["cell"];
  }

  /** One step. Gradients flow back through the earlier calls of the same `gradient`. */
  forward(x: Input): Tensor {
    const [y, state] = step("Recur", this.cell, x, context.shapesOnly ? undefined : this.state ?? undefined);
    if (!context.shapesOnly) this.memory.store(state);
    return y;
  }

  /** Its cell. */
  override printedArguments(): unknown[] {
    return [this.cell];
  }
}

/** Makes every `Recur` in `model` forget its state. Returns `model`. */
export function reset<Model>(model: Model): Model {
  refuseSecond("reset", arguments, "several go in one array");
  fold<void>(model, { leaf() {}, node: (node) => void (node instanceof Recur && node.memory.store(null)) });
  return model;
}

markNonRetaining(Recurrence, RNN, LSTM, GRU, GRUv3);
