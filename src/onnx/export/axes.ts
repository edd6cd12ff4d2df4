// The free axes of a model's inputs, and inputs of other sizes that are as valid as the examples.

import { isFloat } from "../../backend/dtype.ts";
import { sizeOf } from "../../backend/view.ts";
import { checkOptions, describe, fail, showList } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { arange } from "../../tensor/create.ts";
import { checkTensor } from "../../tensor/handle.ts";
import { constant, copyOf } from "../../tensor/ops/layout.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Port } from "./builder.ts";

/** The options of `saveOnnx` and `toOnnx`. */
export interface ExportOptions {
  /** An example of each input, by its name in the file. They are passed to the model in this order. */
  inputs: Readonly<Record<string, Tensor>>;
  /**
   * For an input, a name for each axis that is free, and null for each that is fixed. Axes of one name have one length,
   * and a name may be a sum of others, such as `"past + length"`. By default only the first is free, as `"batch"`.
   */
  axes?: Readonly<Record<string, readonly (string | null)[]>>;
}

/** A length for each name. */
export type Lengths = ReadonlyMap<string, number>;

/** Ops treat lengths of 0 and 1 in their own ways, so those are checked but never traced. */
const MIN_TRACED = 2;
/** An axis is tried far from its example only while the inputs stay this small. */
const MAX_FAR_ELEMENTS = 1 << 20;

/** The names and numbers that an axis adds up, each with its sign. */
const termsOf = (axis: string) =>
  axis.split(/ (?=[+-] )/).map((term) => ({ name: term.replace(/^[+-] /, ""), sign: term.startsWith("- ") ? -1 : 1 }));

function lengthOf(axis: number | string, lengths: Lengths): number {
  if (typeof axis === "number") return axis;
  return termsOf(axis).reduce((total, { name, sign }) => total + sign * (lengths.get(name) ?? Number(name)), 0);
}

export const showLengths = (lengths: Lengths): string =>
  [...lengths].map(([name, length]) => `${name} = ${length}`).join(", ");

export class Inputs {
  readonly ports: Port[];
  /** The lengths that the examples have. */
  readonly example = new Map<string, number>();
  readonly #tensors: Tensor[];
  readonly #free: string[];

  constructor(operation: string, options: ExportOptions) {
    const { inputs, axes = {} } = checkOptions(operation, options, ["inputs", "axes"]);
    if (!isPlainObject(inputs) || "" in inputs) {
      fail(operation, `inputs must name an example of each, such as { x: example }, got ${describe(inputs)}`);
    }
    checkOptions(`${operation}: axes`, axes, Object.keys(inputs));
    this.#tensors = Object.entries(inputs).map(([name, x]) =>
      checkTensor(operation, x, `a tensor for ${describe(name)}`)
    );
    this.ports = Object.entries(inputs).map(([name, { dtype, shape }]) => {
      const names = Object.hasOwn(axes, name) ? axes[name] : shape.map((_, axis) => axis === 0 ? "batch" : null);
      const isName = (axis: unknown) => axis === null || (typeof axis === "string" && axis !== "");
      if (!Array.isArray(names) || names.length > shape.length || !names.every(isName)) {
        fail(
          operation,
          `the axes of ${describe(name)} must be a name or null for each of ${showList(shape)}, got ${describe(names)}`,
        );
      }
      names.forEach((axis, i) =>
        axis && termsOf(axis).length === 1 && !this.example.has(axis) && this.example.set(axis, shape[i])
      );
      return { name, dtype, axes: shape.map((length, axis) => names[axis] ?? length) };
    });
    this.#free = this.ports.flatMap(({ axes }) => axes.filter((axis) => typeof axis === "string"));
    this.ports.forEach(({ name, axes }, i) => {
      const { shape } = this.#tensors[i];
      const odd = axes.findIndex((axis, j) => lengthOf(axis, this.example) !== shape[j]);
      if (odd < 0) return;
      fail(
        operation,
        `axis ${odd} of ${describe(name)} is ${describe(axes[odd])} and has length ${shape[odd]}, but the other axes ` +
          `have ${showLengths(this.example)}; in { axes }, give it a name of its own, or null`,
      );
    });
  }

  /** The lengths nearest to the examples' at which a model may be traced. */
  get first(): Lengths {
    return this.raised(this.example);
  }

  /** Raises lengths until no axis is shorter than `least`. For a sum or a difference, it raises the first name. */
  raised(given: Lengths, least = MIN_TRACED): Lengths {
    const lengths = new Map([...given].map(([name, length]) => [name, Math.max(least, length)]));
    for (const axis of this.#free) {
      const { name } = termsOf(axis).find(({ name, sign }) => sign > 0 && lengths.has(name)) ?? {};
      if (name) lengths.set(name, lengths.get(name)! + Math.max(0, least - lengthOf(axis, lengths)));
    }
    return lengths;
  }

  /**
   * Other lengths for one axis, the most telling first. A neighbour and a far one show how strides round. The rest are
   * for models that have a greatest length, or that need a multiple.
   */
  alternatives(name: string): Lengths[] {
    const { first } = this;
    const n = first.get(name)!;
    const at = (length: number) => this.raised(new Map(first).set(name, length));
    const elements = this.ports.map(({ axes }) => sizeOf(axes.map((axis) => lengthOf(axis, at(2 * n + 31)))));
    const far = Math.max(...elements) <= MAX_FAR_ELEMENTS ? 2 * n + 31 : 2 * n + 1;
    const lengths = [
      n + 1,
      n + 6,
      far,
      n + 3,
      2 * n,
      n >> 1,
      n - 1,
      n - 2,
      n - 3,
      n + 2,
      n + 4,
      n + 8,
      n + 16,
      n + 32,
      3 * n,
      4 * n,
      5 * n,
    ];
    return [...new Set(lengths)].filter((length) => length !== n && at(length).get(name) === length).map(at);
  }

  /** New tensors, whose entries along each axis are the example's, over and over. So ids stay ids, and masks masks. */
  at(lengths: Lengths): Tensor[] {
    return this.#tensors.map((x, i) => {
      const shape = this.ports[i].axes.map((axis) => lengthOf(axis, lengths));
      if (x.size === 0 && !isFloat(x.dtype)) return copyOf(constant(x, shape, 0));
      if (x.size === 0) return arange(sizeOf(shape), { dtype: x.dtype, device: x.device }).sin().reshape(shape);
      const places = (length: number, axis: number) => Array.from({ length }, (_, place) => place % x.shape[axis]);
      return shape.reduce(
        (y, length, axis) => length === x.shape[axis] ? y : y.take(places(length, axis), axis),
        copyOf(x),
      );
    });
  }
}
