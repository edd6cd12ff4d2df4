// What an operator is, and what it is told of its node.

import type { Shape } from "../backend/view.ts";
import { describe, fail } from "../errors.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { withValues } from "../tensor/handle.ts";
import { checkAxis, sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Graph, Node } from "./graph.ts";

/** Gives a node's outputs from its inputs, on their device. An input that may be left out has the default null. */
export type Operator = (node: Call, ...inputs: Tensor[]) => Tensor | readonly Tensor[];
export type Operators = Record<string, Operator>;

/** The type of an attribute whose default is this. Where that is null, it is a number or a list of them. */
type Setting<Default> = Default extends number ? number : Default extends string ? string : Default;

export const NO_LIST = null as readonly number[] | null;
export const NO_NUMBER = null as number | null;

export const unsupported = (what: string): never => fail("unsupported", what);

/** Attributes that ask for nothing at these values, which are their defaults wherever an operator does not read them. */
const IDLE: Record<string, unknown> = {
  ...{ block_size: 0, output_dtype: 0, precision: 0, round_mode: "up", stash_type: 1, weight_prepacked: 0 },
  ...{ do_rotary: 0, past_present_share_buffer: 0, rotary_embedding_dim: 0, is_packed_batching: 0 },
  ...{ left_window_size: -1, right_window_size: -1, activation_gamma: 0, activation_alpha: [], activation_beta: [] },
};

const remembered = new WeakMap<Node, { shapes: (Shape | undefined)[]; result: unknown }>();

export class Call {
  hasReadAttributes = false;

  /** `inputs` are where they were computed, which for arithmetic on shapes is the host. */
  constructor(
    readonly node: Node,
    readonly inputs: readonly (Tensor | undefined)[],
    /** Runs a graph that is one of its attributes. */
    readonly runGraph: (graph: Graph, inputs: readonly Tensor[]) => Tensor[],
  ) {}

  get opset(): number {
    return this.node.opset;
  }

  /** How many outputs it has, up to the last that something reads. */
  get wanted(): number {
    return this.node.outputs.findLastIndex(({ uses }) => uses.length > 0) + 1;
  }

  /** Its attributes over their defaults. Any other could change the answer, so it is refused. */
  attributes<const Defaults extends Record<string, unknown>>(
    defaults: Defaults,
  ): { [K in keyof Defaults]: Setting<Defaults[K]> } {
    this.hasReadAttributes = true;
    const settings: Record<string, unknown> = { ...defaults };
    for (const [name, value] of this.node.attributes) {
      if (!Object.hasOwn(defaults, name) && Object.hasOwn(IDLE, name) && `${IDLE[name]}` === `${value}`) continue;
      const fits = Object.hasOwn(defaults, name) && (defaults[name] === null || typeof defaults[name] === typeof value);
      settings[name] = fits ? value : unsupported(`the attribute ${describe(name)}`);
    }
    return settings as never;
  }

  /** What `work` makes of its attributes and its inputs' shapes. That is remembered until the shapes change. */
  forShapes<T>(work: () => T): T {
    const last = remembered.get(this.node);
    this.hasReadAttributes = true;
    if (last && this.inputs.every((x, i) => !x || sameShape(x.view.shape, last.shapes[i]!))) return last.result as T;
    const result = work();
    remembered.set(this.node, { shapes: this.inputs.map((x) => x?.shape), result });
    return result;
  }

  /** The values of an input that says how to compute, such as a shape, or undefined if it is left out. */
  list(position: number): number[] | undefined {
    const x = this.inputs[position];
    return x && withValues(() => [...x.data()]);
  }

  number(position: number): number | undefined {
    return this.list(position)?.[0];
  }
}

/** Positions that may count from the end, as ones that count from the start. */
export function fromStart(indices: Tensor, length: Tensor | number): Tensor {
  return where(indices.lt(0), indices.add(length), indices);
}

export const axisOf = (x: Tensor, axis: number, extra = 0): number => checkAxis("its axis", axis, x.shape, extra);
