// How the ops of layers are written: as the operators that ONNX has for them, which runtimes are fast on.

import type { Epilogue } from "../../backend/contract.ts";
import type { Geometry } from "../../backend/fused.ts";
import { elementCode } from "../schema.ts";
import type { Attributes, Builder, Site, Value } from "./builder.ts";
import { areEqual, computed, isFixed, refuse, type Size } from "./sizes.ts";
import { activated, axesOf, flipped, padded } from "./tensor_ways.ts";

type Pooling = "max" | "mean";
const POOLS = { max: "MaxPool", mean: "AveragePool" };

export interface Windows {
  readonly kernel: readonly number[];
  readonly stride: readonly number[];
  readonly pad: readonly number[];
  readonly ceil: boolean;
}

/** A convolution's kernel, as ONNX's cross-correlation takes it. */
const kernelOf = (g: Builder, weight: Value, geometry: Geometry) =>
  flipped(g, weight, geometry.flipped ? axesOf(weight).slice(2) : []);

function windowsOf({ extents, groups }: Geometry, after: readonly number[]): Attributes {
  const each = (key: "kernel" | "stride" | "dilation" | "padding") => extents.map((extent) => extent[key]);
  const pads = [...each("padding"), ...after];
  return { kernel_shape: each("kernel"), strides: each("stride"), dilations: each("dilation"), pads, group: groups };
}

function convolveTransposed({ g }: Site, x: Value, weight: Value, geometry: Geometry): string {
  // Where this is negative, the result runs on past the last window.
  const cuts = geometry.extents.map(({ input, output, kernel, stride, dilation, padding }) =>
    +computed((grown, length) => (length - 1) * stride + dilation * (kernel - 1) + 1 - padding - grown, input, output)
  );
  const windows = windowsOf(geometry, cuts.map((cut) => Math.max(0, cut)));
  const y = g.op("ConvTranspose", [x, kernelOf(g, weight, geometry)], windows);
  return cuts.every((cut) => cut >= 0) ? y : padded(g, y, [0, 0, ...cuts].map((cut) => [0, Math.max(0, -cut)]));
}

function poolTo({ g }: Site, x: Value, size: readonly Size[], kind: Pooling): string {
  if (size.every((count) => count === 1)) return g.op(`Global${POOLS[kind]}`, [x]);
  const kernel = size.map((count, i) => computed((length, count) => length / count, x.shape[i + 2], count));
  if (kernel.every(isFixed) && kernel.every(Number.isInteger)) {
    return g.op(POOLS[kind], [x], { kernel_shape: kernel, strides: kernel });
  }
  // No operator has windows of several widths, so each is a mask over its axis.
  return size.reduce<string>((y, count, i) => {
    const length = x.shape[i + 2];
    const [places, windows] = [
      g.scaled(g.range(length), count, 0),
      g.unsqueeze(g.scaled(g.range(count), length, 0), 1),
    ];
    const overlaps = (a: string, b: string, width: Size) => g.op("Less", [a, g.scaled(b, 1, width)]);
    const inside = g.op("And", [overlaps(windows, places, count), overlaps(places, windows, length)]);
    const mask = g.unsqueeze(inside, ...size.slice(i + 1).map((_, j) => j + 2));
    const spread = g.op("Where", [mask, g.unsqueeze(y, i + 2), g.scalar(kind === "max" ? -Infinity : 0, x.dtype)]);
    const reduced = (operator: string, x: string, axis: number) => g.op(operator, [x, g.list([axis])], { keepdims: 0 });
    if (kind === "max") return reduced("ReduceMax", spread, i + 3);
    return g.op("Div", [reduced("ReduceSum", spread, i + 3), reduced("ReduceSum", g.cast(mask, x.dtype), 1)]);
  }, x.name);
}

