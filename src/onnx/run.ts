// One call of a model: the values that it has reached, each freed after its last use.

import { describe, fail } from "../errors.ts";
import { checkParameter } from "../nn/building.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Graph, Value } from "./graph.ts";
import { performOnHost } from "./hosted.ts";
import type { Planned } from "./plan.ts";
import type { Learnt, OnnxProgram } from "./program.ts";
import { parametersOf } from "./quantised.ts";
import { perform } from "./task.ts";

export type Weights = Readonly<Record<string, Tensor>>;

const backendOf = ({ backend }: Tensor) => backend.mapping?.base ?? backend;
export const isOnCpu = (x: Tensor): boolean => backendOf(x).info.kind === "cpu";

/** The integers that a quantised weight stands for, before they are rounded. */
const softIntegers = formulaOf(
  "a quantised weight",
  (weight, scale, zero) => where(scale.eq(0), zero, weight.div(scale).add(zero)),
);

export class Run {
  readonly #known: Map<Value, Tensor>;
  readonly #planOf: (graph: Graph) => Planned[];

  /** `given` takes the place of initialisers that the file also lists as inputs. */
  constructor(readonly program: OnnxProgram, readonly weights: Weights, given?: ReadonlyMap<Value, Tensor>) {
    this.#known = new Map(given);
    this.#planOf = (graph) => given?.size ? program.plainPlanOf(graph) : program.plans.get(graph)!;
  }

  #floats({ key, retired, value: { stored } }: Learnt): Tensor {
    const weight = this.weights[key] ?? retired;
    if (!isTensor(weight) || !sameShape(weight.view.shape, stored!.shape)) {
      checkParameter("loadOnnx", `weight ${describe(key)}`, weight, stored!.shape);
    }
    return weight;
  }

  #weight(learnt: Learnt): Tensor {
    const { quantisation, original } = learnt;
    const weight = this.#floats(learnt);
    if (!quantisation) return weight;
    if (original?.standsFor(weight)) return original.integers;
    return softIntegers(weight, ...parametersOf(quantisation, weight.rank).map((x) => uploaded(x, weight.backend)));
  }

  #valueOf(value: Value): Tensor {
    return this.#known.get(value) ?? value.constant ?? this.#weight(this.program.learnt.get(value)!);
  }

  #task(planned: Planned): Tensor[] {
    const { shortcut } = planned;
    const task = shortcut?.weight.original?.standsFor(this.#floats(shortcut.weight)) ? shortcut.task : planned;
    const given = task.inputs.map((value) => value && this.#valueOf(value));
    if (planned.isOnHost) return performOnHost(planned, given, this.graph);
    const remote = given.find((x) => isTensor(x) && !isOnCpu(x));
    const placed = remote
      ? given.map((x, i) => isTensor(x) ? this.program.placed(x, task.inputs[i]!, backendOf(remote)) : x)
      : given;
    return perform(task, given, placed, this.graph);
  }

  /** The outputs of the model's graph, or of one inside it, from its inputs in order. */
  readonly graph = (graph: Graph, inputs: readonly Tensor[]): Tensor[] => {
    if (inputs.length !== graph.inputs.length) {
      fail("its graph", `expected ${graph.inputs.length} inputs, got ${inputs.length}`);
    }
    graph.inputs.forEach((value, i) => this.#known.set(value, inputs[i]));
    return scope(() => {
      for (const task of this.#planOf(graph)) {
        scope(() => this.#task(task)).forEach((y, i) => this.#known.set(task.outputs[i], y));
        for (const value of task.spent) this.#known.get(value)?.release();
      }
      return graph.outputs.map((value) => this.#valueOf(value).alias());
    });
  };
}
