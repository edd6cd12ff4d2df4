// A loaded model apart from its weights: its graphs, its constants and its plans. Copies of the model share it.

import type { Backend } from "../backend/contract.ts";
import { describe, fail } from "../errors.ts";
import { keep, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { markLeaf } from "../tree/node.ts";
import { isOnlyABound } from "./constants.ts";
import { type Graph, graphsIn, type Value } from "./graph.ts";
import { Original } from "./original.ts";
import { plan, type Planned } from "./plan.ts";
import { dequantise, parametersOf, type Quantisation, quantisationOf } from "./quantised.ts";
import { isOnCpu, Run, type Weights } from "./run.ts";
import { tensorFrom } from "./stored.ts";
import { weightRule } from "./weights.ts";

/** What a weight stands for in the graph. */
export interface Learnt {
  /** Its name among the model's weights. Graphs in different branches may use one name. */
  readonly key: string;
  readonly value: Value;
  readonly quantisation?: Quantisation;
  readonly original?: Original;
}

export class OnnxProgram {
  readonly learnt = new Map<Value, Learnt>();
  readonly plans = new Map<Graph, Planned[]>();
  /** The constants, on each GPU that has needed them. */
  readonly #uploads = new WeakMap<Backend, Map<Value, Tensor>>();

  /** `encoded` is the model's fields apart from its graph. */
  constructor(readonly encoded: Uint8Array, readonly graph: Graph) {}

  /** Makes the constants and the plans, and gives the weights. */
  prepare(constants: readonly Value[]): Record<string, Tensor> {
    const weights = new Map<string, Tensor>();
    for (const value of constants) {
      const overflow = (number: number) =>
        isOnlyABound(value) ||
        fail("loadOnnx", `${describe(value.name)} holds ${number}, which does not fit in the int32 that int64 runs as`);
      value.constant = tensorFrom(value.stored!, overflow);
    }
    const quantisations = new Map(constants.map((value) => [value, quantisationOf(value)]));
    const scales = new Set([...quantisations.values()].map((quantisation) => quantisation?.scale));
    const isLearnt = weightRule(graphsIn(this.graph));
    for (const [value, quantisation] of quantisations) {
      const x = value.constant!;
      const isWeight = quantisation !== undefined || (!scales.has(value) && isLearnt(value, x));
      const original = quantisation && Original.of(value, quantisation);
      // The file's own bytes are let go of.
      value.stored!.bytes = isWeight ? undefined : value.stored!.bytes!.slice();
      if (!isWeight) continue;
      let key = value.name;
      for (let count = 2; weights.has(key); count++) key = `${value.name}#${count}`;
      const floats = () => quantisation ? dequantise(x, ...parametersOf(quantisation, x.rank)) : x;
      weights.set(key, original?.weight() ?? scope(floats));
      if (quantisation) x.release();
      this.learnt.set(value, { key, value, quantisation, original });
    }
    for (const value of this.learnt.keys()) value.constant = undefined;
    const hosted = new Set<Value>();
    for (const graph of graphsIn(this.graph)) this.plans.set(graph, plan(graph, hosted, this.learnt));
    return Object.fromEntries(weights);
  }

  /** `x`, which `value` stands for, on a GPU. */
  placed(x: Tensor, value: Value, backend: Backend): Tensor {
    if (!isOnCpu(x)) return x;
    if (!value.constant) return uploaded(x, backend);
    const uploads = this.#uploads.get(backend) ?? new Map<Value, Tensor>();
    this.#uploads.set(backend, uploads);
    if (!uploads.has(value)) uploads.set(value, keep(uploaded(x, backend)));
    return uploads.get(value)!;
  }

  /** The graph's outputs, from its inputs in order. */
  run(weights: Weights, inputs: readonly Tensor[]): Tensor[] {
    return new Run(this, weights).graph(this.graph, inputs);
  }
}

markLeaf(OnnxProgram);
