// Matrix products, convolutions and pooling.

import { floatFor, isFloat } from "../../backend/dtype.ts";
import type { Geometry } from "../../backend/fused.ts";
import type { Shape } from "../../backend/view.ts";
import { checkCount, fail, showList } from "../../errors.ts";
import { type Activation, epilogueOf, identity } from "../../nn/activations.ts";
import { checkParameter } from "../../nn/building.ts";
import { ConvTranspose } from "../../nn/layers/convolution.ts";
import { linear } from "../../nn/layers/dense.ts";
import { checkImages, checkKernel, windowCount } from "../../nn/layers/spatial.ts";
import { convolve } from "../../nn/ops/convolution.ts";
import { pool, type Spans } from "../../nn/ops/pooling.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { einsum } from "../../tensor/ops/einsum.ts";
import { toIndexTensor } from "../../tensor/ops/indexing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, NO_LIST, type Operator, type Operators, unsupported } from "../call.ts";

const WINDOWS = { auto_pad: "NOTSET", dilations: NO_LIST, kernel_shape: NO_LIST, pads: NO_LIST, strides: NO_LIST };
type Windowing = typeof WINDOWS;

/** Each spatial axis's stride, dilation and reach, and its padding before and after. `same` gives its total for auto_pad. */
function windowsOf(
  { auto_pad, dilations, pads, strides }: Windowing,
  kernel: Shape,
  same: (axis: number, span: number, stride: number) => number,
) {
  return kernel.map((size, axis) => {
    const stride = checkCount("a window", "its stride", strides?.[axis] ?? 1);
    const dilation = checkCount("a window", "its dilation", dilations?.[axis] ?? 1);
    const span = (size - 1) * dilation + 1;
    const total = same(axis, span, stride);
    const lesser = Math.floor(total / 2);
    const given = auto_pad === "VALID" ? [0, 0] : [pads?.[axis] ?? 0, pads?.[axis + kernel.length] ?? 0];
    const sides = auto_pad === "SAME_UPPER"
      ? [lesser, total - lesser]
      : auto_pad === "SAME_LOWER"
      ? [total - lesser, lesser]
      : given;
    return { size, stride, dilation, span, sides };
  });
}

/** The padding that makes the output's length the input's over the stride. */
function sameFor(x: Tensor) {
  return (axis: number, span: number, stride: number) => {
    const length = x.shape[axis + 2];
    return Math.max(0, (Math.ceil(length / stride) - 1) * stride + span - length);
  };
}

function geometryOf(node: Call, x: Tensor, weight: Tensor, extra: object): Geometry {
  const { group: groups, ...settings } = node.attributes({ ...WINDOWS, group: 1, ...extra });
  const [outputs, inputs, ...kernel] = weight.shape;
  if (outputs % checkCount("Conv", "group", groups) !== 0) fail("Conv", `${groups} groups do not divide ${outputs}`);
  checkImages("Conv", x, checkKernel("Conv", kernel).length, inputs * groups);
  const windows = windowsOf(settings, kernel, sameFor(x));
  const pad = windows.flatMap(({ sides }) => sides.map((side) => checkCount("Conv", "its padding", side, 0)));
  const extents = windows.map(({ size, span, stride, dilation, sides: [padding, paddingAfter] }, axis) => {
    const output = windowCount("Conv", x, axis, span, stride, pad);
    return { input: x.shape[axis + 2], output, kernel: size, stride, dilation, padding, paddingAfter };
  });
  return { images: x.shape[0], groups, inputs, outputs: outputs / groups, extents, flipped: false };
}

export function convolved(
  node: Call,
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null,
  activation: Activation = identity,
  extra = {},
): Tensor {
  const geometry = node.forShapes(() => {
    checkParameter("Conv", "weight", weight);
    if (bias) checkParameter("Conv", "bias", bias, [weight.shape[0]]);
    return geometryOf(node, x, weight, extra);
  });
  const epilogue = epilogueOf(activation);
  const y = convolve(converted(x, weight.dtype), weight, bias && converted(bias, weight.dtype), geometry, epilogue);
  return epilogue ? y : activation(y);
}

function transposedConvolution(node: Call, x: Tensor, weight: Tensor, bias: Tensor | null = null): Tensor {
  const settings = node.attributes({ ...WINDOWS, group: 1, output_padding: NO_LIST, output_shape: NO_LIST });
  const { group, output_padding, output_shape, auto_pad } = settings;
  const kernel = weight.shape.slice(2);
  const excess = (axis: number, span: number, stride: number) => {
    const wanted = output_shape?.at(axis - kernel.length) ?? x.shape[axis + 2] * stride;
    return (x.shape[axis + 2] - 1) * stride + (output_padding?.[axis] ?? 0) + span - wanted;
  };
  const windows = windowsOf(
    { ...settings, auto_pad: output_shape && auto_pad !== "SAME_UPPER" ? "SAME_LOWER" : auto_pad },
    kernel,
    excess,
  );
  return new ConvTranspose(weight.flip(kernel.map((_, axis) => axis + 2)), bias, {
    stride: windows.map(({ stride }) => stride),
    dilation: windows.map(({ dilation }) => dilation),
    pad: windows.flatMap(({ sides }) => sides.map((side) => Math.max(0, side))),
    outpad: windows.map(({ sides }, axis) =>
      (output_padding?.[axis] ?? 0) - Math.min(0, sides[0]) - Math.min(0, sides[1])
    ),
    groups: group,
  }).forward(x);
}

