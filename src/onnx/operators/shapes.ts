// Operators that make tensors, convert them, or rearrange their elements.

import { sizeOf } from "../../backend/view.ts";
import { TYPE_NAMES } from "../../io/elements.ts";
import { arange, fromValues, onesLike, tensor } from "../../tensor/create.ts";
import { withValues } from "../../tensor/handle.ts";
import type { PadMode, PadOptions } from "../../tensor/ops/padding.ts";
import { concat, type Slice } from "../../tensor/ops/slicing.ts";
import { broadcastShapes, checkAxes } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Call, NO_LIST, type Operators, unsupported } from "../call.ts";
import { castFor } from "../integers.ts";
import { dtypeOf, elementName } from "../schema.ts";
import { type Stored, tensorFrom } from "../stored.ts";

const ints = (values: readonly number[], shape = [values.length]) =>
  fromValues(Int32Array.from(values), shape, "int32");

/** The attribute of early opsets, or the input of later ones. */
export const axesOf = (node: Call, given: readonly number[] | null, position = 1): readonly number[] | undefined =>
  given ?? node.list(position);

/** Negative amounts crop. */
export function padded(x: Tensor, sides: readonly (readonly number[])[], options: PadOptions = {}): Tensor {
  const kept = sides.map(([before, after], axis) =>
    [Math.max(0, -before), x.shape[axis] + Math.min(0, after)] as const
  );
  const added = sides.map(([before, after]) => [Math.max(0, before), Math.max(0, after)] as const);
  return added.flat().some(Boolean) ? x.slice(...kept).pad(added, options) : x.slice(...kept);
}

function sliceOf(length: number, start: number, end: number, step: number): Slice {
  const [first, last] = [start, end].map((place) => place < 0 ? place + length : place);
  const within = (place: number, low: number, high: number) => Math.max(low, Math.min(high, place));
  if (step > 0 || length === 0) return [within(first, 0, length), within(last, 0, length), Math.abs(step)];
  return [within(first, 0, length - 1), last < 0 ? null : within(last, 0, length - 1), step];
}

const PAD_MODES: Record<string, PadMode> = { constant: "constant", reflect: "reflect", edge: "edge", wrap: "circular" };

