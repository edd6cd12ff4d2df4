// Tells a graph's weights from its other constants. A float constant is a weight unless its use says otherwise.

import { isFloat } from "../backend/dtype.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { carried, destinationsOf, type Onward, type Use, VIEWS } from "./constants.ts";
import { type Graph, type Node, subgraphsOf, type Value } from "./graph.ts";
import { FORMULAS } from "./operators/elementwise.ts";
import { each, LEARNT, looksLikeMask, looksLikePositions, NORMS } from "./parameters.ts";
import { readsOnlyShape } from "./plan.ts";
import { dtypeOf } from "./schema.ts";

/** The inputs, beside the first, that hold data. Any that is neither here nor in `LEARNT` is a setting. */
const DATA: Record<string, readonly number[]> = {
  ...each(["Where", "com.microsoft.MultiHeadAttention"], [1, 2]),
  ...each(["Scatter", "ScatterElements", "ScatterND"], [2]),
  ...each(["RNN", "GRU", "LSTM"], [5, 6]),
  ...each(["com.microsoft.SkipLayerNormalization", "com.microsoft.SkipSimplifiedLayerNormalization"], [1]),
  ...each(["com.microsoft.QLinearAdd", "com.microsoft.QLinearMul"], [3]),
  "Attention": [1, 2, 3],
  "com.microsoft.Attention": [5],
};

const ARITHMETIC = /^(Add|Sub|Mul|Div|Sum|Mean)$/;
/** No gradient comes back through these. */
const FLAT = /^(Shape|Size|Equal|Less|Greater|Is|Arg|Sign|Floor|Ceil|Round|NonZero|NonMax|Range|EyeLike|Cast)/;
/** An exporter would have worked these out, had their input been a mere number. */
const GATES = /^(Exp|Sigmoid|Softplus|Tanh)$/;
/** These hold what they are given, as Concat does. */
const GATHERERS = /QLinearConcat|^Sequence(Construct|Insert|Erase|At)|ConcatFromSequence/;

const isAll = (x: Tensor, number: number) => x.data().every((value) => value === number);

/** The node that made it, before any change of shape. */
function originOf(value: Value | undefined): Node | undefined {
  while (VIEWS.includes(value?.producer?.operator!)) value = value!.producer!.inputs[0];
  return value?.producer;
}

/** A normalisation with no parameters is exported with ones and zeros in their place, which have no name of a user's. */
function isPlaceholder({ producer, name }: Value, x: Tensor, [node, position]: Use): boolean {
  const isUnnamed = /^val_\d+$/.test(name);
  if (NORMS.includes(node.operator)) {
    return (isUnnamed || producer?.operator === "Constant") && position > 0 && isAll(x, position === 1 ? 1 : 0);
  }
  // A GroupNorm is an InstanceNormalization, then a Mul and an Add.
  const scaling = node.operator === "Add" ? originOf(node.inputs[0]) : node;
  return isUnnamed && scaling?.operator === "Mul" &&
    originOf(scaling.inputs[0])?.operator === "InstanceNormalization" && isAll(x, scaling === node ? 1 : 0);
}

/** Whether it adds to a product that has one output. */
function isLoneBias([{ operator, inputs }, position]: Use): boolean {
  const product = operator === "Add" ? originOf(inputs[1 - position]) : undefined;
  let matrix = product?.inputs[1];
  while (matrix?.producer && !matrix.stored) matrix = matrix.producer.inputs[0];
  const shape = matrix?.stored?.shape ?? [];
  if (product?.operator === "Conv") return shape[0] === 1 && !product.inputs[2];
  return product?.operator === "MatMul" && shape.length === 2 && shape.includes(1);
}

/** Whether it multiplies whole positions into the angles of sines and cosines, as rotary frequencies do, scaled or not. */
function isFrequency([{ operator, inputs, outputs }, position]: Use): boolean {
  if (!/^(Mul|MatMul|Einsum)$/.test(operator)) return false;
  let source = inputs[1 - position];
  while (isFloat(dtypeOf(source?.type ?? "F32")) && VIEWS.includes(source?.producer?.operator!)) {
    source = source!.producer!.inputs[0];
  }
  const isPosition = source?.producer?.operator === "Range" || !isFloat(dtypeOf(source?.type ?? "F32"));
  return isPosition && destinationsOf(outputs[0]).some((use) => use?.[0].operator === "Cos");
}