function pooling(kind: "max" | "mean"): Operator {
  return (node, given) => {
    const settings = node.attributes({ ...WINDOWS, ceil_mode: 0, count_include_pad: 0, storage_order: 0 });
    if (node.wanted > 1) unsupported("the indices of the maxima");
    checkImages("pooling", given, settings.kernel_shape!.length);
    const x = converted(given, floatFor(given.dtype));
    const windows = windowsOf(settings, checkKernel("pooling", settings.kernel_shape!), sameFor(x));
    const spansAlong = (axis: number): Spans => {
      const { stride, span, sides: [before, after] } = windows[axis];
      const length = x.shape[axis + 2];
      if (Math.max(before, after) >= span || Math.min(before, after) < 0) {
        unsupported("padding that is as wide as the window");
      }
      const count = Math[settings.ceil_mode ? "ceil" : "floor"]((length + before + after - span) / stride) + 1;
      if (count < 1) fail("pooling", `a window of ${span} does not fit axis ${axis + 2} of ${showList(x.shape)}`);
      const starts = Array.from({ length: count }, (_, i) => i * stride - before).filter((start) => start < length);
      const isCut = !settings.count_include_pad && windows[axis].dilation === 1;
      return {
        length,
        spans: starts.map((start) =>
          isCut ? [Math.max(0, start), Math.min(length, start + span)] : [start, Math.min(length + after, start + span)]
        ),
      };
    };
    if (windows.every(({ dilation }) => dilation === 1)) {
      return pool(x, kind, JSON.stringify(settings), () => windows.map((_, axis) => spansAlong(axis))).cast(
        given.dtype,
      );
    }
    if (kind === "mean") unsupported("a dilated mean");
    // A maximum can be taken an axis at a time. A tap in the padding repeats one that is not.
    return windows.reduce((y, { size, dilation }, axis) => {
      const { length, spans } = spansAlong(axis);
      const places = spans.flatMap(([start]) => {
        const taps = Array.from({ length: size }, (_, i) => start + i * dilation);
        const isInside = (place: number) => place >= 0 && place < length;
        return taps.map((place) => isInside(place) ? place : taps.find(isInside) ?? -1);
      });
      return y.take(toIndexTensor("MaxPool", x, places).reshape([-1, size]), axis + 2).max(axis + 3);
    }, x).cast(given.dtype);
  };
}

/** activation(a·b + bias), in one kernel where the shapes allow. */
export function product(a: Tensor, b: Tensor, bias: Tensor | null, activation: Activation = identity): Tensor {
  const isAffine = b.rank === 2 && a.dtype === b.dtype && isFloat(a.dtype) &&
    (!bias || sameShape(bias.shape, [b.shape[1]]));
  return isAffine ? linear(a, b.T, bias, activation) : activation(bias ? a.matmul(b).add(bias) : a.matmul(b));
}

export function generalProduct(
  node: Call,
  a: Tensor,
  b: Tensor,
  c: Tensor | null,
  activation: Activation = identity,
  extra = {},
): Tensor {
  const { alpha, beta, transA, transB } = node.attributes({ alpha: 1, beta: 1, transA: 0, transB: 0, ...extra });
  const left = transA ? a.swapAxes(-1, -2) : a;
  return product(
    alpha === 1 ? left : left.mul(alpha),
    transB ? b.swapAxes(-1, -2) : b,
    beta === 1 ? c : c && c.mul(beta),
    activation,
  );
}

const spatialAxes = (x: Tensor) => [...x.shape.keys()].slice(2);

export const productOperators: Operators = {
  MatMul: (_, a, b) => a.matmul(b),
  Gemm: (node, a, b, c = null!) => generalProduct(node, a, b, c),
  Einsum: (node, ...xs) => einsum(node.attributes({ equation: "" }).equation, ...xs),
  Conv: (node, x, weight, bias = null!) => convolved(node, x, weight, bias),
  ConvTranspose: transposedConvolution,
  MaxPool: pooling("max"),
  AveragePool: pooling("mean"),
  GlobalAveragePool: (_, x) => x.mean(spatialAxes(x), { keepDims: true }),
  GlobalMaxPool: (_, x) => x.max(spatialAxes(x), { keepDims: true }),
};