export const shapeOperators: Operators = {
  Identity: (_, x) => x,
  Size: (_, x) => withValues(() => ints([x.size], [])),
  Cast: (node, x) => castFor(node.node.outputs[0], x, elementName("Cast", node.attributes({ to: 0, saturate: 1 }).to)),
  Squeeze: (node, x) => x.squeeze(axesOf(node, node.attributes({ axes: NO_LIST }).axes)),
  Transpose: (node, x) => x.transpose(node.attributes({ perm: NO_LIST }).perm ?? undefined),
  Concat: (node, ...xs) => concat(xs, node.attributes({ axis: 0 }).axis),
  Expand: (node, x, _) => x.broadcastTo(broadcastShapes("Expand", x.shape, node.list(1)!)),
  Trilu: (node, x) => x[node.attributes({ upper: 1 }).upper ? "triu" : "tril"](node.number(1)),
  Range: (node, start, _limit, _step) =>
    arange(node.number(0)!, node.number(1)!, node.number(2)!, { dtype: start.dtype }),

  CastLike(node, x, like) {
    node.attributes({ saturate: 1 });
    return castFor(node.node.outputs[0], x, node.node.inputs[1]!.type ?? TYPE_NAMES[like.dtype]);
  },
  Shape(node, x) {
    const { start, end } = node.attributes({ start: 0, end: Infinity });
    return withValues(() => ints(x.shape.slice(start, end)));
  },
  ConstantOfShape(node, _) {
    const { value } = node.attributes({ value: null as Stored | null });
    const element = value
      ? tensorFrom(value, (value) => unsupported(`${value}, which does not fit in int32`))
      : tensor(0);
    return element.reshape([]).broadcastTo(node.list(0)!);
  },
  EyeLike(node, x) {
    const { dtype, k } = node.attributes({ dtype: 0, k: 0 });
    return onesLike(x, { dtype: dtype ? dtypeOf(elementName("EyeLike", dtype)) : x.dtype }).triu(k).tril(k);
  },
  Reshape(node, x, _) {
    const { allowzero } = node.attributes({ allowzero: 0 });
    return x.reshape(node.list(1)!.map((length, axis) => length === 0 && !allowzero ? x.shape[axis] : length));
  },
  Flatten(node, x) {
    const { axis } = node.attributes({ axis: 1 });
    const first = axis === x.rank ? axis : axisOf(x, axis);
    return x.reshape([sizeOf(x.shape, 0, first), sizeOf(x.shape, first)]);
  },
  Unsqueeze(node, x) {
    const axes = axesOf(node, node.attributes({ axes: NO_LIST }).axes)!;
    return checkAxes("Unsqueeze", axes, Array(x.rank + axes.length).fill(1)).reduce((y, axis) => y.unsqueeze(axis), x);
  },
  Tile(node, x, _) {
    const counts = node.list(1)!;
    const copies = x.reshape(x.shape.flatMap((length) => [1, length])).broadcastTo(
      x.shape.flatMap((length, axis) => [counts[axis], length]),
    );
    return copies.reshape(x.shape.map((length, axis) => length * counts[axis]));
  },
  Split(node, x) {
    const { axis, split, num_outputs } = node.attributes({
      axis: 0,
      split: NO_LIST,
      num_outputs: node.node.outputs.length,
    });
    const length = x.shape[axisOf(x, axis)];
    const size = Math.ceil(length / num_outputs);
    const even = node.node.outputs.map((_, i) => Math.max(0, Math.min(size, length - i * size)));
    return x.split(axesOf(node, split) ?? even, axis);
  },
  Slice(node, x) {
    const given = node.attributes({ starts: NO_LIST, ends: NO_LIST, axes: NO_LIST });
    const [starts, ends, axes, steps] = [given.starts, given.ends, given.axes, null].map((list, i) =>
      axesOf(node, list, i + 1)
    );
    const slices: Slice[] = x.shape.map(() => null);
    for (const [i, start] of starts!.entries()) {
      const axis = axisOf(x, axes?.[i] ?? i);
      slices[axis] = sliceOf(x.shape[axis], start, ends![i], steps?.[i] ?? 1);
    }
    return x.slice(...slices);
  },
  Pad(node, x) {
    const { mode, pads, value } = node.attributes({ mode: "constant", pads: NO_LIST, value: 0 });
    const amounts = axesOf(node, pads)!;
    const axes = node.list(3)?.map((axis) => axisOf(x, axis)) ?? [...x.shape.keys()];
    const sides = x.shape.map((_, axis) =>
      axes.includes(axis) ? [0, axes.length].map((half) => amounts[half + axes.indexOf(axis)]) : [0, 0]
    );
    return padded(
      x,
      sides,
      mode === "constant"
        ? { value: node.number(2) ?? value }
        : { mode: PAD_MODES[mode] ?? unsupported(`the mode ${mode}`) },
    );
  },
  DepthToSpace(node, x) {
    const { blocksize: side, mode } = node.attributes({ blocksize: 1, mode: "DCR" });
    const [images, , height, width] = x.shape;
    const blocks = mode === "DCR"
      ? x.reshape([images, side, side, -1, height, width]).transpose([0, 3, 4, 1, 5, 2])
      : x.reshape([images, -1, side, side, height, width]).transpose([0, 1, 4, 2, 5, 3]);
    return blocks.reshape([images, -1, height * side, width * side]);
  },
  SpaceToDepth(node, x) {
    const { blocksize: side } = node.attributes({ blocksize: 1 });
    const [images, channels, height, width] = x.shape;
    const blocks = x.reshape([images, channels, height / side, side, width / side, side]).transpose([0, 3, 5, 1, 2, 4]);
    return blocks.reshape([images, -1, height / side, width / side]);
  },
};
