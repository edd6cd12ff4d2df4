// Cutting tensors into parts, and putting parts together.
import { promote } from "../../backend/dtype.ts";
import { type Shape, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkCount, describe, fail, refuseExtra, showList, unlessMapped } from "../../errors.ts";
import { converted } from "../elementwise/formula.ts";
import { checkTensor, scope } from "../handle.ts";
import { colocated } from "../placement.ts";
import { checkAxis, replaceAxis, sameShape } from "../shape.ts";
import { record, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { blank, constant, reshape, unsqueeze } from "./layout.ts";

/**
 * What to take along one axis: an index, which drops the axis; a half-open range `[start, end, step?]`, with
 * null for an open end; or null for everything. Negative positions count from the end.
 */
export type Slice = number | readonly [start: number | null, end?: number | null, step?: number] | null;

/** Picks part of a view, and the same part of any other view of that shape. */
export type Region = (view: View) => View;

export function through(x: Tensor, region: Region): Tensor {
  const { shape } = x.view;
  return recorded(x.derive(region(x.view)), [x], [], (part) => [{
    part,
    whole: () => embed(part, shape, region, 0),
    addTo(total) {
      const target = total.derive(region(total.view));
      total.backend.copy(target.add(part).view, target.view);
    },
  }]);
}

/** A tensor of `shape` that has `x` in the region and `fill` elsewhere. */
export function embed(x: Tensor, shape: Shape, region: Region, fill: number): Tensor {
  const { view } = x;
  const y = blank(x, shape);
  const background = constant(x, shape, fill);
  x.backend.copy(background.view, y.view);
  background.release();
  x.backend.copy(view, region(y.view));
  return recorded(y, [x], [], (g) => [through(g, region)]);
}

function rangeOf(
  slice: Exclude<Slice, null>,
  axis: number,
  shape: Shape,
): [start: number, length: number, step: number] {
  const size = shape[axis];
  const position = (value: unknown, end: number) => {
    if (!Number.isInteger(value) || (value as number) < -size || (value as number) >= end) {
      fail("slice", `index ${describe(value)} is out of range for axis ${axis} of ${showList(shape)}`);
    }
    return (value as number) < 0 ? (value as number) + size : value as number;
  };
  if (typeof slice === "number") return [position(slice, size), 1, 1];
  if (!Array.isArray(slice) || slice.length > 3) {
    fail("slice", `expected an index, [start, end, step?] or null, got ${describe(slice)}; take() picks by a list`);
  }
  const [from = null, to = null, step = 1] = slice;
  if (!Number.isInteger(step) || step === 0) {
    fail("slice", `a step is a whole number other than 0, got ${describe(step)}`);
  }
  const start = from === null ? (step > 0 ? 0 : size - 1) : position(from, step > 0 ? size + 1 : size);
  const end = to === null || to === Infinity ? (step > 0 ? size : -1) : position(to, size + 1);
  return [start, Math.max(0, Math.ceil((end - start) / step)), step];
}

export function regionOf(shape: Shape, slices: readonly Slice[]): Region {
  if (slices.length > shape.length) fail("slice", `got ${slices.length} indices for shape ${showList(shape)}`);
  const ranges = slices.map((slice, axis) => slice === null ? null : rangeOf(slice, axis, shape));
  const dropped = slices.map((slice) => typeof slice === "number");
  return (whole) => {
    const part = ranges.reduce((view, range, axis) => range ? view.narrow(axis, ...range) : view, whole);
    const remaining = (_: number, axis: number) => !dropped[axis];
    return new View(part.storage, part.shape.filter(remaining), part.strides.filter(remaining), part.offset);
  };
}

export function slice(x: Tensor, slices: readonly Slice[]): Tensor {
  if (context.tracer) return context.tracer.note("slice", slice, x, slices);
  return through(x, regionOf(x.view.shape, slices));
}

/** `length` entries along `axis`, from `start`. The caller has checked them. */
export function narrow(x: Tensor, axis: number, start: number, length: number): Tensor {
  if (context.tracer) return slice(x, [...Array(axis).fill(null), [start, start + length]]);
  return through(x, (view) => view.narrow(axis, start, length));
}

export function roll(x: Tensor, shift: number, axis?: number): Tensor {
  if (!Number.isSafeInteger(shift)) fail("roll", `the shift must be a whole number, got ${describe(shift)}`);
  if (axis === undefined) return scope(() => roll(reshape(x, [x.size]), shift, 0).reshape(x.shape));
  const length = x.view.shape[checkAxis("roll", axis, x.view.shape)];
  if (context.tracer) return context.tracer.note("roll", roll, x, shift, axis);
  const moved = length && (shift % length + length) % length;
  return scope(() => concat(split(x, [length - moved, moved], axis).reverse(), axis));
}

export function split(x: Tensor, parts: number | readonly number[], axis = 0): Tensor[] {
  const { view } = x;
  const { shape } = view;
  const along = checkAxis("split", axis, shape);
  if (context.tracer) return context.tracer.note("split", () => split(x, parts, along), x, along);
  const sizes: number[] = Array.isArray(parts)
    ? parts.map((size) => checkCount("split", "a size", size, 0))
    : Array(checkCount("split", "the number of parts", parts)).fill(Math.floor(shape[along] / (parts as number)));
  if (sizes.reduce((a, b) => a + b, 0) !== shape[along]) {
    const wanted = Array.isArray(parts) ? `sizes ${showList(parts)}` : `${parts} equal parts`;
    fail("split", `axis ${along} of ${showList(shape)} does not divide into ${wanted}`);
  }
  let start = 0;
  const pieces = sizes.map((size) => x.derive(view.narrow(along, (start += size) - size, size)));
  // One operation for all the pieces: a slice each would build a whole gradient each.
  record(pieces, [x], [], (gradients) => {
    const like = gradients.find((g) => g !== null)!;
    return [concat(gradients.map((g, i) => g ?? constant(like, replaceAxis(shape, along, sizes[i]), 0)), along)];
  });
  return pieces;
}

const IN_ONE_ARRAY = "the tensors go in one array, as in [a, b]";

function checkList(operation: string, tensors: readonly Tensor[]): Tensor[] {
  if (!Array.isArray(tensors) || tensors.length === 0) {
    fail(operation, `expected an array of at least one tensor, got ${describe(tensors)}; ${IN_ONE_ARRAY}`);
  }
  return tensors.map((x) => checkTensor(operation, x));
}

/** Joins tensors along an existing `axis` (default 0). Their other axes must agree, and their types promote. */
export function concat(tensors: readonly Tensor[], axis = 0): Tensor {
  refuseExtra("concat", arguments, 2, IN_ONE_ARRAY);
  axis = unlessMapped(arguments, axis, 0);
  tensors = colocated("concat", checkList("concat", tensors));
  const like = tensors[0];
  const first = tensors[0].view.shape;
  const along = checkAxis("concat", axis, first);
  if (context.tracer) return context.tracer.note("concat", concat, tensors, along);
  const sizes = tensors.map(({ view: { shape } }) => {
    if (shape.length === first.length && sameShape(replaceAxis(shape, along, first[along]), first)) return shape[along];
    return fail("concat", `${showList(first)} and ${showList(shape)} may differ only along axis ${along}`);
  });
  const dtype = tensors.map((x) => x.dtype).reduce(promote);
  return scope(() => {
    const y = blank(like, replaceAxis(first, along, sizes.reduce((a, b) => a + b)), dtype);
    let start = 0;
    tensors.forEach((x, i) => {
      like.backend.copy(converted(x, dtype).view, y.view.narrow(along, start, sizes[i]));
      start += sizes[i];
    });
    return recorded(y, tensors, [], (g) => split(g, sizes, along));
  });
}

/** Joins tensors of one shape along a new `axis` (default 0): N of `[a, b]` give `[N, a, b]`. */
export function stack(tensors: readonly Tensor[], axis = 0): Tensor {
  refuseExtra("stack", arguments, 2, IN_ONE_ARRAY);
  axis = unlessMapped(arguments, axis, 0);
  const { shape } = checkList("stack", tensors)[0].view;
  const along = checkAxis("stack", axis, shape, 1);
  const odd = tensors.find((x) => !sameShape(x.view.shape, shape));
  if (odd) fail("stack", `the shapes must be equal, got ${showList(shape)} and ${showList(odd.shape)}`);
  return scope(() => concat(tensors.map((x) => unsqueeze(x, along)), along));
}

/** The slices of `x` along `axis` (default 0), each without that axis: the inverse of `stack`. */
export function unstack(x: Tensor, axis = 0): Tensor[] {
  refuseExtra("unstack", arguments, 2);
  axis = unlessMapped(arguments, axis, 0);
  const { shape } = checkTensor("unstack", x).view;
  const along = checkAxis("unstack", axis, shape);
  const rest = replaceAxis(shape, along);
  return scope(() => split(x, Array(shape[along]).fill(1), along).map((piece) => reshape(piece, rest)));
}
