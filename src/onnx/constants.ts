// Finds a graph's constants, wherever the file keeps them, and tells its weights from the rest.

import { isFloat } from "../backend/dtype.ts";
import { describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Graph, Node, Value } from "./graph.ts";
import { dtypeOf } from "./schema.ts";
import { type Stored, storedFrom } from "./stored.ts";

/** The data of a Constant node, or a copy for an Identity, by which PyTorch shares parameters that start out equal. */
function storedBy({ operator, inputs: [source], outputs: [output], attributes }: Node): Stored | undefined {
  if (operator === "Identity" && source?.stored && isFloat(dtypeOf(source.stored.type))) {
    return { ...source.stored, name: output.name };
  }
  if (operator !== "Constant") return undefined;
  const [[kind, value] = []] = attributes;
  if (kind === "value" && isPlainObject(value)) return value as unknown as Stored;
  const isNumbers = /^value_(int|float)s?$/.test(kind!) && [value].flat().every((item) => typeof item === "number");
  if (isNumbers) return storedFrom(output.name, value as number[], kind!.includes("int") ? "I64" : "F32");
  return fail("loadOnnx", `the constant ${describe(output.name)} is not numbers`);
}

/** Gives each constant its `stored`, and lists them. */
export function findConstants(graphs: readonly Graph[]): Value[] {
  return graphs.flatMap(({ initialisers, nodes }) => [
    ...initialisers,
    ...nodes.flatMap((node) => {
      const stored = storedBy(node);
      return stored ? Object.assign(node.outputs[0], { stored, type: stored.type }) : [];
    }),
  ]);
}

/** Operators that pass on the values of their first input, or for Concat of all. */
const CARRIERS = [
  "Identity",
  "Cast",
  "CastLike",
  "Reshape",
  "Flatten",
  "Transpose",
  "Squeeze",
  "Unsqueeze",
  "Expand",
  "Tile",
  "Slice",
  "Split",
  "Concat",
];

/** The nodes that do something with it, each with the position that it has there. Null is an output of a graph. */
function destinationsOf(start: Value): ([Node, number] | null)[] {
  const carried = new Set([start]);
  const found: ([Node, number] | null)[] = [];
  for (const value of carried) {
    for (const node of value.uses) {
      if (node?.outputs[0].stored) continue;
      const positions = node?.inputs.flatMap((input, i) => input === value ? i : []) ?? [];
      const carries = node && CARRIERS.includes(node.operator) &&
        (node.operator === "Concat" || String(positions) === "0");
      if (carries) node.outputs.forEach((output) => carried.add(output));
      else found.push(...node ? positions.map((i): [Node, number] => [node, i]) : [null]);
    }
  }
  return found;
}

const NORMS = [
  "BatchNormalization",
  "InstanceNormalization",
  "GroupNormalization",
  "LayerNormalization",
  "RMSNormalization",
  "SimplifiedLayerNormalization",
];

const each = (operators: readonly string[], positions: readonly number[]) =>
  Object.fromEntries(operators.map((operator) => [operator, positions]));

/** The inputs that hold parameters. */
const LEARNT: Record<string, readonly number[]> = {
  ...each([...NORMS, "Conv", "ConvTranspose", "com.microsoft.FusedConv"], [1, 2]),
  ...each(["MatMul", "Gemm", "Einsum", "com.microsoft.FusedMatMul", "com.microsoft.FusedGemm"], [0, 1, 2]),
  ...each(["PRelu", "com.microsoft.BiasGelu", "com.microsoft.FastGelu"], [1]),
  ...each(["RNN", "GRU", "LSTM"], [1, 2, 3, 7]),
  "com.microsoft.Attention": [1, 2],
  "com.microsoft.MultiHeadAttention": [3],
  "com.microsoft.SkipLayerNormalization": [2, 3, 4],
  "com.microsoft.SkipSimplifiedLayerNormalization": [2, 3],
  "com.microsoft.DynamicQuantizeMatMul": [4],
  "com.microsoft.MatMulNBits": [5],
  "com.microsoft.MatMulIntegerToFloat": [6],
  "com.microsoft.EmbedLayerNormalization": [2, 3, 4, 5, 6],
};

/** A mask is 0 and 1 to multiply by, or 0 and something very negative to add, such as Swin's −100. */
function looksLikeMask(x: Tensor): boolean {
  const values = x.data();
  if (values.some((value) => !(value > -1e4))) return true;
  if (values.includes(-100) && values.every((value) => value === 0 || value === -100)) return true;
  return x.shape.filter((length) => length > 1).length > 1 && values.includes(0) && values.includes(1) &&
    values.every((value) => value === 0 || value === 1);
}

/** The sines or cosines of positions `[..., T, features]`, or their frequencies, which fall from 1 by a fixed ratio. */
function looksLikePositions(x: Tensor): boolean {
  const values = x.data();
  const width = x.shape.at(-1)!;
  const follows = (step: number, curve: (t: number) => number) =>
    x.size >= 3 * step && values.every((value, i) => i % step > 0 || Math.abs(value - curve(i / step)) < 1e-3);
  if (follows(width, Math.sin) || follows(width, Math.cos)) return true;
  return values[1] > 0 && values[1] < 0.99 && follows(1, (t) => values[1] ** t);
}

/** A normalisation with no parameters is exported with constant ones and zeros in their place. */
function isPlaceholder({ producer }: Value, x: Tensor, position: number): boolean {
  return producer?.operator === "Constant" && x.data().every((value) => value === (position === 1 ? 1 : 0));
}

/** A lone number in arithmetic is part of a formula. More than one are a bias, a scale or a table. */
export function isLearnt(value: Value, x: Tensor): boolean {
  const answers = destinationsOf(value).map((place) => {
    if (!place) return undefined;
    const { operator } = place[0];
    if (NORMS.includes(operator) && isPlaceholder(value, x, place[1])) return false;
    if (Object.hasOwn(LEARNT, operator)) {
      return LEARNT[operator].includes(place[1]) || (place[1] > 0 ? false : undefined);
    }
    if (operator === "Add" || operator === "Mul" || operator === "Gather") return x.size > 1 && !looksLikeMask(x);
    return operator === "Shape" || operator === "Size" ? undefined : false;
  });
  return isFloat(x.dtype) && x.size > 0 && answers.includes(true) && !answers.includes(false) &&
    !looksLikePositions(x);
}

/** Exporters write the largest int64 for "to the end" and "for ever", where the largest int32 does as well. */
export function isOnlyABound(value: Value): boolean {
  const bounds: Record<string, readonly number[]> = { Slice: [1, 2], Loop: [0], Clip: [1, 2] };
  return destinationsOf(value).every((place) => place && bounds[place[0].operator]?.includes?.(place[1]));
}
