// Running a function that was written for one observation on many at once.

import type { Shape } from "../backend/view.ts";
import { context, enter } from "../context.ts";
import { checkFunction, checkOptions, describe, fail, showList } from "../errors.ts";
import { isA } from "../realms.ts";
import { forEachTensor, isTensor, scope, tensorCount } from "../tensor/handle.ts";
import { hasLevel, hide, type MappedLevel, reveal, unwrapped } from "../tensor/mapping.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { keepWrittenFields } from "../tensor/transaction/fields.ts";
import { isMemory } from "../tensor/transaction/memory.ts";
import { mapTensors } from "../tensor/trees.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { MappedArgument } from "./mapped_argument.ts";

/** The options of `vmap`. */
export interface VmapOptions {
  /** For each argument, the axis to map, or null if all observations share it. The default is 0 for all. */
  axes?: readonly (number | null)[];
}

/** What the observations wrote to a field of a model that they share stays there, with the level as its first axis. */
function revealWrittenFields(level: MappedLevel): void {
  const written = new Set<Tensor>();
  for (const field of level.writtenFields.splice(0)) {
    forEachTensor(field(), (x) => !x.released && x.backend.mapping && written.add(x));
  }
  // In the order that they were made, which a second run by `recompute` repeats.
  for (const x of [...written].sort((a, b) => a.serial - b.serial)) {
    const { view, variable } = hasLevel(x, level) ? reveal(x, level) : unwrapped(x);
    x.rebind(view);
    x.variable = variable;
  }
}

/** Calls `fn` with a new level of `size`, and gives its tensors that level as their first axis. */
export function atLevel<T>(size: number, fn: (level: MappedLevel) => T): T {
  const fresh = { size, firstTensor: tensorCount(), hide, writtenFields: [] };
  const level = context.recording?.levelFor(fresh) ?? fresh;
  return scope(() => {
    const result = enter({ ...context, levels: [...context.levels, level] }, () => {
      const result = fn(level);
      keepWrittenFields();
      return result;
    });
    const revealed = mapTensors(result, (y) => reveal(y, level));
    revealWrittenFields(level);
    return revealed;
  });
}

function hasMemory(tree: unknown): boolean {
  let found = false;
  forEachLeaf(tree, (leaf) => void (found ||= isMemory(leaf)), isMemory);
  return found;
}

function countObservations(args: readonly unknown[], axes: readonly (number | null)[]): number {
  if (axes.length !== args.length) fail("vmap", `axes has ${axes.length} entries, for ${args.length} arguments`);
  const lengths = new Set<number>();
  args.forEach((arg, i) => {
    const axis = axes[i];
    if (axis === null) return;
    const shapes: Shape[] = [];
    forEachLeaf(arg, (leaf) => void (isTensor(leaf) && shapes.push(leaf.shape)));
    if (shapes.length === 0 && !hasMemory(arg)) {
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

/**
 * Turns `f`, written for one observation, into a function of a batch. Every tensor in an argument loses its first axis
 * on the way in, and every tensor in the result gains one. `f` runs once, on batched kernels, so it cannot read a mapped
 * value. Each observation gets its own random draws, and what it writes to a mapped argument, such as a stacked model's
 * running statistics, is kept for it. It nests with itself and with `gradient`.
 *
 * A model that all observations share has no place for what each of them writes, so there:
 * - a tensor that is put in a field gains a first axis, with a row for each observation;
 * - `assign` is refused, so a `BatchNorm` needs `testMode`;
 * - the state of a `Recur` or a `KvCache` lasts only for the call: `reset` it before and after.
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
      const mapped = args.map((arg, i) => axes[i] === null ? null : new MappedArgument(arg, axes[i]!, level));
      const result = f(...args.map((arg, i) => mapped[i] ? mapped[i].observation : arg) as Args);
      if (isA("Promise", result) || typeof result === "number") {
        fail("vmap", `the function must return tensors, got ${describe(result)}`);
      }
      for (const argument of mapped) argument?.passOnWrites();
      return result;
    });
  };
}
