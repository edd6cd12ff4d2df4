// Gathers elementwise nodes into formulas, so that each group passes through memory once.

import { type Expr, toExpr } from "../tensor/elementwise/expression.ts";
import { fuseAs } from "../tensor/elementwise/fuse.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Operator } from "./call.ts";
import type { Node, Value } from "./graph.ts";
import { formulaOfNode, FORMULAS } from "./operators/elementwise.ts";
import { callOf, type Merged, scalarOf, taskOf } from "./task.ts";

/** A GPU kernel binds only so many buffers, and longer formulas gain no more. */
const MAX_NODES = 24;

const isFormula = (node: Node | undefined): node is Node =>
  node !== undefined && Object.hasOwn(FORMULAS, node.operator);
const isFixed = (value: Value) => value.stored !== undefined || value.constant !== undefined;

function inputsOf(group: ReadonlySet<Node>): Value[] {
  return [...new Set([...group].flatMap(({ inputs }) => inputs))].filter((value) =>
    value && !group.has(value.producer!)
  ) as Value[];
}

/**
 * The longest run that ends in `last`, and whose inner values nothing else reads. It starts from one computed value, or from
 * two that its first node joins. That keeps out work on a small tensor, which would be done again for each place of a large one.
 */
function groupEndingIn(last: Node, isFree: (node: Node) => boolean, order: ReadonlyMap<Node, number>): Node[] {
  const group = new Set([last]);
  const canJoin = ({ producer, uses }: Value) =>
    isFormula(producer) && isFree(producer) && uses.every((node) => group.has(node!));
  let best = [last];
  while (group.size < MAX_NODES) {
    const open = inputsOf(group).filter((value) => !isFixed(value));
    const [next] = open.filter(canJoin).map(({ producer }) => producer!).sort((a, b) => order.get(b)! - order.get(a)!);
    if (!next) break;
    group.add(next);
    if (open.length === 1 || inputsOf(group).filter((value) => !isFixed(value)).length === 1) best = [...group];
  }
  return best.reverse();
}

function taskFor(nodes: readonly Node[]): Merged {
  const all = inputsOf(new Set(nodes));
  const scalars = new Map(
    all.flatMap((value) => scalarOf(value) === undefined ? [] : [[value, scalarOf(value)!] as const]),
  );
  const inputs = all.filter((value) => !scalars.has(value));
  const rank = Math.max(0, ...[...scalars.keys()].map(({ constant }) => constant!.rank));
  const through = <T>(known: Map<Value | undefined, T>, apply: (node: Node, inputs: T[]) => T) => {
    for (const node of nodes) known.set(node.outputs[0], apply(node, node.inputs.map((input) => known.get(input)!)));
    return known.get(nodes.at(-1)!.outputs[0])!;
  };
  const formula = fuseAs(nodes.map(({ operator }) => operator).join(", "), (...given) => {
    const known = new Map<Value | undefined, Expr>([...scalars].map(([value, scalar]) => [value, toExpr(scalar)]));
    inputs.forEach((value, i) => known.set(value, given[i]));
    return through(known, (node, inputs) => formulaOfNode(callOf(node))(...inputs));
  });
  const run: Operator = (call, ...xs) => {
    call.hasReadAttributes = true;
    if (xs.length > 0 && xs.every((x) => x.dtype === "float32" && x.rank >= rank)) return formula(...xs);
    // Integers divide in their own way, so here each node runs alone.
    const known = new Map<Value | undefined, Tensor>(
      [...scalars.keys()].map((value) => [value, uploaded(value.constant!, (xs[0] ?? value.constant).backend)]),
    );
    inputs.forEach((value, i) => known.set(value, xs[i]));
    return through(known, (node, inputs) => taskOf(node).run(callOf(node), ...inputs) as Tensor);
  };
  return { nodes, node: nodes.at(-1)!, inputs, outputs: nodes.at(-1)!.outputs, run };
}

/** Of `nodes`, which are in order. */
export function formulasAmong(nodes: readonly Node[]): Merged[] {
  const order = new Map(nodes.map((node, i) => [node, i]));
  const free = new Set(nodes);
  return nodes.toReversed().flatMap((last) => {
    if (!isFormula(last) || !free.has(last)) return [];
    const group = groupEndingIn(last, (node) => free.has(node), order);
    for (const node of group) free.delete(node);
    return taskFor(group.sort((a, b) => order.get(a)! - order.get(b)!));
  });
}
