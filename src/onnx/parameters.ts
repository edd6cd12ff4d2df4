// Where operators take their parameters, and what fixed tables look like. former_weights.ts relies on these as they are,
// so a new sign of a fixed table belongs in weights.ts.

import type { Tensor } from "../tensor/tensor.ts";

export const NORMS = [
  "BatchNormalization",
  "InstanceNormalization",
  "GroupNormalization",
  "LayerNormalization",
  "RMSNormalization",
  "SimplifiedLayerNormalization",
];

export const each = (operators: readonly string[], positions: readonly number[]) =>
  Object.fromEntries(operators.map((operator) => [operator, positions]));

/** The inputs that hold parameters. */
export const LEARNT: Record<string, readonly number[]> = {
  ...each([...NORMS, "Conv", "ConvTranspose", "com.microsoft.FusedConv"], [1, 2]),
  ...each(["MatMul", "Gemm", "Einsum", "com.microsoft.FusedMatMul", "com.microsoft.FusedGemm"], [0, 1, 2]),
  ...each(["PRelu", "com.microsoft.BiasGelu", "com.microsoft.FastGelu"], [1]),
  ...each(["RNN", "GRU", "LSTM"], [1, 2, 3, 7]),
  "com.microsoft.Attention": [1, 2],
  "com.microsoft.QAttention": [2],
  "com.microsoft.MultiHeadAttention": [3],
  "com.microsoft.SkipLayerNormalization": [2, 3, 4],
  "com.microsoft.SkipSimplifiedLayerNormalization": [2, 3],
  "com.microsoft.DynamicQuantizeMatMul": [4],
  "com.microsoft.MatMulNBits": [5],
  "com.microsoft.MatMulIntegerToFloat": [6],
  "com.microsoft.EmbedLayerNormalization": [2, 3, 4, 5, 6],
};

/** A mask is 0 and 1 to multiply by, or 0 and something very negative to add, such as Swin's −100. */
export function looksLikeMask(x: Tensor): boolean {
  const values = x.data();
  if (values.some((value) => !(value > -1e4))) return true;
  if (values.includes(-100) && values.every((value) => value === 0 || value === -100)) return true;
  return x.shape.filter((length) => length > 1).length > 1 && values.includes(0) && values.includes(1) &&
    values.every((value) => value === 0 || value === 1);
}

/** The sines or cosines of positions `[..., T, features]`, or their frequencies, which fall from 1 by a fixed ratio. */
export function looksLikePositions(x: Tensor): boolean {
  const values = x.data();
  const width = x.shape.at(-1)!;
  const follows = (step: number, curve: (t: number) => number) =>
    x.size >= 3 * step && values.every((value, i) => i % step > 0 || Math.abs(value - curve(i / step)) < 1e-3);
  if (follows(width, Math.sin) || follows(width, Math.cos)) return true;
  return values[1] > 0 && values[1] < 0.99 && follows(1, (t) => values[1] ** t);
}
