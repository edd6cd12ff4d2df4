// Running a function that was written for one observation on many at once.

import type { Level } from "../backend/contract.ts";
import type { Shape } from "../backend/view.ts";
import { checkFunction, checkOptions, describe, fail, showList } from "../errors.ts";
import { isA } from "../realms.ts";
import { isTensor, scope, tensorCount } from "../tensor/handle.ts";
import { hide, reveal } from "../tensor/mapping.ts";
import { type Drawing, drawing, drawingBy } from "../tensor/random.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields } from "../tensor/transaction/fields.ts";
import { mapTensors } from "../tensor/trees.ts";
import { forEachLeaf } from "../tree/walk.ts";

/** The options of `vmap`. */
export interface VmapOptions {
  /** For each argument, the axis to map, or null if all observations share it. The default is 0 for all. */
  axes?: readonly (number | null)[];
}

/** Calls `fn` with a new level of `size`, and gives its tensors that level as their first axis. */
export function atLevel<T>(size: number, fn: (level: Level) => T): T {
  return scope(() => {
    const level = { size, open: true, firstTensor: tensorCount() };
    try {
      const result = fn(level);
      keepWrittenFields();
      return mapTensors(result, (y) => reveal(y, level));
    } finally {
      level.open = false;
    }
  });
}

function countObservations(args: readonly unknown[], axes: readonly (number | null)[]): number {
  if (axes.length !== args.length) fail("vmap", `axes has ${axes.length} entries, for ${args.length} arguments`);
  const lengths = new Set<number>();
  args.forEach((arg, i) => {
    const axis = axes[i];
    if (axis === null) return;
    const shapes: Shape[] = [];
    forEachLeaf(arg, (leaf) => void (isTensor(leaf) && shapes.push(leaf.shape)));
    if (shapes.length === 0) {
      fail("vmap", `argument ${i} has no tensor to map, but is ${describe(arg)}; to share it, give it the axis null`);
    }
    for (const shape of shapes) lengths.add(shape[checkAxis("vmap", axis, shape)]);
  });
  if (lengths.size === 1) return [...lengths][0];
  return fail(
    "vmap",
    lengths.size > 0 ? `the mapped axes must be equally long, got ${showList([...lengths])}` : "nothing is mapped",
  );
}

function withAxisFirst(x: Tensor, axis: number): Tensor {
  const first = checkAxis("vmap", axis, x.shape);
  return first === 0 ? x : x.transpose([first, ...[...x.shape.keys()].filter((other) => other !== first)]);
}

/**
 * Turns `f`, written for one observation, into a function of a batch. Every tensor in an argument loses its first axis
 * on the way in, and every tensor in the result gains one. `f` runs once, on batched kernels, so it cannot read a mapped
 * value. Each observation gets its own random draws. It nests with itself and with `gradient`.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const gradientOf = (x: Tensor, y: Tensor) => gradient((m) => mse(m(x), y), model)[0];
 * console.log(vmap(gradientOf)(randn([8, 3]), randn([8, 1])).weight?.shape); // [8, 1, 3]
 * ```
 */
export function vmap<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
  options: VmapOptions = {},
): (...args: Args) => Result {
  checkFunction("vmap", "the first argument", f);
  const { axes: given } = checkOptions("vmap", options, ["axes"]);
  if (given !== undefined && !Array.isArray(given)) {
    fail("vmap", `axes is a list with an entry for each argument, got ${describe(given)}`);
  }
  return (...args) => {
    const axes = given ?? args.map(() => 0);
    return atLevel(countObservations(args, axes), (level) => {
      const mapped = args.map((arg, i) =>
        axes[i] === null ? arg : mapTensors(arg, (x) => hide(withAxisFirst(x, axes[i]!), level))
      );
      const outer: Drawing = drawing.current ?? ((make, shape) => make(shape));
      const result = drawingBy(
        (make, shape) => hide(outer(make, [level.size, ...shape]), level),
        () => f(...mapped as Args),
      );
      if (isA("Promise", result) || typeof result === "number") {
        fail("vmap", `the function must return tensors, got ${describe(result)}`);
      }
      return result;
    });
  };
}
