// A loaded model apart from its weights: its graphs, its constants and its plans. Copies of the model share it.

import type { Backend } from "../backend/contract.ts";
import { describe, fail } from "../errors.ts";
import { keep, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { markLeaf } from "../tree/node.ts";
import { type Role, setRoles } from "../tree/roles.ts";
import { isOnlyABound } from "./constants.ts";
import { wasWeight } from "./former_weights.ts";
import { type Graph, graphsIn, type Value } from "./graph.ts";
import { Original } from "./original.ts";
import { plan, type Planned, planPlainly } from "./plan.ts";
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
  /** The file's value of a constant that was once taken for a weight. Only an old checkpoint puts it among the weights. */
  readonly retired?: Tensor;
}

/** The constants that are weights, or were in the second release, each with a name of its own. */
function candidatesAmong(constants: readonly Value[], graph: Graph) {
  const isWeight = weightRule(graphsIn(graph));
  const quantisations = new Map(constants.map((value) => [value, quantisationOf(value)]));
  const scales = new Set([...quantisations.values()].map((quantisation) => quantisation?.scale));
  const candidates = constants.filter((value) => !scales.has(value)).map((value) => {
    const quantisation = quantisations.get(value);
    const is = quantisation !== undefined || isWeight(value, value.constant!);
    return { key: value.name, value, quantisation, is, was: wasWeight(value, value.constant!, quantisation) };
  }).filter(({ is, was }) => is || was);
  const keys = new Set<string>();
  // The older ones choose first, so that they keep the names that checkpoints have for them.
  for (const candidate of candidates.toSorted((a, b) => Number(b.was) - Number(a.was))) {
    for (let count = 2; keys.has(candidate.key); count++) candidate.key = `${candidate.value.name}#${count}`;
    keys.add(candidate.key);
  }
  return candidates;
}

export class OnnxProgram {
  readonly learnt = new Map<Value, Learnt>();
  readonly plans = new Map<Graph, Planned[]>();
  readonly #plainPlans = new Map<Graph, Planned[]>();
  /** The constants, on each GPU that has needed them. */
  readonly #uploads = new WeakMap<Backend, Map<Value, Tensor>>();

  /** `encoded` is the model's fields apart from its graph. */
  constructor(readonly encoded: Uint8Array, readonly graph: Graph) {}

  /** Makes the constants and the plans, and gives the weights. */
  prepare(constants: readonly Value[]): Record<string, Tensor> {
    for (const value of constants) {
      const overflow = (number: number) =>
        isOnlyABound(value) ||
        fail("loadOnnx", `${describe(value.name)} holds ${number}, which does not fit in the int32 that int64 runs as`);
      value.constant = tensorFrom(value.stored!, overflow);
    }
    const weights: [string, Tensor][] = [];
    const roles = new Map<string, Role>();
    for (const { key, value, quantisation, is, was } of candidatesAmong(constants, this.graph)) {
      const x = value.constant!;
      const original = quantisation && Original.of(value, quantisation);
      const floats = () => quantisation ? dequantise(x, ...parametersOf(quantisation, x.rank)) : x;
      if (is) weights.push([key, original?.weight() ?? scope(floats)]);
      if (is !== was) roles.set(key, is ? "added" : "retired");
      if (quantisation) x.release();
      this.learnt.set(value, { key, value, quantisation, original, retired: is ? undefined : x });
    }
    // The file's own bytes are let go of.
    for (const value of constants) {
      value.stored!.bytes = this.learnt.has(value) ? undefined : value.stored!.bytes!.slice();
    }
    for (const value of this.learnt.keys()) value.constant = undefined;
    const hosted = new Set<Value>();
    for (const graph of graphsIn(this.graph)) this.plans.set(graph, plan(graph, hosted, this.learnt));
    const record = Object.fromEntries(weights);
    if (roles.size > 0) setRoles(record, roles);
    return record;
  }

  plainPlanOf(graph: Graph): Planned[] {
    if (!this.#plainPlans.has(graph)) this.#plainPlans.set(graph, planPlainly(graph));
    return this.#plainPlans.get(graph)!;
  }

  /** `x`, which `value` stands for, on a GPU. */
  placed(x: Tensor, value: Value, backend: Backend): Tensor {
    if (!isOnCpu(x)) return x;
    if (x !== (value.constant ?? this.learnt.get(value)?.retired)) return uploaded(x, backend);
    const uploads = this.#uploads.get(backend) ?? new Map<Value, Tensor>();
    this.#uploads.set(backend, uploads);
    if (!uploads.has(value)) uploads.set(value, keep(uploaded(x, backend)));
    return uploads.get(value)!;
  }

  /** The graph's outputs, from its inputs in order. */
  run(weights: Weights, inputs: readonly Tensor[], given?: ReadonlyMap<Value, Tensor>): Tensor[] {
    return new Run(this, weights, given).graph(this.graph, inputs);
  }
}

markLeaf(OnnxProgram);
