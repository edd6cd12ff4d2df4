// From the traces of a model at several sizes to one graph.

import type { TypedArray } from "../../backend/dtype.ts";
import type { Shape, View } from "../../backend/view.ts";
import { isPlainObject } from "../../realms.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Encoded } from "../protobuf.ts";
import { elementCode } from "../schema.ts";
import { Builder, type Port, portType, type Value } from "./builder.ts";
import { areEqual, isFixed, refuse, type Size, sizeFrom, Unexportable } from "./sizes.ts";
import { Constant, Slot, type Step } from "./trace.ts";
import { type OpName, WAYS } from "./ways.ts";

/** A constant up to this size may hold sizes, each of which is explained. */
const MAX_EXPLAINED = 16;

const branches = () =>
  refuse("the model branches or loops on the length of a free axis, and a file would hold only one case");

function shapeFrom(shapes: readonly Shape[]): Size[] {
  if (shapes.some(({ length }) => length !== shapes[0].length)) branches();
  return shapes[0].map((_, axis) => sizeFrom(shapes.map((shape) => shape[axis])));
}

/** What is known of the constants. */
export interface Weights {
  readonly paths: ReadonlyMap<View, string>;
  valuesOf(x: Tensor): TypedArray;
}

export class Translation {
  /** The step of the first trace that is being written. */
  current?: Step;
  readonly #g: Builder;
  readonly #values = new Map<Slot | View, Value>();

  /** Each of the `traces` starts with its inputs, and ends with its outputs. */
  constructor(
    readonly traces: readonly (readonly Step[])[],
    readonly weights: Weights,
    readonly inputs: readonly Port[],
    readonly outputs: readonly string[],
  ) {
    this.#g = new Builder(new Set([...inputs.map(({ name }) => name), ...outputs]));
  }

  /** The file. Throws `Unexportable`, with the `current` step at fault. */
  encode(): Encoded {
    const g = this.#g;
    const [first, ...rest] = this.traces[0].map((_, i) => this.traces.map((trace) => trace[i]));
    const names = this.inputs.map(({ name, dtype }) => dtype === "uint8" ? g.cast(name, dtype) : name);
    const given = this.#define(first, () => names, true);
    for (const steps of rest.slice(0, -1)) this.#write(steps);
    const ports = (this.#argumentsOf(rest.at(-1)!) as Value[]).map((y, i) => this.#output(this.outputs[i], y, given));
    return g.encode(this.inputs, ports);
  }

  #output(name: string, y: Value, inputs: readonly Value[]): Port {
    const g = this.#g;
    const narrowed = y.dtype === "uint8" ? g.op("Cast", [y], { to: elementCode(portType(y.dtype)) }) : y;
    g.node("Identity", [narrowed], [], [name]);
    const named = this.inputs.flatMap(({ axes }, i) => axes.map((axis, j) => ({ axis, size: inputs[i].shape[j] })));
    const axisOf = (size: Size, i: number) =>
      isFixed(size) ? size : named.find((known) => areEqual(known.size, size))?.axis ?? `${name}_axis_${i}`;
    return { name, dtype: y.dtype, axes: y.shape.map(axisOf) };
  }

  #argumentsOf(steps: readonly Step[]): unknown[] {
    [this.current] = steps;
    if (steps.some((step) => step?.name !== steps[0].name)) branches();
    return this.#merged(steps.map(({ args }) => args)) as unknown[];
  }

  #write(steps: readonly Step[]): void {
    const args = this.#argumentsOf(steps);
    const way = WAYS[steps[0].name as OpName];
    if (typeof way !== "function") throw new Unexportable(String(way));
    this.#define(
      steps,
      (results) => [Reflect.apply(way, null, [{ g: this.#g, y: results[0], results }, ...args])].flat(),
    );
  }

  /** Gives the results of a step the names that `write` does. */
  #define(steps: readonly Step[], write: (results: Omit<Value, "name">[]) => string[], areInputs = false): Value[] {
    const typesOf = ({ results }: Step) => results.map(({ dtype }) => dtype).join();
    if (steps.some((step) => typesOf(step) !== typesOf(steps[0]))) branches();
    const results = steps[0].results.map(({ dtype }, i) => ({
      dtype,
      shape: shapeFrom(steps.map((step) => step.results[i].shape)),
    }));
    return write(results).map((name, i) => {
      const value = { ...results[i], name };
      for (const step of steps) this.#values.set(step.results[i], value);
      this.#g.sizes.learn(value, areInputs);
      return value;
    });
  }

  /** One argument, from what it was in each trace. */
  #merged(samples: readonly unknown[]): unknown {
    const [first] = samples;
    if (samples.every((sample) => typeof sample === "number")) return sizeFrom(samples);
    if (samples.every((sample) => sample instanceof Constant)) {
      return this.#constant(samples.map(({ tensor }) => tensor));
    }
    if (Array.isArray(first) || isPlainObject(first)) {
      const keys = Object.keys(first);
      if (samples.some((sample) => Object.keys(sample ?? {}).join() !== keys.join())) branches();
      const parts = keys.map((key) => this.#merged(samples.map((sample) => Reflect.get(sample!, key))));
      return Array.isArray(first) ? parts : Object.fromEntries(keys.map((key, i) => [key, parts[i]]));
    }
    const [value, ...others] = samples.map((sample) => sample instanceof Slot ? this.#values.get(sample) : sample);
    const isSame = (other: unknown) =>
      other === value || (other instanceof Uint8Array && String(other) === String(value));
    return others.every(isSame) ? value : branches();
  }

  #constant(tensors: readonly Tensor[]): Value {
    const g = this.#g;
    const [{ view, dtype, shape, size }] = tensors;
    const isOne = tensors.every((x) => x.view === view);
    if (isOne && this.#values.has(view)) return this.#values.get(view)!;
    const [values, ...others] = (isOne ? tensors.slice(0, 1) : tensors).map(this.weights.valuesOf);
    const isShapeFixed = tensors.every((x) => x.dtype === dtype && x.shape.join() === shape.join());
    if (isShapeFixed && others.every((other) => other.every((item, i) => Object.is(item, values[i])))) {
      const value = { name: g.constant(values, shape, dtype, this.weights.paths.get(view)), dtype, shape, values };
      if (isOne) this.#values.set(view, value);
      return value;
    }
    if (!isShapeFixed || size > MAX_EXPLAINED) {
      refuse(
        "a tensor that is made from JavaScript's numbers changes with a free axis; make it with arange() and other ops",
      );
    }
    const items = Array.from(values, (item, i) => sizeFrom([item, ...others.map((other) => other[i])]));
    return { name: g.reshape(g.list(items, dtype), shape), dtype, shape };
  }
}
