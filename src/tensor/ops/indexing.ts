// Picking and placing elements by position.
import type { Combiner, Selection } from "../../backend/contract.ts";
import { cpuBackend } from "../../backend/cpu/backend.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkCount, checkOptions, describe, fail, showList } from "../../errors.ts";
import { elementwise } from "../elementwise/formula.ts";
import { checkTensor, isTensor, scope } from "../handle.ts";
import { colocated, uploaded } from "../placement.ts";
import { checkAxis, linesOf, replaceAxis, sameShape } from "../shape.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { broadcastTo, constant, copyOf } from "./layout.ts";
import { concat } from "./slicing.ts";

/** Positions counted from 0: a tensor of integers or whole-valued floats, or a list of numbers. */
export type Indices = Tensor | ArrayLike<number>;

export function toIndexTensor(operation: string, like: Tensor, indices: Indices): Tensor {
  if (isTensor(indices)) return indices;
  if (context.tracer) return context.tracer.unnoted(() => toIndexTensor(operation, like, indices));
  if (!Array.isArray(indices) && !ArrayBuffer.isView(indices)) checkTensor(operation, indices, "a list of indices");
  const values = new Int32Array(indices.length);
  for (let i = 0; i < values.length; i++) {
    const index = indices[i];
    if (typeof index === "number") values[i] = index;
    if (values[i] !== index) {
      const advice = isTensor(index) ? "; stack() joins tensors" : "";
      fail(operation, `an index must be a whole number in range, got ${describe(index)}${advice}`);
    }
  }
  // An export needs these values even when it traces only shapes.
  const backend = context.shapesOnly ? cpuBackend : like.backend;
  return like.derive(new View(backend.upload("int32", values, false), [values.length]));
}

/** Whether indices name whole slices along the axis, or there is one for each element picked. */
export type IndexMode = "slices" | "distinct slices" | "elements";

export function selectionOf(operation: string, mode: IndexMode, indices: Tensor, axis: number): Selection {
  if (indices.dtype === "bool") fail(operation, "indices must be numbers, got booleans; where() applies a mask");
  const { view } = indices;
  const elementwise = mode === "elements";
  return {
    operation,
    indices: view,
    count: elementwise ? view.shape[axis] : view.size,
    elementwise,
    distinct: mode === "distinct slices",
  };
}

export function pickedShape(mode: IndexMode, table: Shape, indices: Tensor, axis: number): Shape {
  return mode === "elements" ? indices.view.shape : replaceAxis(table, axis, ...indices.view.shape);
}

export function gather(operation: string, mode: IndexMode, table: Tensor, indices: Tensor, axis: number): Tensor {
  if (context.tracer) return context.tracer.note("gather", gather, operation, mode, table, indices, axis);
  [table, indices] = colocated(operation, [table, indices]);
  const { view } = table;
  const { shape } = view;
  const storage = table.backend.gather(view, linesOf(shape, axis), selectionOf(operation, mode, indices, axis));
  const y = table.derive(new View(storage, pickedShape(mode, shape, indices, axis)));
  return recorded(y, [table], [indices], (part, [indices]) => [{
    part,
    whole: () => spread(operation, mode, shape, indices, part, axis),
    addTo: (total) => scatterInto(total, operation, mode, indices, part, axis, "add"),
  }]);
}

/** In place, and untracked. */
export function scatterInto(
  table: Tensor,
  operation: string,
  mode: IndexMode,
  indices: Tensor,
  values: Tensor,
  axis: number,
  combiner: Combiner,
): void {
  const { view, backend } = table;
  const selection = selectionOf(operation, mode, uploaded(indices, backend), axis);
  backend.scatter(view, linesOf(view.shape, axis), selection, values.view, combiner);
}

/** A table is left unwritten if it has this many times the rows that are added to. */
const SPARSENESS = 4;