function resize({ g, y }: Site, x: Value, mode: string, alignCorners: boolean): string {
  const isWhole = y.shape.every((count, axis) =>
    computed((a, b) => a % b, count, x.shape[axis]) === 0 && isFixed(computed((a, b) => a / b, count, x.shape[axis]))
  );
  if (mode === "nearest" && !(isWhole && x.dtype === "float32")) {
    // Resize finds its places in floats, which can round to the wrong neighbour.
    return axesOf(x).slice(2).reduce((part, axis) => {
      const places = g.op("Div", [g.scaled(g.range(y.shape[axis]), x.shape[axis], 0), g.scalar(y.shape[axis])]);
      return g.op("Gather", [part, places], { axis });
    }, x.name);
  }
  return g.op("Resize", [g.cast(x, y.dtype), null, null, g.list(y.shape)], {
    mode: mode === "nearest" ? mode : mode === "bicubic" ? "cubic" : "linear",
    coordinate_transformation_mode: mode === "nearest" ? "asymmetric" : alignCorners ? "align_corners" : "half_pixel",
    nearest_mode: "floor",
  });
}

function normalise(
  { g }: Site,
  x: Value,
  gamma: Value | null,
  beta: Value | null,
  epsilon: number,
  groups: number | null,
  statistics: readonly Value[],
): string {
  const [, channels] = x.shape;
  const plain = (count: Size) => [1, 0].map((value) => g.full([count], value, x.dtype));
  const affine = gamma && beta ? [gamma, beta] : plain(channels);
  if (groups === null) return g.op("BatchNormalization", [x, ...affine, ...statistics], { epsilon });
  if (areEqual(groups, channels)) return g.op("InstanceNormalization", [x, ...affine], { epsilon });
  const grouped = g.op("Reshape", [x, g.list([0, groups, -1])]);
  const y = g.op("Reshape", [
    g.op("InstanceNormalization", [grouped, ...plain(groups)], { epsilon }),
    g.op("Shape", [x]),
  ]);
  const [scale, shift] = affine.map((row) => g.unsqueeze(row, ...axesOf(x).slice(1, -1)));
  return gamma ? g.op("Add", [g.op("Mul", [y, scale]), shift]) : y;
}

/** A cell, in the terms of ONNX's operator for it. */
export interface Recurrent {
  readonly operator: "RNN" | "GRU" | "LSTM";
  readonly attributes: Attributes;
  /** Of the input and of the state. */
  readonly weights: readonly Value[];
  readonly biases: readonly (Value | null)[];
}

/** Where each of ONNX's gates is among a cell's. */
const GATES = { RNN: [0], GRU: [1, 0, 2], LSTM: [0, 3, 1, 2] };

function recurrent({ g, y }: Site, cell: Recurrent, x: Value, first: readonly Value[], lengths?: Value): string[] {
  const { operator, attributes, weights, biases } = cell;
  const size = +y.shape[2];
  const rows = GATES[operator].flatMap((gate) => Array.from({ length: size }, (_, i) => gate * size + i));
  const reordered = (part: Value | null) =>
    part ? g.op("Gather", [part, g.list(rows)]) : g.full([rows.length], 0, y.dtype);
  const swapped = (sequence: string) => g.op("Transpose", [sequence], { perm: [1, 0, 2] });
  const squeezed = (part: string, axis: number) => g.op("Squeeze", [part, g.list([axis])]);
  const parameters = [...weights.map(reordered), g.op("Concat", biases.map(reordered), { axis: 0 })];
  const [outputs, ...last] = g.several(
    operator,
    [
      swapped(g.cast(x, y.dtype)),
      ...parameters.map((part) => g.unsqueeze(part, 0)),
      lengths && g.op("Cast", [g.reshape(lengths, [-1])], { to: elementCode("I32") }),
      ...first.map((state) => g.unsqueeze(state, 0)),
    ],
    { ...attributes, hidden_size: size },
    1 + first.length,
  );
  // A sequence of no steps keeps its first state, where runtimes give zeros.
  const isEmpty = lengths && g.op("Equal", [squeezed(lengths.name, 2), g.scalar(0)]);
  const states = last.map((state) => squeezed(state, 0));
  return [
    swapped(squeezed(outputs, 1)),
    ...states.map((state, i) => isEmpty ? g.op("Where", [isEmpty, first[i], state]) : state),
  ];
}

export interface Compact {
  readonly codes: Value;
  readonly scales: Value;
  readonly columns: number;
}

/** The codes as MatMulNBits has them: bytes `[rows, blocks, 4·bits]`, in which a code counts from the lowest. */
function unsignedCodes(g: Builder, { name, values, shape }: Value): string {
  const [rows, blocks, bits] = shape as number[];
  const words = values ?? refuse("compact weights are computed inside the model");
  const contents = () => words.map((word) => word ^ (bits === 8 ? 0x80808080 : 0x88888888));
  return g.once(
    ["codes", name],
    () => [g.initialiser(`${name}.unsigned`, "U8", [rows, blocks, 4 * bits], contents)],
  )[0];
}

