// Shape arithmetic, and the checks on shapes and axes.
import type { Lines } from "../backend/contract.ts";
import { type Shape, sizeOf } from "../backend/view.ts";
import { describe, fail, showList } from "../errors.ts";

/** One axis or several; negative ones count from the end. Null or nothing means all. */
export type Axes = number | readonly number[] | null;

const MAX_RANK = 32;

/** Returns a copy that the caller cannot change. */
export function checkShape(operation: string, shape: unknown): Shape {
  if (!Array.isArray(shape) || !Array.from(shape).every((length) => Number.isSafeInteger(length) && length >= 0)) {
    fail(operation, `a shape is an array of whole numbers, such as [2, 3], got ${describe(shape)}`);
  }
  checkRank(operation, shape.length);
  return [...shape];
}

export function checkRank(operation: string, rank: number): void {
  if (rank > MAX_RANK) fail(operation, `a tensor has at most ${MAX_RANK} axes`);
}

export function sameShape(a: Shape, b: Shape): boolean {
  if (a.length !== b.length) return false;
  for (let axis = 0; axis < a.length; axis++) if (a[axis] !== b[axis]) return false;
  return true;
}

export function broadcastShapes(operation: string, a: Shape, b: Shape): Shape {
  if (sameShape(a, b)) return a;
  const [long, short] = a.length >= b.length ? [a, b] : [b, a];
  const result = long.slice();
  let axis = long.length - short.length;
  for (let i = 0; i < short.length; i++, axis++) {
    if (long[axis] === 1) result[axis] = short[i];
    else if (short[i] !== 1 && short[i] !== long[axis]) {
      fail(
        operation,
        `cannot broadcast ${showList(a)} with ${showList(b)}: lined up from the end, sizes must be equal or 1`,
      );
    }
  }
  return result;
}

/** Returns `axis` counted from the start. With `extra`, it may also be the place just past the last axis. */
export function checkAxis(operation: string, axis: number, shape: Shape, extra = 0): number {
  const rank = shape.length + extra;
  if (Number.isInteger(axis) && axis >= -rank && axis < rank) return axis < 0 ? axis + rank : axis;
  if (typeof axis !== "number") fail(operation, `an axis is a whole number, such as 0 or -1, got ${describe(axis)}`);
  const wanted = rank > 0 ? `expected a whole number from ${-rank} to ${rank - 1}` : "a scalar has no axes";
  return fail(operation, `axis ${describe(axis)} is out of range for shape ${showList(shape)}: ${wanted}`);
}

/** Returns them counted from the start, in rising order. */
export function checkAxes(operation: string, axes: Axes | undefined, shape: Shape): number[] {
  if (axes === null || axes === undefined) return shape.map((_, axis) => axis);
  if (!Array.isArray(axes)) return [checkAxis(operation, axes as number, shape)];
  const checked = axes.map((axis) => checkAxis(operation, axis, shape)).sort((a, b) => a - b);
  if (checked.some((axis, i) => axis === checked[i - 1])) fail(operation, `axes ${showList(axes)} name one axis twice`);
  return checked;
}

/** `shape` seen as lines along the axes from `first` to `last`. */
export function linesOf(shape: Shape, first: number, last = first): Lines {
  return { outer: sizeOf(shape, 0, first), length: sizeOf(shape, first, last + 1), inner: sizeOf(shape, last + 1) };
}

/** `shape` with the axis at `axis` replaced by any number of others. */
export function replaceAxis(shape: Shape, axis: number, ...lengths: number[]): number[] {
  const result = shape.slice();
  result.splice(axis, 1, ...lengths);
  return result;
}
