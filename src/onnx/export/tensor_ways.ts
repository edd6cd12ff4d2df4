// How the ops on tensors are written. An op has checked its arguments by the time that it is noted.

import type { Combiner, Epilogue, Reducer } from "../../backend/contract.ts";
import type { DType } from "../../backend/dtype.ts";
import type { IndexMode } from "../../tensor/ops/indexing.ts";
import type { PadMode } from "../../tensor/ops/padding.ts";
import type { Builder, Operand, Site, Value } from "./builder.ts";
import { areEqual, isFixed, productOf, type Size } from "./sizes.ts";

/** As far as any axis goes. */
const END = 2 ** 31 - 1;

type Slice = Size | readonly [start: Size | null, end?: Size | null, step?: Size] | null;

export const capitalised = (name: string): string => name[0].toUpperCase() + name.slice(1);
export const axesOf = ({ shape }: Pick<Value, "shape">): number[] => [...shape.keys()];

/** Few operators compute with booleans. */
const numeric = (dtype: DType) => dtype === "bool" ? "int32" : dtype;

export function activated(g: Builder, x: string, activation?: Epilogue): string {
  return activation ? g.op(capitalised(activation), [x]) : x;
}

export function flipped(g: Builder, x: Value, axes: readonly number[]): string {
  const each = (value: number) => g.list(axes.map(() => value));
  return axes.length > 0 ? g.op("Slice", [x, each(-1), each(-END), g.list(axes), each(-1)]) : x.name;
}

export function padded(
  g: Builder,
  x: Operand,
  sides: readonly (readonly Size[])[],
  mode = "constant",
  fill?: string,
): string {
  return g.op("Pad", [x, g.list([0, 1].flatMap((side) => sides.map((pair) => pair[side]))), fill], { mode });
}

/** Runtimes plan best round a shape that is a constant, where 0 keeps an axis and −1 takes what is left. */
function reshape({ g, y: { shape } }: Site, x: Value): string {
  if (shape.length === x.shape.length && shape.every((size, axis) => areEqual(size, x.shape[axis]))) return x.name;
  const free = shape.filter((size) => !isFixed(size));
  const kept = shape.map((size, axis) => !isFixed(size) && areEqual(size, x.shape[axis]) ? 0 : size);
  if (shape.includes(0) || (free.length > 1 && !kept.every(isFixed))) return g.reshape(x, shape);
  return g.op("Reshape", [x, g.list(kept.map((size) => isFixed(size) ? size : -1))]);
}

function slice({ g }: Site, x: Value, slices: readonly Slice[]): string {
  return slices.reduceRight<string>((y, part, axis) => {
    if (part === null) return y;
    if (!Array.isArray(part)) return g.op("Gather", [y, g.scalar(part as Size)], { axis });
    const [start, end, step = 1] = part;
    const last = end === Infinity ? null : end;
    const bounds = [start ?? (step > 0 ? 0 : -1), last ?? (step > 0 ? END : -END), axis, step];
    return g.op("Slice", [y, ...bounds.map((bound) => g.list([bound]))]);
  }, x.name);
}

function reduce({ g, y }: Site, reducer: Reducer | "prod", x: Value, axes: readonly number[]): string {
  const keepdims = Number(y.shape.length === x.shape.length);
  if (reducer === "argmax" || reducer === "argmin") {
    const [operator, values] = [`Arg${capitalised(reducer.slice(3))}`, g.cast(x, numeric(x.dtype))];
    if (axes.length === 1) return g.op(operator, [values], { axis: axes[0], keepdims });
    return g.reshape(g.op(operator, [g.reshape(values, [-1])]), y.shape);
  }
  if (axes.length === 0) return g.cast(x, y.dtype);
  const isSpatial = axes.length > 1 && axes.join() === axesOf(x).slice(2).join();
  if (reducer === "mean" && isSpatial && keepdims && x.dtype === "float32") return g.op("GlobalAveragePool", [x]);
  const dtype = numeric(y.dtype);
  const name = g.op(`Reduce${capitalised(reducer)}`, [g.cast(x, dtype), g.list(axes)], { keepdims });
  return g.cast({ name, dtype }, y.dtype);
}

function scatter(
  { g, y }: Site,
  combiner: Combiner,
  table: Value,
  indices: Value,
  values: Value,
  axis: number,
): string {
  const dtype = numeric(y.dtype);
  let [places, terms] = [g.cast(indices, "int32"), g.cast(values, dtype)];
  if (indices.shape.length === 0) terms = g.unsqueeze(terms, axis);
  if (indices.shape.length <= 1) {
    places = g.op("Expand", [g.reshape(places, axesOf(y).map((i) => i === axis ? -1 : 1)), g.op("Shape", [terms])]);
  }
  const reduction = combiner === "replace" ? "none" : combiner;
  const name = g.op("ScatterElements", [g.cast(table, dtype), places, terms], { axis, reduction });
  return g.cast({ name, dtype }, y.dtype);
}

