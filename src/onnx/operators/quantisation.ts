// Quantised operators. Their integers are held in floats, and a gradient goes straight through their rounding.

import { floatFor } from "../../backend/dtype.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { isTracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, type Operators, unsupported } from "../call.ts";
import { alongAxis } from "../quantised.ts";
import { elementName, RANGES } from "../schema.ts";
import { convolved, product } from "./products.ts";

/** Rounds, with a slope of 1. */
const rounded = (x: Tensor) => isTracked(x) ? x.add(x.round().sub(x).detach()) : x.round();

function quantise(x: Tensor, scale: Tensor, zero: Tensor | null, type = "U8"): Tensor {
  const [low, high] = RANGES[type] ?? unsupported(`quantising to ${type}`);
  return rounded(x.div(scale)).add(zero ?? 0).clamp(low, high);
}

function centred(x: Tensor, zero: Tensor | null, axis: number): Tensor {
  const floats = converted(x, floatFor(x.dtype));
  return zero ? floats.sub(alongAxis(zero, axis, x.rank)) : floats;
}

const restored = (x: Tensor, scale: Tensor, zero: Tensor | null, axis: number) =>
  centred(x, zero, axis).mul(alongAxis(scale, axis, x.rank));

function quantiseByRange(x: Tensor): [y: Tensor, scale: Tensor, zero: Tensor] {
  const low = x.detach().min().minimum(0);
  const range = x.detach().max().maximum(0).sub(low);
  const scale = where(range.eq(0), 1, range.div(255));
  const zero = low.neg().div(scale).round().clamp(0, 255);
  return [quantise(x, scale, zero), scale, zero];
}

/** Of a zero point that the file declares. One that the graph computes is uint8. */
const typeAt = ({ node }: Call, position: number) => node.inputs[position]?.type;

export const quantisationOperators: Operators = {
  DynamicQuantizeLinear: (_, x) => quantiseByRange(x),
  MatMulInteger: (_, a, b, aZero = null!, bZero = null!) => centred(a, aZero, -2).matmul(centred(b, bZero, -1)),
  ConvInteger: (node, x, weight, xZero = null!, zero = null!) =>
    convolved(node, centred(x, xZero, 0), centred(weight, zero, 0), null),

  QuantizeLinear(node, x, scale, zero = null!) {
    const { axis, output_dtype } = node.attributes({ axis: 1, saturate: 1, output_dtype: 0 });
    const type = output_dtype ? elementName("QuantizeLinear", output_dtype) : typeAt(node, 2);
    return quantise(x, alongAxis(scale, axis, x.rank), zero && alongAxis(zero, axis, x.rank), type);
  },
  DequantizeLinear: (node, x, scale, zero = null!) => restored(x, scale, zero, node.attributes({ axis: 1 }).axis),

  QLinearMatMul(node, a, aScale, aZero, b, bScale, bZero, scale, zero) {
    return quantise(
      restored(a, aScale, aZero, -2).matmul(restored(b, bScale, bZero, -1)),
      scale,
      zero,
      typeAt(node, 7),
    );
  },
  QLinearConv(node, x, xScale, xZero, weight, weightScale, weightZero, scale, zero, bias = null!) {
    const offset = bias && bias.mul(xScale).mul(weightScale);
    const y = convolved(node, restored(x, xScale, xZero, 0), restored(weight, weightScale, weightZero, 0), offset);
    return quantise(y, scale, zero, typeAt(node, 7));
  },

  "com.microsoft.DynamicQuantizeMatMul": (_, a, b, scale, zero = null!, bias = null!) =>
    product(restored(...quantiseByRange(a), 0), restored(b, scale, zero, -1), bias),
  "com.microsoft.MatMulIntegerToFloat": (_, a, b, aScale, bScale, aZero = null!, bZero = null!, bias = null!) =>
    product(restored(a, aScale, aZero, -2), restored(b, bScale, bZero, -1), bias),
};