/** Zeros of `shape`, with `values` added at the indices. */
function spread(
  operation: string,
  mode: IndexMode,
  shape: Shape,
  indices: Tensor,
  values: Tensor,
  axis: number,
): Tensor {
  const { backend } = values;
  const isSparse = mode === "slices" && axis === 0 && values.size > 0 && indices.size * SPARSENESS <= shape[0];
  if (!isSparse || !backend.sumRows || isTracked(values) || indices.backend !== backend) {
    return added(operation, mode, constant(values, shape, 0), indices, values, axis);
  }
  return values.derive(
    new View(backend.sumRows(linesOf(shape, 0), selectionOf(operation, mode, indices, 0), values.view), shape),
  );
}

/** If `x` is known to be zero but for some rows: their positions, and those rows. */
export function sparseRowsOf(x: Tensor): [indices: Tensor, rows: Tensor] | undefined {
  const { whole, shape, storage: { sparse } } = x.view;
  if (!sparse || !whole || isTracked(x) || sparse.values.shape[1] !== sizeOf(shape, 1)) return undefined;
  return [x.derive(sparse.indices), x.derive(new View(sparse.values.storage, shape.with(0, sparse.indices.size)))];
}

/** `f`, which keeps zeros, of a gradient, by way of its sparse rows if it has them. */
export function mapRows(x: Tensor, f: (rows: Tensor) => Tensor): Tensor {
  const known = sparseRowsOf(x);
  return known ? spread("update", "slices", x.view.shape, known[0], f(known[1]), 0) : f(x);
}

/** a + b, if both have sparse rows. */
export function addSparse(a: Tensor, b: Tensor): Tensor | undefined {
  const first = b.view.storage.sparse && sparseRowsOf(a);
  const second = first && sparseRowsOf(b);
  if (!first || !second) return undefined;
  return spread("add", "slices", a.view.shape, concat([first[0], second[0]]), concat([first[1], second[1]]), 0);
}

export function added(
  operation: string,
  mode: IndexMode,
  table: Tensor,
  indices: Tensor,
  values: Tensor,
  axis: number,
): Tensor {
  [table, indices, values] = colocated(operation, [table, indices, values]);
  const y = copyOf(table);
  scatterInto(y, operation, mode, indices, values, axis, "add");
  return recorded(
    y,
    [table, values],
    [indices],
    (g, [indices], wanted) => [g, wanted[1] && gather(operation, mode, g, indices, axis)],
  );
}

export function take(x: Tensor, indices: Indices, axis = 0, operation = "take"): Tensor {
  const along = checkAxis(operation, axis, x.view.shape);
  return scope(() => gather(operation, "slices", x, toIndexTensor(operation, x, indices), along));
}

/** Broadcasts `indices` against `shape` on every axis but `axis`. */
export function alignIndices(operation: string, indices: Tensor, shape: Shape, axis: number): Tensor {
  if (indices.rank !== shape.length) {
    fail(operation, `indices need as many axes as the tensor ${showList(shape)}, got ${showList(indices.shape)}`);
  }
  return broadcastTo(indices, replaceAxis(shape, axis, indices.view.shape[axis]), operation);
}

export function takeAlong(x: Tensor, indices: Indices, axis = -1, operation = "takeAlong"): Tensor {
  const { shape } = x.view;
  const along = checkAxis(operation, axis, shape);
  return scope(() => {
    const aligned = alignIndices(operation, toIndexTensor(operation, x, indices), shape, along);
    return gather(operation, "elements", x, aligned, along);
  });
}

/** The order of a sort. */
export interface SortOptions {
  /** Largest first. Default false. */
  descending?: boolean;
}

/** The first `count` positions in the order along an axis. */
function orderOf(x: Tensor, axis: number, descending: boolean, count: number): Tensor {
  if (context.tracer) return context.tracer.note("order", orderOf, x, axis, descending, count);
  const { view } = x;
  return x.derive(
    new View(x.backend.argsort(view, linesOf(view.shape, axis), descending, count), view.shape.with(axis, count)),
  );
}

