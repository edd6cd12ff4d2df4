// Operations that rearrange elements. Most are views, and copy nothing.
import { type DType, isFloat } from "../../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkCount, describe, fail, showList } from "../../errors.ts";
import { scope } from "../handle.ts";
import { type Axes, broadcastShapes, checkAxes, checkAxis, checkShape, replaceAxis, sameShape } from "../shape.ts";
import { recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";

/** Uninitialised, on the device of `like`. */
export function blank(like: Tensor, shape: Shape, dtype: DType = like.dtype): Tensor {
  return like.derive(new View(like.backend.allocate(dtype, sizeOf(shape)), shape));
}

/** Throws unless `dtype` holds `value`, give or take rounding. */
export function checkFits(operation: string, value: number, dtype: DType): number {
  if (dtype === "bool") return Number(value !== 0);
  if (isFloat(dtype) || (dtype === "int32" ? value | 0 : value & 255) === value) return value;
  return fail(operation, `${dtype} cannot hold ${value}; make a float tensor, and use .cast to truncate it`);
}

/** A constant on the device of `like`. It is one stored element, broadcast. */
export function constant(like: Tensor, shape: Shape, value: number, dtype: DType = like.dtype): Tensor {
  if (context.tracer) return context.tracer.note("full", () => constant(like, shape, value, dtype), value);
  const storage = like.backend.scalar(dtype, dtype === "bool" ? Number(value !== 0) : value);
  return like.derive(new View(storage, shape, shape.map(() => 0)));
}

/** The same values in a storage of their own, in order. It is not tracked. */
export function copyOf(x: Tensor): Tensor {
  if (context.tracer) return context.tracer.note("copy", copyOf, x);
  const { view } = x;
  const copy = blank(x, view.shape);
  x.backend.copy(view, copy.view);
  return copy;
}

function resolveShape(shape: Shape, from: Shape): Shape {
  const free = Array.isArray(shape) ? shape.indexOf(-1) : -1;
  const size = sizeOf(from);
  const known = checkShape("reshape", free < 0 ? shape : replaceAxis(shape, free, 1));
  const resolved = free < 0 ? known : replaceAxis(known, free, size / sizeOf(known));
  if (sizeOf(resolved) === size && resolved.every(Number.isInteger)) return resolved;
  return fail("reshape", `cannot arrange the ${size} elements of ${showList(from)} as ${showList(shape)}`);
}

/** The strides that show `view` as `shape`, if each run of axes that is merged or cut is evenly spaced. */
function stridesFor(view: View, shape: Shape): number[] | null {
  const strides = shape.map(() => 0);
  let source = view.shape.length;
  let run = 1;
  let stride = 0;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    while (run % shape[axis] !== 0) {
      if (view.shape[--source] === 1) continue;
      if (run === 1) stride = view.strides[source];
      else if (view.strides[source] !== stride * run) return null;
      run *= view.shape[source];
    }
    strides[axis] = stride;
    stride *= shape[axis];
    run /= shape[axis];
  }
  return strides;
}

export function reshape(x: Tensor, wanted: Shape): Tensor {
  if (context.tracer) return context.tracer.note("reshape", () => reshape(x, wanted), x);
  const { view } = x;
  const shape = resolveShape(wanted, view.shape);
  const strides = view.dense ? undefined : stridesFor(view, shape);
  const y = strides === null ? copyOf(x) : x.derive(new View(view.storage, shape, strides, view.offset));
  if (strides === null) y.rebind(new View(y.view.storage, shape));
  const from = view.shape;
  return recorded(y, [x], [], (g) => [reshape(g, from)]);
}

export function transpose(x: Tensor, order?: readonly number[]): Tensor {
  const { view } = x;
  const { shape } = view;
  if (
    order !== undefined && order !== null &&
    (!Array.isArray(order) || checkAxes("transpose", order, shape).length !== shape.length)
  ) {
    fail("transpose", `expected an array with each axis of ${showList(shape)} once, got ${describe(order)}`);
  }
  const axes = order?.map((axis) => checkAxis("transpose", axis, shape)) ?? shape.map((_, i) => shape.length - 1 - i);
  if (context.tracer) return context.tracer.note("transpose", transpose, x, axes);
  return recorded(x.derive(view.permute(axes)), [x], [], (g) => [transpose(g, axes.map((_, i) => axes.indexOf(i)))]);
}

/** The caller has checked the axes. */
export function swapAxes(x: Tensor, a: number, b: number): Tensor {
  if (context.tracer) return context.tracer.note("swapAxes", swapAxes, x, a, b);
  return recorded(x.derive(x.view.swap(a, b)), [x], [], (g) => [swapAxes(g, a, b)]);
}

export function squeeze(x: Tensor, axes?: Axes): Tensor {
  const { shape } = x.view;
  const dropped = checkAxes("squeeze", axes, shape);
  if (axes !== undefined && axes !== null && dropped.some((axis) => shape[axis] !== 1)) {
    fail("squeeze", `only axes of length 1 can go, got ${describe(axes)} for shape ${showList(shape)}`);
  }
  return reshape(x, shape.filter((length, axis) => length !== 1 || !dropped.includes(axis)));
}

export function unsqueeze(x: Tensor, axis = 0): Tensor {
  const shape = x.view.shape.slice();
  shape.splice(checkAxis("unsqueeze", axis, shape, 1), 0, 1);
  return reshape(x, shape);
}

export function broadcastTo(x: Tensor, wanted: Shape, operation = "broadcastTo"): Tensor {
  if (context.tracer) return context.tracer.note("broadcast", () => broadcastTo(x, wanted, operation), x);
  const { view } = x;
  const shape = checkShape(operation, wanted);
  if (!sameShape(broadcastShapes(operation, view.shape, shape), shape)) {
    fail(operation, `cannot broadcast ${showList(view.shape)} to ${showList(shape)}`);
  }
  return recorded(x.derive(view.broadcast(shape)), [x], [], (g) => [g]);
}

export function flip(x: Tensor, axes?: Axes): Tensor {
  const flipped = checkAxes("flip", axes, x.view.shape);
  if (context.tracer) return context.tracer.note("flip", flip, x, flipped);
  const view = flipped.reduce((view, axis) => view.narrow(axis, view.shape[axis] - 1, view.shape[axis], -1), x.view);
  return recorded(x.derive(view), [x], [], (g) => [flip(g, flipped)]);
}

export function repeat(x: Tensor, count: number, axis?: number): Tensor {
  checkCount("repeat", "count", count, 0);
  const shape = axis === undefined ? [x.size] : x.view.shape;
  const along = checkAxis("repeat", axis ?? 0, shape);
  const length = shape[along];
  return scope(() => {
    const spread = broadcastTo(
      reshape(x, replaceAxis(shape, along, length, 1)),
      replaceAxis(shape, along, length, count),
    );
    return reshape(spread, replaceAxis(shape, along, length * count));
  });
}
