// Operators that pick or place by position.

import { type Shape, sizeOf } from "../../backend/view.ts";
import { showList } from "../../errors.ts";
import { Lengths } from "../../nn/layers/lengths.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { positions, toIndexTensor } from "../../tensor/ops/indexing.ts";
import type { ScatterOptions } from "../../tensor/ops/scatter.ts";
import type { Slice } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Call, fromStart, NO_NUMBER, type Operators, unsupported } from "../call.ts";

const REDUCTIONS: Record<string, ScatterOptions> = {
  none: {},
  add: { reduce: "sum" },
  mul: { reduce: "prod" },
  max: { reduce: "max" },
  min: { reduce: "min" },
};

const reductionOf = (name: string) => REDUCTIONS[name] ?? unsupported(`the reduction ${name}`);

/** Coordinates `[..., k]` into the axes of `shape`, as row-major positions `[...]`. */
function flatPlaces(coordinates: Tensor, shape: Shape): Tensor {
  const listed = (values: readonly number[]) => toIndexTensor("indices", coordinates, values);
  const lengths = listed(shape);
  const rising = fromStart(coordinates, lengths);
  const places = rising.mul(listed(shape.map((_, axis) => sizeOf(shape, axis + 1)))).sum(-1);
  requireAll(rising.ge(0).and(rising.lt(lengths)), `an index is out of range for shape ${showList(shape)}`, places);
  return places;
}

/** The part of `x` that has the shape of `indices` on every axis but one. */
const cornerOf = (x: Tensor, indices: Tensor, axis: number) =>
  indices.shape.map((length, i): Slice => i === axis ? null : [0, length]).slice(0, x.rank);

function scatterElements(node: Call, x: Tensor, indices: Tensor, values: Tensor): Tensor {
  const { axis, reduction } = node.attributes({ axis: 0, reduction: "none" });
  const along = axisOf(x, axis);
  const corner = cornerOf(x, indices, along);
  const placed = x.slice(...corner).scatter(fromStart(indices, x.shape[along]), values, along, reductionOf(reduction));
  return placed.size === x.size ? placed : x.alias().assignSlice(corner, placed);
}

export const indexingOperators: Operators = {
  Scatter: scatterElements,
  ScatterElements: scatterElements,
  NonZero: (node, _) => node.inputs[0]!.nonzero().T,

  Gather(node, x, indices) {
    const axis = axisOf(x, node.attributes({ axis: 0 }).axis);
    const known = indices.rank === 0 ? node.node.inputs[1]!.constant : undefined;
    return known
      ? x.slice(...Array(axis).fill(null), node.number(1)!)
      : x.take(fromStart(indices, x.shape[axis]), axis);
  },
  GatherElements(node, x, indices) {
    const axis = axisOf(x, node.attributes({ axis: 0 }).axis);
    return x.slice(...cornerOf(x, indices, axis)).takeAlong(fromStart(indices, x.shape[axis]), axis);
  },
  GatherND(node, x, indices) {
    const { batch_dims: first } = node.attributes({ batch_dims: 0 });
    const end = first + indices.shape.at(-1)!;
    const indexed = x.shape.slice(first, end);
    const batch = sizeOf(x.shape, 0, first);
    const places = flatPlaces(indices, indexed).reshape([batch, -1, 1]);
    const picked = x.reshape([batch, sizeOf(indexed), sizeOf(x.shape, end)]).takeAlong(places, 1);
    return picked.reshape([...indices.shape.slice(0, -1), ...x.shape.slice(end)]);
  },
  ScatterND(node, x, indices, values) {
    const options = reductionOf(node.attributes({ reduction: "none" }).reduction);
    const indexed = x.shape.slice(0, indices.shape.at(-1));
    const places = flatPlaces(indices, indexed);
    const width = sizeOf(x.shape, indexed.length);
    return x.reshape([sizeOf(indexed), width]).scatter(
      places.reshape([places.size]),
      values.reshape([places.size, width]),
      0,
      options,
    ).reshape(x.shape);
  },
  Compress(node, x, _) {
    const { axis } = node.attributes({ axis: NO_NUMBER });
    const places = node.list(1)!.flatMap((isKept, i) => isKept ? i : []);
    return axis === null ? x.reshape([-1]).take(places) : x.take(places, axis);
  },
  OneHot(node, indices, _, values) {
    const axis = axisOf(indices, node.attributes({ axis: -1 }).axis, 1);
    const depth = Math.trunc(node.number(1)!);
    const classes = positions(indices, [depth, ...Array(indices.rank - axis).fill(1)]);
    return where(fromStart(indices.cast("int32"), depth).unsqueeze(axis).eq(classes), values.slice(1), values.slice(0));
  },
  TopK(node, x) {
    const { axis, largest, k } = node.attributes({ axis: -1, largest: 1, sorted: 1, k: NO_NUMBER });
    return x.topK(k ?? node.number(1)!, { axis, largest: largest === 1 });
  },
  ReverseSequence(node, x, lengths) {
    const { batch_axis } = node.attributes({ batch_axis: 1, time_axis: 0 });
    const batchFirst = x.swapAxes(0, batch_axis);
    const flat = batchFirst.reshape([...batchFirst.shape.slice(0, 2), -1]);
    return new Lengths("ReverseSequence", flat, lengths).reversed(flat).reshape(batchFirst.shape).swapAxes(
      0,
      batch_axis,
    );
  },
};
