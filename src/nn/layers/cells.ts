// Recurrent cells. Each is `(x, state?) → [y, state]`, and stores no state.
import type { Shape } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkCount, checkOptions, describe, fail, showList } from "../../errors.ts";
import { complement } from "../../tensor/elementwise/expression.ts";
import { fuseAs } from "../../tensor/elementwise/fuse.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { affineProduct } from "../../tensor/ops/matmul.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Activation, epilogueOf, identity, sigmoid, tanh } from "../activations.ts";
import {
  type Input,
  inputOf,
  makeBias,
  makeWeight,
  printedTail,
  type Trailing,
  trailing,
  type WeightOptions,
} from "../building.ts";
import type { Init } from "../initialisers.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { gruStep, lstmStep, recur } from "../ops/recurrence.ts";
import type { Lengths } from "./lengths.ts";
import { affine } from "./dense.ts";

/** The options of the cells and of the layers built on them. */
export interface CellOptions extends Pick<WeightOptions, "bias"> {
  /** Makes `Wi`. The default is `glorotUniform`. */
  initKernel?: Init;
  /** Makes `Wh`. The default is `glorotUniform`. */
  initRecurrentKernel?: Init;
}

/** The options of the GRU and its cell. */
export interface GRUOptions extends CellOptions {
  /** Adds `hiddenBias` to h·Whᵀ, as PyTorch does. Default false. */
  recurrentBias?: boolean;
}

export const CELL_OPTIONS = ["bias", "initKernel", "initRecurrentKernel"] as const;

/** Each sequence's state after its last step, from those after every step, `[N, T, H]`, and the `first`. */
function lastOf(states: Tensor, first: Tensor, lengths?: Lengths): Tensor {
  return lengths ? lengths.last(states, first) : states.slice(null, -1);
}

/** What the cells share: with G blocks of H, the input is projected as x·Wiᵀ + bias and the state as h·Whᵀ. */
export abstract class Cell<State> extends Layer {
  /** `[G·H, in]`. */
  Wi: Tensor;
  /** `[G·H, H]`. */
  Wh: Tensor;
  /** `[G·H]`, or null. */
  bias: Tensor | null;

  /** @internal */
  constructor(inputs: number, size: number, options: CellOptions, blocks: number, recurrentBlocks = blocks) {
    super();
    const { name } = new.target;
    checkCount(name, "the state's size", size);
    this.Wi = makeWeight(name, [blocks * size, checkCount(name, "the input size", inputs)], options.initKernel);
    this.Wh = makeWeight(name, [recurrentBlocks * size, size], options.initRecurrentKernel);
    this.bias = makeBias(name, [blocks * size], this.Wi, options.bias);
  }

  /** The given state, or zeros, for a batch of this shape. @internal */
  protected abstract start(given: unknown, batch: Shape): State;

  /** One step, from the projected input. @internal */
  protected abstract advance(projected: Tensor, state: State): [y: Tensor, state: State];

  /** Every step of `[N, T, G·H]`. @internal */
  protected abstract scan(projected: Tensor, state: State, lengths?: Lengths): [outputs: Tensor, state: State];

  /** One step: `[N, in]` or `[in]` to `[N, H]` or `[H]`. A state is `[H]` or `[N, H]`, and defaults to zeros. */
  forward(x: Input, state?: State | null): [y: Tensor, state: State] {
    const projected = affine(this.constructor.name, x, this.Wi, this.bias, identity);
    if (projected.rank > 2) {
      fail(
        this.constructor.name,
        `a cell takes one step, [N, ${this.Wi.shape[1]}]; wrap it in Recurrence for sequences`,
      );
    }
    return this.advance(projected, this.start(state, projected.shape.slice(0, -1)));
  }

  /** Every step of `[N, T, in]`, with the inputs projected in one product. @internal */
  sequence(
    x: Tensor,
    state: State | null | undefined,
    lengths?: Lengths,
  ): [outputs: Tensor, state: State] {
    const projected = affine(this.constructor.name, x, this.Wi, this.bias, identity);
    const first = this.start(state, [x.shape[0]]);
    const scan = () => this.scan(projected, first, lengths);
    return context.tracer?.note("sequence", scan, this, x, first, lengths?.counts) ?? scan();
  }

  /** Its sizes and options. */
  override printedArguments(): unknown[] {
    const options = { bias: this.bias !== null, recurrentBias: this instanceof GRUCell && this.hiddenBias !== null };
    const tail = printedTail(identity, options, { bias: true, recurrentBias: false });
    return [
      this.Wi.shape[1],
      this.Wh.shape[1],
      ...this instanceof RNNCell && this.activation !== tanh ? [this.activation] : [],
      ...tail,
    ];
  }
}

function hiddenState({ Wh, constructor: { name } }: { Wh: Tensor }, given: unknown, batch: Shape): Tensor {
  const size = Wh.view.shape[1];
  const shape = [...batch, size];
  if (given === undefined || given === null) return constant(Wh, shape, 0);
  const h = inputOf(name, given, Wh);
  if (sameShape(h.view.shape, shape)) return h;
  if (sameShape(h.view.shape, [size])) return h.broadcastTo(shape);
  return fail(
    name,
    `expected a state of shape ${showList(shape)}, ` +
      `got ${showList(h.shape)}; a Recur needs reset() when the batch changes`,
  );
}

/** A cell whose state is its output. */
export abstract class SimpleCell extends Cell<Tensor> {
  /** @internal */
  protected abstract next(projected: Tensor, h: Tensor): Tensor;

  /** @internal */
  protected start(given: unknown, batch: Shape): Tensor {
    return hiddenState(this, given, batch);
  }

  /** @internal */
  protected advance(projected: Tensor, h: Tensor): [Tensor, Tensor] {
    const next = this.next(projected, h);
    return [next, next];
  }