function compactProduct({ g }: Site, x: Value, { codes, scales, columns }: Compact, bias: Value | null): string {
  const [N, , bits] = codes.shape as number[];
  const y = g.op("com.microsoft.MatMulNBits", [x, unsignedCodes(g, codes), scales], {
    K: columns,
    N,
    bits,
    block_size: 32,
  });
  return bias ? g.op("Add", [y, bias]) : y;
}

/** Only the rows that are asked for become floats. */
function compactRows({ g, y }: Site, { codes, scales, columns }: Compact, indices: Value | null): string {
  const [, blocks, bits] = codes.shape as number[];
  const picked = (table: string) =>
    indices ? g.op("Gather", [table, g.reshape(g.cast(indices, "int32"), [-1])]) : table;
  let fields = g.cast(picked(unsignedCodes(g, codes)), y.dtype);
  if (bits === 4) {
    const high = g.op("Floor", [g.scaled(fields, 1 / 16, 0, y.dtype)]);
    const low = g.op("Add", [fields, g.scaled(high, -16, 0, y.dtype)]);
    fields = g.op("Concat", [low, high].map((half) => g.unsqueeze(half, 3)), { axis: 3 });
  }
  const signed = g.scaled(g.reshape(fields, [-1, blocks, 32]), 1, -(2 ** (bits - 1)), y.dtype);
  const weights = g.reshape(g.op("Mul", [signed, g.unsqueeze(picked(scales.name), 2)]), [-1, 32 * blocks]);
  return g.reshape(g.op("Slice", [weights, g.list([0]), g.list([columns]), g.list([1])]), y.shape);
}

export const LAYER_WAYS = {
  convolveTransposed,
  poolTo,
  resize,
  normalise,
  recurrent,
  compactProduct,
  compactRows,

  convolve(
    { g }: Site,
    x: Value,
    weight: Value,
    bias: Value | null,
    geometry: Geometry,
    activation?: Epilogue,
  ): string {
    const windows = windowsOf(geometry, geometry.extents.map(({ paddingAfter }) => paddingAfter!));
    return activated(g, g.op("Conv", [x, kernelOf(g, weight, geometry), bias], windows), activation);
  },
  pool({ g }: Site, x: Value, kind: Pooling, { kernel, stride, pad, ceil }: Windows): string {
    const pads = [0, 1].flatMap((side) => kernel.map((_, axis) => pad[2 * axis + side]));
    const windows = { kernel_shape: kernel, strides: stride, pads, ceil_mode: Number(ceil) };
    return g.op(POOLS[kind], [x], kind === "max" ? windows : { ...windows, count_include_pad: 1 });
  },
  layerNorm({ g }: Site, x: Value, gamma: Value | null, beta: Value | null, epsilon: number): string {
    const scale = gamma ?? g.full(x.shape.slice(-1), 1, x.dtype);
    return g.op("LayerNormalization", [x, scale, beta], { axis: x.shape.length - 1, epsilon });
  },
  /** In the form that ONNX Runtime fuses. */
  rmsNorm({ g }: Site, x: Value, gamma: Value | null, eps: Size): string {
    const mean = g.op("ReduceMean", [g.op("Pow", [x, g.scalar(2, x.dtype)]), g.list([-1])]);
    const y = g.op("Div", [x, g.op("Sqrt", [g.scaled(mean, 1, eps, x.dtype)])]);
    return gamma ? g.op("Mul", [y, gamma]) : y;
  },
  /** A node of a loaded graph, with its attributes as they were encoded. */
  verbatim(
    { g, results }: Site,
    operator: string,
    attributes: readonly Uint8Array[],
    inputs: readonly (Value | undefined)[],
  ): string[] {
    const isLengths = (i: number) => i === 4 && operator in GATES;
    const typed = inputs.map((x, i) => x && isLengths(i) ? g.op("Cast", [x], { to: elementCode("I32") }) : x);
    return g.several(operator, typed, attributes.map((bytes) => [bytes]), results.length);
  },
};
