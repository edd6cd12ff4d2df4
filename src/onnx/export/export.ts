// Exports a model by tracing it at several sizes, and gives the file only once it has agreed with the model at others.

import { isFloat, type TypedArray } from "../../backend/dtype.ts";
import { shapesOnly } from "../../backend/shapes_only.ts";
import type { View } from "../../backend/view.ts";
import { joinBytes } from "../../bytes/pieces.ts";
import { context, enter } from "../../context.ts";
import { checkFunction, describe, fail, InputError, showList } from "../../errors.ts";
import { inTestMode } from "../../nn/mode.ts";
import { cpu } from "../../device/select.ts";
import { readAll } from "../../tensor/device.ts";
import { dispose, isTensor, keep, scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { Journal } from "../../tensor/transaction/journal.ts";
import { forEachLeaf } from "../../tree/walk.ts";
import { loadOnnx } from "../load.ts";
import type { OnnxModel } from "../model.ts";
import { lengthOf } from "../protobuf.ts";
import { MAX_MODEL_BYTES } from "../stored.ts";
import { type ExportOptions, Inputs, type Lengths, showLengths } from "./axes.ts";
import { Unexportable } from "./sizes.ts";
import { liveSteps, Tracer } from "./trace.ts";
import { Translation } from "./translate.ts";

/** A layer, or a function of tensors that returns a tensor, or a list or a record of them. */
export type Exportable = (...inputs: never[]) => unknown;

/** How many other lengths of each axis are wanted. The last is kept back, to check the graph at. */
const ALTERNATIVES = 4;
/** How much longer each axis is also traced, without computing anything. The first that the model takes is used. */
const DISTANCES = [2048, 448, 96];
/** The share of its size by which a result may differ. Fused kernels and devices round in their own ways. */
const TOLERANCE = 1e-3;
const NEGLIGIBLE = 1e-5;

function differenceOf(actual: Tensor, expected: Tensor): string | undefined {
  if (actual.shape.join() !== expected.shape.join()) {
    return `shape ${showList(actual.shape)} for ${showList(expected.shape)}`;
  }
  const [found, wanted] = [actual.data(), expected.data()];
  const typical = (wanted as Float32Array).reduce((sum, x) => sum + (Math.abs(x) < Infinity ? Math.abs(x) : 0), 0) /
    wanted.length;
  const slack = (x: number) =>
    isFloat(expected.dtype) && isFinite(x) ? TOLERANCE * (Math.abs(x) + typical) + NEGLIGIBLE : 0;
  const at = wanted.findIndex((x, i) => !Object.is(x, found[i]) && !(Math.abs(x - found[i]) <= slack(x)));
  return at < 0 ? undefined : `${found[at]} for ${wanted[at]}`;
}

/** The kernel for compact weights rounds its input, and over many layers that grows past the tolerance. */
const unrounded = <T>(fn: () => T): T => enter({ ...context, unrounded: true }, fn);

class Export {
  /** The model, and the layers that it calls if it is a function. */
  readonly #models: Set<unknown>;
  readonly #tracers: Tracer[] = [];
  #outputs?: string[];

  constructor(readonly operation: string, readonly model: Exportable, readonly inputs: Inputs) {
    this.#models = new Set([model]);
  }

  /** Calls `fn` in test mode, with random numbers of its own, and then takes back whatever it changed. */
  #aside<T>(fn: () => T): T {
    const journal = new Journal();
    const guarded = () => {
      const result = journal.record(fn);
      journal.undo();
      return result;
    };
    return enter({ ...context, stream: { seed: 0 } }, () => inTestMode([...this.#models], () => scope(guarded)));
  }

  /** The model's results by name. */
  #call(inputs: readonly Tensor[]): Map<string, Tensor> {
    const results = new Map<string, Tensor>();
    const result = this.model(...inputs.map((x) => x.alias()) as never[]);
    forEachLeaf(result, (leaf, path) => {
      const name = (typeof path[0] === "string" ? path : ["output", ...path]).join(".");
      const isTaken = results.has(name) || this.inputs.ports.some((port) => port.name === name);
      if (isTaken) fail(this.operation, `an output cannot be called ${describe(name)}, as that name is taken`);
      if (isTensor(leaf)) results.set(name, leaf.alias());
      else if (leaf !== null && leaf !== undefined) {
        fail(this.operation, `the model must return tensors, got ${describe(leaf)}`);
      }
    });
    return results.size > 0 ? results : fail(this.operation, `the model must return tensors, got ${describe(result)}`);
  }

  /** A trace, or the error with which the model itself turned these lengths down. */
  #trace(lengths: Lengths, fault?: Tracer["fault"]): Tracer | Error {
    const tracer = new Tracer(this.#models, fault);
    this.#tracers.push(tracer);
    try {
      this.#aside(() => {
        const inputs = this.inputs.at(lengths);
        tracer.record("input", [], inputs.map(({ view }) => view), true);
        const results = tracer.follow(() => this.#call(inputs));
        this.#outputs ??= [...results.keys()];
        tracer.record("output", [...results.values()], []);
      });
      if (tracer.refusal) throw tracer.refusal;
      return tracer;
    } catch (error) {
      return tracer.refusal
        ? fail(this.operation, (error instanceof InputError ? error : tracer.refusal).message)
        : error as Error;
    }
  }

  #refuseAxes(lengths: Lengths, error: Error): never {
    // A mistake in the examples is the model's to explain.
    this.#aside(() => void this.#call(this.inputs.at(this.inputs.example)));
    return fail(
      this.operation,
      `the model does not run at ${showLengths(lengths)}, so not all of those axes are free. In { axes }, make one ` +
        `null, give equal ones the same name, or write a sum such as "past + length". It said: ${error.message}`,
    );
  }

  /** Traces of shapes alone, far from the examples. They show what a long stride or a cap keeps constant nearby. */
  #distant(near: readonly Tracer[]): Tracer[] {
    const { first } = this.inputs;
    const outlineOf = (trace: Tracer) => liveSteps(trace).map(({ name }) => name).join();
    const shapesAt = (lengths: Lengths) => {
      const trace = enter({ ...context, shapesOnly }, () => this.#trace(lengths));
      const isUsable = trace instanceof Tracer &&
        [...trace.constants.keys()].every(({ storage }) => storage.backend !== shapesOnly);
      return isUsable ? [trace] : [];
    };
    // Some models take another course when there are no values.
    const [same] = first.size > 0 ? shapesAt(first) : [];
    if (!same || near.some((trace) => outlineOf(trace) !== outlineOf(same))) return [];
    return [...first].flatMap(([name, length]) => {
      const further = (distance: number) => shapesAt(this.inputs.raised(new Map(first).set(name, length + distance)));
      return DISTANCES.reduce<Tracer[]>((found, distance) => found.length > 0 ? found : further(distance), []);
    });
  }

  /** The traces to write the graph from, and the lengths to check it at. */
  #survey(): [traces: Tracer[], checks: Lengths[]] {
    const { first, example } = this.inputs;
    // The first call may fill caches, so it is like no other.
    const [, base] = [this.#trace(first), this.#trace(first)];
    if (!(base instanceof Tracer)) return this.#refuseAxes(first, base);
    const traces = [base];
    const found = [...first.keys()].map((name) => {
      const valid = new Map<Lengths, Tracer>();
      let complaint: [Lengths, Error] | undefined;
      for (const lengths of this.inputs.alternatives(name)) {
        const trace = this.#trace(lengths);
        if (!(trace instanceof Tracer)) complaint ??= [lengths, trace];
        else if (valid.set(lengths, trace).size === ALTERNATIVES) break;
      }
      if (valid.size < 2) this.#refuseAxes(...complaint!);
      traces.push(...[...valid.values()].slice(0, -1));
      return [...valid.keys()];
    });
    // Only axes that change together show whether they are added or multiplied.
    const together = (pick: (axis: number) => number) =>
      this.inputs.raised(
        new Map([...first.keys()].map((name, axis) => [name, found[axis].at(pick(axis))!.get(name)!])),
      );
    const mixed = first.size > 1 ? [together((axis) => axis % 2), together((axis) => 1 - axis % 2)] : [];
    traces.push(...mixed.map((lengths) => this.#trace(lengths)).filter((trace) => trace instanceof Tracer));
    const shortest = [...first.keys()].map((name) => this.inputs.raised(new Map(first).set(name, 1), 1));
    const checks = [...shortest, ...found.map((valid) => valid.at(-1)!), together(() => -1)];
    const distinct = new Map([example, ...checks].map((lengths) => [showLengths(lengths), lengths]));
    return [[...traces, ...this.#distant(traces)], [...distinct.values()]];
  }

  async #encode(traces: readonly Tracer[]): Promise<Uint8Array> {
    const paths = new Map<View, string>();
    for (const model of this.#models) {
      forEachLeaf(
        model,
        (x, path) => void (isTensor(x) && !x.released && !paths.has(x.view) && paths.set(x.view, path.join("."))),
      );
    }
    const constants = new Map(
      traces.flatMap(({ constants }) => [...constants].map(([view, { tensor }]) => [view, tensor])),
    );
    const read = await readAll([...constants.values()]);
    const valuesOf = (x: Tensor): TypedArray => read(constants.get(x.view)!);
    const translation = new Translation(traces.map(liveSteps), { paths, valuesOf }, this.inputs.ports, this.#outputs!);
    try {
      const pieces = translation.encode();
      if (lengthOf(pieces) > MAX_MODEL_BYTES) {
        fail(this.operation, "the model is past ONNX's limit of 2 GB for one file");
      }
      return joinBytes(pieces);
    } catch (error) {
      if (!(error instanceof Unexportable)) throw error;
      // Only a run knows which layer and which line a step belongs to.
      this.#trace(this.inputs.first, { step: traces[0].steps.indexOf(translation.current!), problem: error.message });
      return fail(this.operation, error.message);
    }
  }

  /** Throws unless `graph` gives what the model does. At the examples, a second call must give that too. */
  async #check(graph: OnnxModel, lengths: Lengths): Promise<void> {
    const isExample = showLengths(lengths) === showLengths(this.inputs.example);
    const held: unknown[] = [];
    const refuse = (problem: string) =>
      fail(
        this.operation,
        `${lengths.size > 0 ? `at ${showLengths(lengths)}, ` : ""}${problem}, so nothing was written`,
      );
    try {
      try {
        held.push(...this.#aside(() => {
          const inputs = this.inputs.at(lengths);
          return keep(unrounded(() => [inputs, this.#call(inputs), isExample ? this.#call(inputs) : null]));
        }));
      } catch (error) {
        if (isExample) throw error;
        return;
      }
      const [inputs, expected, again] = await cpu(held) as [Tensor[], Map<string, Tensor>, Map<string, Tensor> | null];
      scope(() => {
        const actual = unrounded(() => this.#run(graph, inputs, refuse));
        for (const [name, y] of expected) {
          if (again && differenceOf(again.get(name)!, y)) {
            refuse("a second call gives another result, and a file keeps no state; pass the state in and return it");
          }
          const difference = actual[name] ? differenceOf(actual[name], y) : "nothing";
          if (difference) {
            refuse(`the graph gives ${difference} in ${describe(name)}; the model may branch on a length`);
          }
        }
      });
    } finally {
      dispose(held);
    }
  }

  #run(graph: OnnxModel, inputs: readonly Tensor[], refuse: (problem: string) => never): Record<string, Tensor> {
    try {
      return graph.run(Object.fromEntries(this.inputs.ports.map(({ name }, i) => [name, inputs[i]])));
    } catch (error) {
      return refuse(`the model runs and its graph does not (${(error as Error).message})`);
    }
  }

  async file(): Promise<Uint8Array> {
    let graph: OnnxModel | undefined;
    try {
      const [traces, checks] = this.#survey();
      const bytes = await this.#encode(traces);
      graph = await loadOnnx(bytes);
      for (const lengths of checks) await this.#check(graph, lengths);
      return bytes;
    } finally {
      dispose([graph?.weights, this.#tracers.map(({ constants }) => [...constants.values()])]);
    }
  }
}

export function exported(operation: string, model: Exportable, options: ExportOptions): Promise<Uint8Array> {
  checkFunction(operation, "the model", model);
  return new Export(operation, model, new Inputs(operation, options)).file();
}