  /** The state after every step. @internal */
  protected states(projected: Tensor, h: Tensor, lengths?: Lengths): Tensor {
    const advance = (step: Tensor, t: number) => {
      const next = this.next(step, h);
      return h = lengths ? lengths.held(t, h, next) as Tensor : next;
    };
    return stack(unstack(projected, 1).map(advance), 1);
  }

  /** @internal */
  protected scan(projected: Tensor, h: Tensor, lengths?: Lengths): [Tensor, Tensor] {
    const outputs = this.states(projected, h, lengths);
    return [outputs, lastOf(outputs, h, lengths)];
  }
}

/** The plain recurrent cell: h′ = activation(x·Wiᵀ + h·Whᵀ + bias). */
export class RNNCell extends SimpleCell {
  /** The default is `tanh`. */
  activation: Activation;

  /** For `inputs` features and a state of `size`. */
  constructor(inputs: number, size: number, ...rest: Trailing<CellOptions>) {
    const [activation, options] = trailing<CellOptions>("RNNCell", rest, CELL_OPTIONS, tanh);
    super(inputs, size, options, 1);
    this.activation = activation;
  }

  /** @internal */
  protected next(projected: Tensor, h: Tensor): Tensor {
    return this.activation(projected.add(affineProduct(h, this.Wh, null)));
  }

  /** @internal */
  protected override states(projected: Tensor, h: Tensor, lengths?: Lengths): Tensor {
    const kind = epilogueOf(this.activation);
    if (!kind) return super.states(projected, h, lengths);
    // Past its end, a sequence's state must not grow until it overflows. −∞ takes it to zero.
    const inputs = lengths && kind === "relu" ? where(lengths.live, projected, -Infinity) : projected;
    return recur(kind, inputs, this.Wh, h, null, null)[0];
  }
}

/** The gated recurrent unit, with blocks in PyTorch's order: reset, update, new. The reset gate acts on h·Whᵀ. */
export class GRUCell extends SimpleCell {
  /** `[3·H]`, added to h·Whᵀ, or null. */
  hiddenBias: Tensor | null;

  /** For `inputs` features and a state of `size`. */
  constructor(inputs: number, size: number, options: GRUOptions = {}) {
    super(inputs, size, checkOptions("GRUCell", options, [...CELL_OPTIONS, "recurrentBias"]), 3);
    this.hiddenBias = makeBias("GRUCell", [3 * size], this.Wh, options.recurrentBias ?? false);
  }

  /** @internal */
  protected next(projected: Tensor, h: Tensor): Tensor {
    return gruStep(projected, this.Wh, h, this.hiddenBias);
  }

  /** @internal */
  protected override states(projected: Tensor, h: Tensor): Tensor {
    return recur("gru", projected, this.Wh, h, null, this.hiddenBias)[0];
  }
}

const resetState = fuseAs("GRUv3", (resetIn, resetHidden, h) => sigmoid(resetIn.add(resetHidden)).mul(h));
const blendState = fuseAs("GRUv3", (updateIn, updateHidden, newIn, newHidden, h) => {
  const update = sigmoid(updateIn.add(updateHidden));
  return complement(update).mul(newIn.add(newHidden).tanh()).add(update.mul(h));
});

/** The GRU of its paper's third version, whose reset gate acts on h itself. `Wh` is `[2·H, H]`, for the two gates. */
export class GRUv3Cell extends SimpleCell {
  /** `[H, H]`, which projects the reset state. */
  Wn: Tensor;

  /** For `inputs` features and a state of `size`. */
  constructor(inputs: number, size: number, options: CellOptions = {}) {
    super(inputs, size, checkOptions("GRUv3Cell", options, CELL_OPTIONS), 3, 2);
    this.Wn = makeWeight("GRUv3Cell", [size, size], options.initRecurrentKernel);
  }

  /** @internal */
  protected next(projected: Tensor, h: Tensor): Tensor {
    const [resetIn, updateIn, newIn] = projected.split(3, -1);
    const [resetHidden, updateHidden] = affineProduct(h, this.Wh, null).split(2, -1);
    return blendState(
      updateIn,
      updateHidden,
      newIn,
      affineProduct(resetState(resetIn, resetHidden, h), this.Wn, null),
      h,
    );
  }
}

/** The state of an LSTM: its output and its cell. */
export type LSTMState = readonly [h: Tensor, c: Tensor];

/** The long short-term memory cell, with blocks in PyTorch's order: input, forget, cell, output. */
export class LSTMCell extends Cell<LSTMState> {
  /** For `inputs` features and states of `size`. */
  constructor(inputs: number, size: number, options: CellOptions = {}) {
    super(inputs, size, checkOptions("LSTMCell", options, CELL_OPTIONS), 4);
  }

  /** @internal */
  protected start(given: unknown, batch: Shape): LSTMState {
    const pair = given ?? [null, null];
    if (!Array.isArray(pair) || pair.length !== 2) fail("LSTMCell", `the state is [h, c], got ${describe(given)}`);
    return [hiddenState(this, pair[0], batch), hiddenState(this, pair[1], batch)];
  }

  /** @internal */
  protected advance(projected: Tensor, state: LSTMState): [Tensor, LSTMState] {
    const next = lstmStep(projected, this.Wh, ...state);
    return [next[0], next];
  }

  /** @internal */
  protected scan(projected: Tensor, state: LSTMState, lengths?: Lengths): [Tensor, LSTMState] {
    const [outputs, cells] = recur("lstm", projected, this.Wh, ...state, null);
    return [outputs, [lastOf(outputs, state[0], lengths), lastOf(cells, state[1], lengths)]];
  }
}

markNonRetaining(RNNCell, GRUCell, GRUv3Cell, LSTMCell);
