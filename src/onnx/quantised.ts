// Weights that a file keeps as small integers. They load as the floats that they stand for, and are rounded again on saving.

import { sizeOf } from "../backend/view.ts";
import { tensor } from "../tensor/create.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Node, Value } from "./graph.ts";
import { RANGES } from "./schema.ts";

/** weight = (integer − zero)·scale */
export interface Quantisation {
  readonly scale: Value;
  readonly zero?: Value;
  /** The axis that a list of scales runs along. */
  readonly axis: number;
  /** Whether a bias depends on the scale, so that it may not change. */
  readonly isScaleFixed?: boolean;
  /** For the bias of an integer product, the scale of its input, which multiplies that of its weight. */
  readonly factor?: Value;
}

const soleUse = ({ uses }: Value, operator: string) =>
  uses.length === 1 && uses[0]?.operator === operator ? uses[0] : undefined;

/** An integer product is cast to floats, and multiplied by the product of its operands' scales. */
function scaleAfter({ outputs: [product] }: Node): Value | undefined {
  const floats = soleUse(product, "Cast")?.outputs[0];
  const scales = floats && soleUse(floats, "Mul")?.inputs.find((input) => input !== floats)?.producer;
  return scales?.operator === "Mul" ? scales.inputs.find((input) => input?.stored) : undefined;
}

function quantisationAt(node: Node | null | undefined, value: Value): Partial<Quantisation> {
  const { operator, inputs = [] } = node ?? {};
  const at = `${operator} ${inputs.indexOf(value)}`.replace("com.microsoft.", "");
  if (at === "DequantizeLinear 0" && !node!.attributes.get("block_size")) {
    return { scale: inputs[1], zero: inputs[2], axis: Number(node!.attributes.get("axis") ?? 1) };
  }
  if (at === "Gather 0") {
    const found = quantisationAt(soleUse(node!.outputs[0], "DequantizeLinear"), node!.outputs[0]);
    return found.scale?.stored?.shape.every((length) => length === 1) ? found : {};
  }
  if (at === "MatMulInteger 1" || at === "ConvInteger 1") {
    return { scale: scaleAfter(node!), zero: inputs[3], axis: operator === "ConvInteger" ? 0 : -1 };
  }
  if (at === "DynamicQuantizeMatMul 1") return { scale: inputs[2], zero: inputs[3], axis: -1 };
  if (at === "MatMulIntegerToFloat 1") return { scale: inputs[3], zero: inputs[5], axis: -1 };
  if (at === "QLinearMatMul 3") return { scale: inputs[4], zero: inputs[5], axis: -1 };
  if (at === "QAttention 1") return { scale: inputs[4], zero: inputs[7], axis: -1 };
  if (at === "QLinearConv 8" || at === "QGemm 6") {
    return inputs[1]?.stored ? { scale: inputs[4], factor: inputs[1], axis: 0, isScaleFixed: true } : {};
  }
  if (/^QLinear(Add|Mul|Concat) /.test(at)) {
    const [scale, zero] = inputs.slice(inputs.indexOf(value) + 1);
    return inputs.indexOf(value) % 3 === (at.includes("Concat") ? 2 : 0) ? { scale, zero, axis: 0 } : {};
  }
  if (at === "QGemm 3") {
    return { scale: inputs[4], zero: inputs[5], axis: node!.attributes.get("transB") ? 0 : 1, isScaleFixed: true };
  }
  return at === "QLinearConv 3" ? { scale: inputs[4], zero: inputs[5], axis: 0, isScaleFixed: true } : {};
}

/** The integers of the bias of a layer between quantisers. Runtimes take their scale to be the input's times the weight's. */
export function biasOf(layer: Node | null): Value | undefined {
  const dequantiser = /^(Gemm|Conv|ConvTranspose)$/.test(layer?.operator!) ? layer!.inputs[2]?.producer : undefined;
  return dequantiser?.operator === "DequantizeLinear" ? dequantiser.inputs[0] : undefined;
}

/** If all that read `value` agree on what its integers mean. */
export function quantisationOf(value: Value): Quantisation | undefined {
  if (!(value.type! in RANGES)) return undefined;
  const [first = {}, ...others] = value.uses.map((node) => quantisationAt(node, value));
  const isBias = first.factor ||
    value.uses.some((node) => node?.outputs[0].uses.some((next) => biasOf(next) === value));
  if (sizeOf(value.stored!.shape) < (isBias ? 1 : 2)) return undefined;
  const isConstant = first.scale?.stored && (!first.zero || first.zero.stored);
  return isConstant &&
      others.every((how) => how.scale === first.scale && how.zero === first.zero && how.factor === first.factor)
    ? first as Quantisation
    : undefined;
}

/** One number, or a list lined up with `axis` of a tensor of this rank. */
export function alongAxis(x: Tensor, axis: number, rank: number): Tensor {
  return x.size === 1
    ? x.reshape([])
    : x.reshape([-1, ...Array(rank - 1 - checkAxis("quantisation", axis, Array(rank))).fill(1)]);
}

export function parametersOf({ scale, zero, axis, factor }: Quantisation, rank: number): [scale: Tensor, zero: Tensor] {
  const steps = factor ? scale.constant!.mul(factor.constant!) : scale.constant!;
  return [alongAxis(steps, axis, rank), alongAxis(zero?.constant ?? tensor(0), axis, rank).cast("float32")];
}

export const dequantise: (x: Tensor, scale: Tensor, zero: Tensor | number) => Tensor = formulaOf(
  "DequantizeLinear",
  (x, scale, zero) => x.div(1).sub(zero).mul(scale),
);
