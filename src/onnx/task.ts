// One unit of a planned graph: a node, or several that run as one.

import { context } from "../context.ts";
import { describe, fail, InputError } from "../errors.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { Call, type Operator, unsupported } from "./call.ts";
import { type Node, showNode, type Value } from "./graph.ts";
import { inItsType, needsItsType } from "./integers.ts";
import { OPERATORS } from "./operators/all.ts";
import type { Learnt } from "./program.ts";

export interface Task {
  /** The node to name in an error. */
  readonly node: Node;
  readonly inputs: readonly (Value | undefined)[];
  readonly outputs: readonly Value[];
  readonly run: Operator;
  /** What does the same while this weight is as its file has it. */
  readonly shortcut?: { readonly weight: Learnt; readonly task: Task };
}

/** A task for several nodes, which `run` computes from these inputs. */
export interface Merged extends Task {
  readonly nodes: readonly Node[];
}

export function taskOf(node: Node): Task {
  return { node, inputs: node.inputs, outputs: node.outputs, run: OPERATORS.get(node.operator)! };
}

/** For a part of a merged task, which reads its attributes and no inputs. */
export const callOf = (node: Node): Call => new Call(node, [], () => []);

/** The one float that `value` is known to be. */
export function scalarOf(value: Value | undefined): number | undefined {
  const x = value?.constant;
  return x && x.size === 1 && x.rank <= 1 && x.dtype === "float32" ? x.item() : undefined;
}

/** The only node that reads the first output of `node`, if it is one of these. */
export function follower({ outputs: [{ uses }, ...others] }: Node, ...operators: string[]): Node | undefined {
  const isAlone = uses.length === 1 && others.every(({ uses }) => uses.length === 0);
  return isAlone && operators.includes(uses[0]?.operator!) ? uses[0]! : undefined;
}

export const otherInput = (node: Node, previous: Node): Value | undefined =>
  node.inputs.find((input) => input !== previous.outputs[0]);

/** The node that alone reads `node`, and its other input, if it is this operator with a stored vector. */
export function withVectorAfter(node: Node, operator: "Add" | "Mul"): [nodes: Node[], vector?: Value] {
  const next = follower(node, operator);
  const vector = next && otherInput(next, node);
  return vector?.stored?.shape.length === 1 ? [[next!], vector] : [[]];
}

/** Runs a task on inputs that are on one device, and gives a handle of its own for each output. Call it in a scope. */
export function perform(
  task: Task,
  inputs: Call["inputs"],
  placed: Call["inputs"],
  runGraph: Call["runGraph"],
): Tensor[] {
  try {
    const call = new Call(task.node, inputs, runGraph);
    for (let i = 0; i < task.run.length - 1; i++) if (!placed[i]) fail("its inputs", `number ${i} is missing`);
    const on = (operands: Call["inputs"]) => task.run(call, ...operands as Tensor[]);
    const run = () => needsItsType(task.node) ? inItsType(task.node, placed as Tensor[], on as never) : on(placed);
    const result = context.tracer?.note("loadedNode", run, task.node, placed) ?? run();
    const results = isTensor(result) ? [result] : result;
    if (!call.hasReadAttributes) call.attributes({});
    const lacking = task.outputs.find(({ uses }, i) => uses.length > 0 && !results[i]);
    return lacking
      ? unsupported(`its output ${describe(lacking.name)}`)
      : results.slice(0, task.outputs.length).map((y) => y.alias());
  } catch (cause) {
    throw new InputError(`${showNode(task.node)}: ${(cause as Error).message}`, { cause });
  }
}
