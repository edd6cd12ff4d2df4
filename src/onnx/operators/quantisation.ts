// Quantised operators. Their integers are held in floats, and a gradient goes straight through their rounding.

import { floatFor } from "../../backend/dtype.ts";
import { converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { fuseAs, where } from "../../tensor/elementwise/fuse.ts";
import { isTracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, type Operators, unsupported } from "../call.ts";
import { alongAxis } from "../quantised.ts";
import { elementName, RANGES } from "../schema.ts";
import { blockProduct } from "./block_product.ts";
import { convolved, product } from "./products.ts";

/** Rounds, with a slope of 1. */
const rounded = (x: Tensor) => isTracked(x) ? x.add(x.round().sub(x).detach()) : x.round();

export function quantise(x: Tensor, scale: Tensor, zero: Tensor | null, type = "U8"): Tensor {
  const [low, high] = RANGES[type] ?? unsupported(`quantising to ${type}`);
  return rounded(x.div(scale)).add(zero ?? 0).clamp(low, high);
}

function centred(x: Tensor, zero: Tensor | null, axis: number): Tensor {
  const floats = converted(x, floatFor(x.dtype));
  return zero ? floats.sub(alongAxis(zero, axis, x.rank)) : floats;
}

export const restored = (x: Tensor, scale: Tensor, zero: Tensor | null, axis: number): Tensor =>
  centred(x, zero, axis).mul(alongAxis(scale, axis, x.rank));

const spanning = fuseAs("DynamicQuantizeLinear", (least, most) => {
  const low = least.minimum(0);
  const range = most.maximum(0).sub(low);
  const scale = where(range.eq(0), 1, range.div(255));
  return [scale, low.neg().div(scale).round().clamp(0, 255)];
});

/** The scale and the zero point with which uint8 covers `x` and 0. */
const gridFor = (x: Tensor) => spanning(x.detach().min(), x.detach().max());

function quantiseByRange(x: Tensor): [y: Tensor, scale: Tensor, zero: Tensor] {
  const [scale, zero] = gridFor(x);
  return [quantise(x, scale, zero), scale, zero];
}

const onGrid = formulaOf(
  "DynamicQuantizeLinear",
  (x, scale, zero) => x.div(scale).round().add(zero).clamp(0, 255).sub(zero),
);

/** DynamicQuantizeLinear's integers less their zero point, and its scale. */
export function stepsByRange(x: Tensor): [steps: Tensor, scale: Tensor] {
  const [scale, zero] = gridFor(x);
  return [isTracked(x) ? quantise(x, scale, zero).sub(zero) : onGrid(x, scale, zero), scale];
}

export const typeAt = ({ node }: Call, position: number): string | undefined => node.inputs[position]?.type;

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
  "com.microsoft.MatMulNBits": (node, a, ...others) => blockProduct(node, a, others[4]),
  "com.microsoft.MatMulIntegerToFloat": (_, a, b, aScale, bScale, aZero = null!, bZero = null!, bias = null!) =>
    product(restored(a, aScale, aZero, -2), restored(b, bScale, bZero, -1), bias),
};