export function argsort(x: Tensor, axis = -1, options: SortOptions = {}, operation = "argsort"): Tensor {
  const { descending = false } = checkOptions(operation, options, ["descending"]);
  const along = checkAxis(operation, axis, x.view.shape);
  return orderOf(x, along, descending, x.view.shape[along]);
}

export function sort(x: Tensor, axis = -1, options: SortOptions = {}): Tensor {
  return scope(() => takeAlong(x, argsort(x, axis, options, "sort"), axis));
}

/** Where `topK` looks, and for what. */
export interface TopKOptions {
  /** Default −1. */
  axis?: number;
  /** False picks the smallest. Default true. */
  largest?: boolean;
}

export function topK(x: Tensor, k: number, options: TopKOptions = {}): [values: Tensor, indices: Tensor] {
  const { axis = -1, largest = true } = checkOptions("topK", options, ["axis", "largest"]);
  const { shape } = x.view;
  const along = checkAxis("topK", axis, shape);
  if (checkCount("topK", "k", k, 0) > shape[along]) {
    fail("topK", `axis ${along} of ${showList(shape)} has no ${k} entries`);
  }
  return scope(() => {
    const indices = orderOf(x, along, largest, k);
    return [takeAlong(x, indices, along), indices];
  });
}

/** `start`, `start + 1` and so on as int32 of `shape`, on the device of `like`. */
export function positions(like: Tensor, shape: Shape, start = 0): Tensor {
  if (context.tracer) return context.tracer.note("range", () => positions(like, shape, start), start, 1);
  const values = Int32Array.from({ length: sizeOf(shape) }, (_, i) => start + i);
  return like.derive(new View(like.backend.upload("int32", values, false), shape));
}

export function triangle(x: Tensor, operation: "tril" | "triu", diagonal = 0): Tensor {
  if (x.rank < 2) fail(operation, `expected at least two axes, got shape ${showList(x.shape)}`);
  if (!Number.isInteger(diagonal)) fail(operation, `the diagonal must be a whole number, got ${describe(diagonal)}`);
  if (context.tracer) return context.tracer.note("triangle", triangle, x, operation, diagonal);
  const [rows, columns] = x.view.shape.slice(-2);
  return scope(() => {
    const row = positions(x, [rows, 1], Math.max(-rows, Math.min(columns, diagonal)));
    const column = positions(x, [columns]);
    return elementwise("where", [operation === "tril" ? column.le(row) : column.ge(row), x, constant(x, [], 0)]);
  });
}

export function nonzero(x: Tensor): Tensor {
  const places = placesOfTruth("nonzero", x);
  const { shape } = x.view;
  const coordinate = (i: number, axis: number) => Math.floor(places[i] / sizeOf(shape, axis + 1)) % shape[axis];
  const values = new Int32Array(places.length * x.rank).map((_, i) => coordinate(Math.floor(i / x.rank), i % x.rank));
  return x.derive(new View(x.backend.upload("int32", values, false), [places.length, x.rank]));
}

export function filter(x: Tensor, mask: Tensor): Tensor {
  const { shape } = checkTensor("filter", mask, "a mask of booleans").view;
  if (mask.dtype !== "bool" || !sameShape(shape, x.view.shape.slice(0, mask.rank))) {
    fail("filter", `expected booleans in the shape of the first axes of ${showList(x.shape)}, got ${describe(mask)}`);
  }
  return scope(() => take(x.reshape([mask.size, ...x.view.shape.slice(mask.rank)]), placesOfTruth("filter", mask), 0));
}

/** The row-major positions of the elements that are not 0. */
function placesOfTruth(operation: string, x: Tensor): Int32Array {
  if (x.backend.deferral) {
    fail(
      operation,
      "the result's size depends on the values, which a GPU cannot give at once; use where(), or await cpu(t) first",
    );
  }
  const values = x.data();
  const places = new Int32Array(values.length);
  let count = 0;
  for (let i = 0; i < values.length; i++) if (values[i] !== 0) places[count++] = i;
  return places.subarray(0, count);
}
