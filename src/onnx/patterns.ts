// Runs of nodes that have a fused kernel. Each pattern is tried from its first node.

import { type Activation, hardSwish, relu, relu6, swish } from "../nn/activations.ts";
import { normaliseRows, standardiseRows } from "../nn/ops/standardise.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type Call, type Operator, unsupported } from "./call.ts";
import type { Node } from "./graph.ts";
import { attendByHead } from "./operators/attention.ts";
import { batchNormalised, measuresBatch } from "./operators/normalisation.ts";
import { convolved, generalProduct, product } from "./operators/products.ts";
import { follower, type Merged, otherInput, scalarOf, type Task, withVectorAfter } from "./task.ts";

type Pattern = (first: Node) => Merged | undefined;

function merged(nodes: readonly (Node | undefined)[], inputs: Task["inputs"], run: Operator): Merged {
  const present = nodes.filter((node) => node !== undefined);
  return { nodes: present, node: present[0], inputs, outputs: present.at(-1)!.outputs.slice(0, 1), run };
}

function isRelu6(node?: Node): node is Node {
  const bounds = ["min", "max"].map((name, i) => node?.attributes.get(name) ?? scalarOf(node?.inputs[i + 1]));
  return node?.operator === "Clip" && bounds[0] === 0 && bounds[1] === 6;
}

/** Old opsets write swish as y·sigmoid(y), and hardSwish as y·relu6(y + 3) / 6. */
function gatedAfter({ outputs: [y] }: Node): [Node[], Activation] | undefined {
  const product = y.uses.find((node) => node?.operator === "Mul");
  const first = y.uses.find((node) => node !== product);
  if (y.uses.length !== 2 || !product || !first) return undefined;
  if (first.operator === "Sigmoid" && follower(first, "Mul") === product) return [[first, product], swish];
  const clip = first.operator === "Add" && scalarOf(first.inputs[1]) === 3 ? follower(first, "Clip") : undefined;
  const quotient = isRelu6(clip) && follower(clip, "Mul") === product ? follower(product, "Div") : undefined;
  return quotient && scalarOf(quotient.inputs[1]) === 6 ? [[first, clip!, product, quotient], hardSwish] : undefined;
}

/** The nodes after `node`, if they are an activation that kernels can absorb. */
function activationAfter(node: Node): [Node[], Activation] | undefined {
  const next = follower(node, "Relu", "Clip", "HardSwish");
  if (next?.inputs[0] !== node.outputs[0]) return gatedAfter(node);
  if (next.operator === "Clip") return isRelu6(next) ? [[next], relu6] : undefined;
  return [[next], next.operator === "Relu" ? relu : hardSwish];
}

const WITH_ACTIVATION: Record<string, (node: Call, inputs: Tensor[], activation: Activation) => Tensor> = {
  Conv: (node, [x, weight, bias = null!], activation) => convolved(node, x, weight, bias, activation),
  Gemm: (node, [a, b, c = null!], activation) => generalProduct(node, a, b, c, activation),
  BatchNormalization: batchNormalised,
};

const withActivation: Pattern = (first) => {
  if (measuresBatch(first)) return undefined;
  const [rest, activation] = activationAfter(first) ?? [];
  const run: Operator = (node, ...inputs) => WITH_ACTIVATION[first.operator](node, inputs, activation!);
  return rest && merged([first, ...rest], first.inputs, run);
};

const affineProduct: Pattern = (first) => {
  const [[sum], bias] = withVectorAfter(first, "Add");
  if (!bias) return undefined;
  const [rest, activation] = activationAfter(sum) ?? [[]];
  return merged([first, sum, ...rest], [...first.inputs, bias], (_, a, b, bias) => product(a, b, bias, activation));
};

/** Before opset 17 a layer normalisation is written out: (x − mean x) / √(mean (x − mean x)² + ε), then γ and β. */
const standardisation: Pattern = (first) => {
  const isRowMean = (node?: Node) => {
    const axes = node?.attributes.get("axes") ?? node?.inputs[1]?.constant?.data();
    return String(axes) === "-1" && node!.attributes.get("keepdims") !== 0;
  };
  const centred = follower(first, "Sub");
  const uses = centred?.outputs[0].uses ?? [];
  const square = uses.find((node) => node?.operator === "Pow" && scalarOf(node.inputs[1]) === 2);
  const variance = square && follower(square, "ReduceMean");
  const sum = variance && follower(variance, "Add");
  const root = sum && follower(sum, "Sqrt");
  const quotient = root && follower(root, "Div");
  if (
    !quotient || uses.length !== 2 || quotient.inputs[0] !== centred!.outputs[0] ||
    centred!.inputs[0] !== first.inputs[0]
  ) return undefined;
  const eps = scalarOf(otherInput(sum, variance));
  if (eps === undefined || !isRowMean(first) || !isRowMean(variance)) return undefined;
  const [[scaled], gamma] = withVectorAfter(quotient, "Mul");
  const [[shifted], beta] = scaled ? withVectorAfter(scaled, "Add") : [[]];
  const nodes = [first, centred, square, variance, sum, root, quotient, ...beta ? [scaled, shifted] : []];
  return merged(nodes, [first.inputs[0], ...beta ? [gamma, beta] : []], (node, x, gamma = null!, beta = null!) => {
    node.hasReadAttributes = true;
    return beta ? normaliseRows(x, gamma, beta, eps) : standardiseRows(x, eps);
  });
};

const attention: Pattern = (first) => {
  const scaling = follower(first, "Mul", "Div");
  const factor = scaling ? scalarOf(scaling.inputs[1]) : 1;
  const sum = follower(scaling ?? first, "Add");
  const weights = follower(sum ?? scaling ?? first, "Softmax");
  const last = weights && follower(weights, "MatMul");
  if (!last || factor === undefined || last.inputs[0] !== weights.outputs[0]) return undefined;
  const axis = weights.attributes.get("axis") ?? (weights.opset < 13 ? 1 : -1);
  const bias = sum && otherInput(sum, scaling ?? first);
  if ((axis !== -1 && axis !== 3) || (sum && !bias)) return undefined;
  const scale = scaling?.operator === "Div" ? 1 / factor : factor;
  return merged(
    [first, scaling, sum, weights, last],
    [...first.inputs, last.inputs[1], bias],
    (_, q, keys, v, bias = null!) => {
      if (axis === 3 && Math.max(q.rank, keys.rank, bias?.rank ?? 0) !== 4) {
        unsupported("attention along an axis other than the last");
      }
      return attendByHead(q, keys, v, scale, bias);
    },
  );
};

export const PATTERNS: ReadonlyMap<string, readonly Pattern[]> = new Map([
  ...Object.keys(WITH_ACTIVATION).map((operator): [string, Pattern[]] => [operator, [withActivation]]),
  ["MatMul", [attention, affineProduct]],
  ["ReduceMean", [standardisation]],
]);