export const TENSOR_WAYS = {
  reshape,
  slice,
  reduce,
  scatter,
  copy: (_: Site, x: Value) => x.name,
  full: ({ g, y }: Site, value: Size) => g.full(y.shape, value, y.dtype),
  flip: ({ g }: Site, x: Value, axes: readonly number[]) => flipped(g, x, axes),
  transpose: ({ g }: Site, x: Value, perm: readonly number[]) =>
    perm.length > 1 ? g.op("Transpose", [x], { perm }) : x.name,
  swapAxes: ({ g }: Site, x: Value, a: number, b: number) =>
    g.op("Transpose", [x], { perm: axesOf(x).with(a, b).with(b, a) }),
  concat: ({ g, y }: Site, parts: readonly Value[], axis: number) =>
    g.op("Concat", parts.map((x) => g.cast(x, y.dtype)), { axis }),
  matmul: ({ g, y }: Site, a: Value, b: Value) => g.op("MatMul", [g.cast(a, y.dtype), g.cast(b, y.dtype)]),

  broadcast({ g, y: { shape, dtype } }: Site, x: Value): string {
    // ONNX Runtime takes an expansion from 1 to 0 for one that does nothing.
    if (shape.includes(0)) return g.full(shape, 0, dtype);
    return shape.length > 0 ? g.op("Expand", [x, g.list(shape)]) : x.name;
  },
  range({ g, y: { shape, dtype } }: Site, start: Size, step: Size): string {
    const steps = g.cast({ name: g.range(productOf(shape)), dtype: "int32" }, numeric(dtype));
    const values = g.cast({ name: g.scaled(steps, step, start, numeric(dtype)), dtype: numeric(dtype) }, dtype);
    return shape.length === 1 ? values : g.reshape(values, shape);
  },
  eye({ g, y }: Site): string {
    const places = g.range(y.shape[0]);
    return g.cast(g.op("Equal", [g.unsqueeze(places, 1), places]), y.dtype);
  },
  split({ g, results }: Site, x: Value, axis: number): string[] {
    return g.several("Split", [x, g.list(results.map(({ shape }) => shape[axis]))], { axis }, results.length);
  },
  roll({ g }: Site, x: Value, shift: Size, given: number): string {
    const axis = axesOf(x).at(given)!;
    const places = g.op("Mod", [g.op("Sub", [g.range(x.shape[axis]), g.scalar(shift)]), g.scalar(x.shape[axis])]);
    return g.op("Gather", [x, places], { axis });
  },
  pad({ g }: Site, x: Value, sides: readonly (readonly Size[])[], mode: PadMode, value: Size): string {
    if (mode === "constant") return padded(g, x, sides, mode, g.scalar(value, x.dtype));
    return padded(g, x, sides, mode === "circular" ? "wrap" : mode);
  },
  triangle({ g }: Site, x: Value, operation: "tril" | "triu", diagonal: Size): string {
    return g.op("Trilu", [x, g.scalar(diagonal)], { upper: Number(operation === "triu") });
  },
  gather({ g }: Site, _operation: string, mode: IndexMode, table: Value, indices: Value, axis: number): string {
    return g.op(mode === "elements" ? "GatherElements" : "Gather", [table, g.cast(indices, "int32")], { axis });
  },
  order({ g }: Site, x: Value, axis: number, descending: boolean, count: Size): string {
    return g.several(
      "TopK",
      [g.cast(x, numeric(x.dtype)), g.list([count])],
      { axis, largest: Number(descending) },
      2,
    )[1];
  },
  cumsum({ g, y }: Site, x: Value, axis?: number): string {
    const values = g.cast(x, y.dtype);
    return g.op("CumSum", [axis === undefined ? g.reshape(values, [-1]) : values, g.scalar(axis ?? 0)]);
  },
  softmax({ g, y }: Site, _operation: string, x: Value, axis: number, logarithmic: boolean): string {
    return g.op(logarithmic ? "LogSoftmax" : "Softmax", [g.cast(x, y.dtype)], { axis });
  },
  affine({ g }: Site, x: Value, weight: Value, bias: Value | null, activation?: Epilogue): string {
    if (x.shape.length === 2) return activated(g, g.op("Gemm", [x, weight, bias], { transB: 1 }), activation);
    const product = g.op("MatMul", [x, g.op("Transpose", [weight], { perm: [1, 0] })]);
    return activated(g, bias ? g.op("Add", [product, bias]) : product, activation);
  },
};
