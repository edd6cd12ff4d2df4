// Runs of nodes that multiply by a quantised matrix. Each becomes one product, on the compact form while that is current.

import type { Tensor } from "../tensor/tensor.ts";
import type { Call } from "./call.ts";
import { type Node, Value } from "./graph.ts";
import type { Multiply } from "./integer_matrix.ts";
import { blockProduct } from "./operators/block_product.ts";
import { product } from "./operators/products.ts";
import { quantise, restored, stepsByRange, typeAt } from "./operators/quantisation.ts";
import type { Learnt } from "./program.ts";
import { elementCode } from "./schema.ts";
import { follower, type Merged, otherInput, type Task, withVectorAfter } from "./task.ts";

/** Its tasks are used all together or not at all. One that is undefined did not match. */
type Pattern = (first: Node, learnt: ReadonlyMap<Value, Learnt>) => (Merged | undefined)[];

interface Product {
  readonly nodes: readonly Node[];
  readonly weight: Learnt | undefined;
  readonly outputAxis?: 0 | 1;
  /** The inputs of `run`, which do not include the matrix. */
  readonly inputs: Task["inputs"];
  run(multiply: Multiply, inputs: Tensor[], call: Call): Tensor;
}

const affine: Product["run"] = (multiply, [x, bias = null!, factor]) => multiply(x, bias, factor);

function taskFor({ nodes, weight, outputAxis = 1, inputs, run }: Product): Merged | undefined {
  const compact = weight?.original?.multiplier(outputAxis);
  if (!compact) return undefined;
  const { scale, zero } = weight!.quantisation!;
  const common = { node: nodes[0], outputs: nodes.at(-1)!.outputs };
  const through = (multiply: Multiply, given: Tensor[], call: Call) => {
    call.hasReadAttributes = true;
    return run(multiply, given, call);
  };
  return {
    ...common,
    nodes,
    inputs: [weight!.value, scale, zero, ...inputs],
    run(call, integers, scale, zero = null!, ...given) {
      const matrix = restored(integers, scale, zero, outputAxis);
      return through(
        (x, bias, factor) => product(factor ? x.mul(factor) : x, outputAxis === 0 ? matrix.T : matrix, bias),
        given,
        call,
      );
    },
    shortcut: { weight: weight!, task: { ...common, inputs, run: (call, ...given) => through(compact, given, call) } },
  };
}

const hasOnly = ({ attributes }: Node, allowed: Record<string, readonly unknown[]> = {}) =>
  [...attributes].every(([name, value]) => Object.hasOwn(allowed, name) && allowed[name].includes(value));

/** DequantizeLinear of a weight, into MatMul or Gemm. */
const dequantisedProduct: Pattern = (first, learnt) => {
  const next = follower(first, "MatMul", "Gemm");
  if (!next?.inputs[0] || next.inputs.some((input, i) => (input === first.outputs[0]) !== (i === 1))) return [];
  if (!hasOnly(first, { axis: [-2, -1, 0, 1], block_size: [0] })) return [];
  if (!hasOnly(next, next.operator === "Gemm" ? { alpha: [1], beta: [1], transA: [0], transB: [0, 1] } : {})) return [];
  const [sum, bias] = next.inputs[2] ? [[], next.inputs[2]] : withVectorAfter(next, "Add");
  const weight = learnt.get(first.inputs[0]!);
  const outputAxis = next.attributes.get("transB") ? 0 : 1;
  return [taskFor({ nodes: [first, next, ...sum], weight, outputAxis, inputs: [next.inputs[0], bias], run: affine })];
};

/** MatMulInteger of what `quantiser` gives, then Cast, and Mul by the product of the two scales. */
function scaledProduct(first: Node, quantiser: Node, x: Value, weight: Learnt | undefined): Merged | undefined {
  const [integers, scale, zero] = quantiser.outputs;
  const cast = follower(first, "Cast");
  const scaled = cast && follower(cast, "Mul");
  const scales = scaled && otherInput(scaled, cast)?.producer;
  const isWired = first.operator === "MatMulInteger" && first.inputs[0] === integers && first.inputs[2] === zero &&
    scales?.operator === "Mul" && follower(scales, "Mul") === scaled && scales.inputs.includes(scale) &&
    scales.inputs.includes(weight?.quantisation?.scale) && weight!.quantisation!.scale.stored!.shape.length <= 1;
  if (!isWired || !hasOnly(first) || !hasOnly(cast!, { to: [elementCode("F32")] })) return undefined;
  const [sum, bias] = withVectorAfter(scaled!, "Add");
  return taskFor({ nodes: [first, scales, cast!, scaled!, ...sum], weight, inputs: [x, bias, scale], run: affine });
}

/** If only such products read a DynamicQuantizeLinear, it gives them its integers less their zero point. */
const dynamicProducts: Pattern = (first, learnt) => {
  const steps = new Value(first.outputs[0].name);
  const products = first.outputs[0].uses.map((node) =>
    node ? scaledProduct(node, first, steps, learnt.get(node.inputs[1]!)) : undefined
  );
  const readers = new Set(products.flatMap((task) => task?.nodes ?? []));
  if (!first.outputs.every(({ uses }) => uses.every((node) => readers.has(node!)))) return [];
  const run: Task["run"] = (_, x) => stepsByRange(x);
  return [{ nodes: [first], node: first, inputs: first.inputs, outputs: [steps, first.outputs[1]], run }, ...products];
};

/** An operator that does it all. `positions` are those of the matrix, and then of the inputs of `run`. */
function whole([matrix, ...positions]: readonly number[], required: number, run: Product["run"]): Pattern {
  return (node, learnt) => {
    const inputs = positions.map((position) => node.inputs[position]);
    if (!hasOnly(node) || inputs.slice(0, required).includes(undefined)) return [];
    return [taskFor({ nodes: [node], weight: learnt.get(node.inputs[matrix]!), inputs, run })];
  };
}

/** Its matrix is no input of the task, so that a GPU is sent only the compact form. */
const inBlocks: Pattern = (node) => {
  const [sum, bias] = node.inputs[5] ? [[], node.inputs[5]] : withVectorAfter(node, "Add");
  const nodes = [node, ...sum];
  return [{ nodes, node, inputs: [node.inputs[0], bias], outputs: nodes.at(-1)!.outputs, run: blockProduct }];
};

export const QUANTISED_PATTERNS: ReadonlyMap<string, Pattern> = new Map(Object.entries({
  DequantizeLinear: dequantisedProduct,
  DynamicQuantizeLinear: dynamicProducts,
  QLinearMatMul: whole(
    [3, 0, 1, 2, 6, 7],
    5,
    (multiply, [a, aScale, aZero, scale, zero], call) =>
      quantise(multiply(restored(a, aScale, aZero, -2), null), scale, zero, typeAt(call, 7)),
  ),
  "com.microsoft.DynamicQuantizeMatMul": whole(
    [1, 0, 4],
    1,
    (multiply, [a, bias = null!]) => {
      const [steps, scale] = stepsByRange(a);
      return multiply(steps, bias, scale);
    },
  ),
  "com.microsoft.MatMulIntegerToFloat": whole(
    [1, 0, 2, 4, 6],
    2,
    (multiply, [a, scale, zero = null!, bias = null!]) => multiply(restored(a, scale, zero, -2), bias),
  ),
  "com.microsoft.MatMulNBits": inBlocks,
}));