/** The input of a Loop's or a Scan's body that this use feeds, and whether each turn gives it back as it came. */
function entryOf(node: Node, position: number): [entry?: Value, isUnchanged?: boolean] {
  const [body] = node.operator === "If" ? [] : subgraphsOf(node);
  let result: Value | undefined = body?.outputs[node.operator === "Loop" ? position - 1 : position];
  while (result?.producer?.operator === "Identity") result = result.producer.inputs[0];
  return [body?.inputs[position], result === body?.inputs[position]];
}

/** Gives the test of whether a constant of these graphs is a weight. */
export function weightRule(graphs: readonly Graph[]): (value: Value, x: Tensor) => boolean {
  /** What follows from constants and shapes alone. */
  const fixed = new Set<Value>();
  /** The model's inputs, also when rearranged or rescaled. */
  const raw = new Set(graphs[0].inputs);
  const exits = new Map<Value, Value>();
  const isFixed = (value?: Value) => !value || value.stored !== undefined || fixed.has(value);
  for (const node of graphs.flatMap(({ nodes }) => nodes)) {
    const { operator, inputs, outputs } = node;
    const read = operator === "CastLike" ? inputs.slice(0, 1) : inputs;
    if (readsOnlyShape(node) || (read.every(isFixed) && subgraphsOf(node).length === 0)) {
      outputs.forEach((value) => fixed.add(value));
    } else if (raw.has(inputs[0]!) && (VIEWS.includes(operator) || ARITHMETIC.test(operator))) raw.add(outputs[0]);
    for (const body of subgraphsOf(node)) {
      body.outputs.slice(operator === "Loop" ? 1 : 0).forEach((value, i) => {
        if (outputs[i]) exits.set(value, outputs[i]);
      });
    }
  }

  /** (x − mean) / deviation has statistics, whether x is the model's input or a normalisation is written out. */
  const isStatistic = ([{ operator, inputs: [x], outputs: [y] }, position]: Use) => {
    if (position !== 1 || (operator !== "Sub" && operator !== "Div")) return false;
    const isScaling = (next: Node | null) => /^(Div|Mul)$/.test(next?.operator!) && next!.inputs.some(isFixed);
    return raw.has(x!) || (operator === "Sub" ? y.uses.some(isScaling) : x?.producer?.operator === "Sub");
  };

  return (value, x) => {
    if (!isFloat(x.dtype) || x.size === 0) return false;
    const isLone = x.size === 1;

    const onward: Onward = (node, position) => {
      const { operator, outputs } = node;
      const [entry, isUnchanged] = entryOf(node, position);
      if (entry) return isUnchanged || !(isLone || isAll(x, 0)) ? [entry] : [];
      if (position === 0 && /^(Q|Deq)uantizeLinear$/.test(operator)) return outputs;
      if (operator.startsWith("Cast") && !isFloat(dtypeOf(outputs[0].type ?? "F32"))) return [];
      if (isLone) return position === 0 && VIEWS.includes(operator) ? outputs : undefined;
      if (isFrequency([node, position])) return undefined;
      if (GATHERERS.test(operator)) return outputs;
      const isWorkedOn = fixed.has(outputs[0]) && !FLAT.test(operator) &&
        (position === 0 || ARITHMETIC.test(operator)) &&
        (Object.hasOwn(FORMULAS, operator) || operator.startsWith("Reduce"));
      return isWorkedOn ? outputs : carried(node, position);
    };

    /** True for a weight, false for what must stay fixed, and undefined if this use does not say. */
    const verdictOf = (use: Use): boolean | undefined => {
      const [{ operator }, position] = use;
      if (isPlaceholder(value, x, use) || isFrequency(use)) return false;
      if (LEARNT[operator]?.includes(position)) return true;
      if (FLAT.test(operator) || operator === "Max" || operator === "Min" || isStatistic(use)) return undefined;
      const isArithmetic = ARITHMETIC.test(operator) || operator === "Gather";
      if (!isArithmetic && position > 0 && !DATA[operator]?.includes(position)) return false;
      // A lone number is most often part of a formula.
      if (isLone) return (x.rank > 0 && isLoneBias(use)) || (GATES.test(operator) && !value.producer);
      if (looksLikeMask(x)) return false;
      // Data that is all one number is padding, or an empty start.
      return isArithmetic || !isAll(x, x.data()[0]) || undefined;
    };

    const verdicts = destinationsOf(value, onward, exits).map((use) => use ? verdictOf(use) : undefined);
    return verdicts.includes(true) && !verdicts.includes(false) && !looksLikePositions(x);
  };
}
