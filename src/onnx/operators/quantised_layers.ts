// What ONNX Runtime's quantisers write in place of a float operator. Each restores its inputs, and runs that operator.

import { leakyRelu, sigmoid } from "../../nn/activations.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { Call, type Operator, type Operators } from "../call.ts";
import { attentionOperators } from "./attention.ts";
import { generalProduct, productOperators } from "./products.ts";
import { quantise, restored, typeAt } from "./quantisation.ts";
import { reductionOperators } from "./reductions.ts";
import { shapeOperators } from "./shapes.ts";

/** Floats from each three inputs: integers, their scale and their zero point. */
const restoredAll = (inputs: readonly Tensor[]) =>
  inputs.flatMap((x, i) => i % 3 === 0 ? restored(x, inputs[i + 1], inputs[i + 2], 0) : []);

/** `y` on the grid of the scale at `position`, and of the zero point after it. */
const onGridAt = (node: Call, position: number, y: Tensor, inputs: readonly Tensor[]) =>
  quantise(y, inputs[position], inputs[position + 1], typeAt(node, position + 1) ?? typeAt(node, 0));

/** An operator of `count` quantised inputs, which are followed by the output's grid. */
const linear = (count: number, run: Operator): Operator => (node, ...inputs) =>
  onGridAt(node, 3 * count, run(node, ...restoredAll(inputs.slice(0, 3 * count))) as Tensor, inputs);

/** The call as the float operator would have had it, without an attribute that only this one has. */
function without(call: Call, attribute: string, opset = call.opset): Call {
  const attributes = new Map(call.node.attributes);
  attributes.delete(attribute);
  call.hasReadAttributes = true;
  return new Call({ ...call.node, attributes, opset }, call.inputs, call.runGraph);
}

const pooling = (operator: string) =>
  linear(1, (node, x) => {
    const call = without(node, "channels_last");
    const axes = [...x.shape.keys()];
    if (!node.node.attributes.get("channels_last")) return productOperators[operator](call, x);
    const y = productOperators[operator](call, x.transpose([0, x.rank - 1, ...axes.slice(1, -1)])) as Tensor;
    return y.transpose([0, ...axes.slice(2), 1]);
  });

const operators: Operators = {
  QLinearAdd: linear(2, (_, a, b) => a.add(b)),
  QLinearMul: linear(2, (_, a, b) => a.mul(b)),
  QLinearSigmoid: linear(1, (_, x) => sigmoid(x)),
  QLinearLeakyRelu: linear(1, (node, x) => leakyRelu(x, node.attributes({ alpha: 0.01 }).alpha)),
  QLinearAveragePool: pooling("AveragePool"),
  QLinearGlobalAveragePool: pooling("GlobalAveragePool"),
  QLinearSoftmax: linear(1, (node, x) => {
    const call = without(node, "opset", Number(node.node.attributes.get("opset")));
    return reductionOperators.Softmax(call, x);
  }),
  QLinearConcat: (node, ...inputs) =>
    onGridAt(node, 0, shapeOperators.Concat(node, ...restoredAll(inputs.slice(2))) as Tensor, inputs),

  QLinearWhere(node, ...inputs) {
    const [x, y] = restoredAll(inputs.slice(1, 7));
    return onGridAt(node, 7, where(inputs[0], x, y), inputs);
  },
  QGemm(node, a, aScale, aZero, b, bScale, bZero, bias = null!, scale = null!, zero = null!) {
    const { alpha, transB } = node.attributes({ alpha: 1, transA: 0, transB: 0 });
    const offset = bias && bias.mul(aScale).mul(bScale).mul(alpha);
    const y = generalProduct(node, restored(a, aScale, aZero, 0), restored(b, bScale, bZero, transB ? 0 : 1), offset);
    return scale ? quantise(y, scale, zero, typeAt(node, 8)) : y;
  },
  QAttention: (node, x, weight, bias, xScale, scale, mask = null!, xZero = null!, zero = null!, past = null!) =>
    attentionOperators["com.microsoft.Attention"](
      node,
      restored(x, xScale, xZero, 0),
      restored(weight, scale, zero, -1),
      bias,
      mask,
      past,
    ),
};

export const quantisedLayerOperators: Operators = Object.fromEntries(
  Object.entries(operators).map(([name, run]) => [`com.microsoft.${name}`, run]),
);
