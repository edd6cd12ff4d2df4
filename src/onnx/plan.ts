// Plans a graph once: folds its constants, merges its nodes, and notes when each value has been used for the last time.

import { sizeOf } from "../backend/view.ts";
import { describe, fail } from "../errors.ts";
import { scope } from "../tensor/handle.ts";
import { formulasAmong } from "./fusion.ts";
import { type Graph, needsOf, type Node, subgraphsOf, type Value } from "./graph.ts";
import { needsItsType } from "./integers.ts";
import { OPERATORS } from "./operators/all.ts";
import { FORMULAS } from "./operators/elementwise.ts";
import { PATTERNS } from "./patterns.ts";
import type { Learnt } from "./program.ts";
import { QUANTISED_PATTERNS } from "./quantised_patterns.ts";
import { type Merged, perform, type Task, taskOf } from "./task.ts";

export interface Planned extends Task {
  /** Whether it depends only on shapes and constants, and so has real values wherever the model is. */
  readonly isOnHost: boolean;
  /** What this graph has computed, and nothing after it reads. */
  readonly spent: readonly Value[];
}

/** Their results are no larger than the product of their inputs' sizes, or else are views. */
const FOLDABLE = new Set([
  ...Object.keys(FORMULAS),
  ...[
    "Identity",
    "Cast",
    "Reshape",
    "Squeeze",
    "Unsqueeze",
    "Transpose",
    "Concat",
    "Slice",
    "Gather",
    "Shape",
    "Size",
    "ConstantOfShape",
    "Expand",
  ],
]);
const MAX_FOLDED = 1 << 22;

export const isFoldable = ({ operator }: Node): boolean => FOLDABLE.has(operator);
export const readsOnlyShape = ({ operator }: Node): boolean => operator === "Shape" || operator === "Size";

/** Lists every operator that is missing, so that the user learns of them all at once. */
export function checkSupported(graphs: readonly Graph[]): void {
  const nodes = graphs.flatMap(({ nodes }) => nodes).filter(({ operator }) =>
    operator !== "Constant" && !OPERATORS.has(operator)
  );
  const missing = [...new Set(nodes.map(({ operator }) => operator))].slice(0, 100).map((operator) => {
    const names = nodes.filter((node) => node.operator === operator).map(({ name, outputs }) =>
      describe(name || outputs[0].name)
    );
    return `${operator} (${names.slice(0, 3).join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""})`;
  });
  if (missing.length > 0) {
    fail("loadOnnx", `these operators are not supported: ${missing.join("; ")}. To stop before them, pass { outputs }`);
  }
}

/** Whether the node's outputs are now constants. One that fails is left for the run, which may never reach it. */
function folded(node: Node): boolean {
  const inputs = node.inputs.map((input) => input?.constant);
  if (!isFoldable(node) || node.inputs.some((input) => input && !input.constant)) return false;
  if (sizeOf(inputs.map((x) => x?.size || 1)) > MAX_FOLDED) return false;
  try {
    const outputs = scope(() => perform(taskOf(node), inputs, inputs, () => []));
    node.outputs.forEach((value, i) => value.constant = outputs[i]);
    return true;
  } catch {
    return false;
  }
}

function mergedTasks(nodes: readonly Node[], hosted: ReadonlySet<Value>, learnt: ReadonlyMap<Value, Learnt>): Task[] {
  const free = new Set(nodes.filter((node) => !hosted.has(node.outputs[0]) && !needsItsType(node)));
  const merges = new Map<Node, Task | null>();
  const take = (task: Merged) => {
    for (const node of task.nodes) {
      free.delete(node);
      // It runs in the place of its last node, by when all of its inputs are ready.
      merges.set(node, node === task.nodes.at(-1) ? task : null);
    }
  };
  const isFree = (task?: Merged): task is Merged => task?.nodes.every((node) => free.has(node)) ?? false;
  for (const node of free) {
    const tasks = QUANTISED_PATTERNS.get(node.operator)?.(node, learnt) ?? [];
    if (tasks.every(isFree)) tasks.forEach(take);
  }
  for (const node of free) {
    const task = PATTERNS.get(node.operator)?.map((pattern) => pattern(node)).find(isFree);
    if (task) take(task);
  }
  formulasAmong([...free]).forEach(take);
  return nodes.flatMap((node) => merges.has(node) ? merges.get(node) ?? [] : taskOf(node));
}

/** `hosted` gains the values that are computed on the host. A graph is planned before those inside it. */
export function plan(graph: Graph, hosted: Set<Value>, learnt: ReadonlyMap<Value, Learnt>): Planned[] {
  const nodes = graph.nodes.filter((node) => !node.outputs[0].stored && !folded(node));
  for (const node of nodes) {
    const needsNoDevice = needsOf(node).every((value) => value.constant || hosted.has(value)) &&
      subgraphsOf(node).length === 0;
    if (needsNoDevice || readsOnlyShape(node)) node.outputs.forEach((value) => hosted.add(value));
  }
  return withLastUses(graph, mergedTasks(nodes, hosted, learnt), hosted);
}

/** Node by node, for a call that replaces some of the constants which `plan` has folded and merged. */
export function planPlainly(graph: Graph): Planned[] {
  const nodes = graph.nodes.filter(({ outputs }) => !outputs[0].stored);
  return withLastUses(graph, nodes.map(taskOf), new Set(nodes.filter(readsOnlyShape).map(({ outputs }) => outputs[0])));
}

function withLastUses(graph: Graph, tasks: Task[], hosted: ReadonlySet<Value>): Planned[] {
  const computed = new Set(tasks.flatMap(({ outputs }) => outputs));
  const later = new Set(graph.outputs);
  return tasks.reverse().map((task) => {
    const touched = [...task.inputs, ...subgraphsOf(task.node).flatMap(({ captured }) => captured), ...task.outputs];
    const spent = [...new Set(touched)].filter((value): value is Value => computed.has(value!) && !later.has(value!));
    for (const value of spent) later.add(value);
    return { ...task, spent, isOnHost: hosted.has(task.outputs[0]) };
  }).reverse();
}
