// Launches the kernels that work along an axis.
import type { Lines, Reducer, Storage } from "../../contract.ts";
import { bitsOf, type DType } from "../../dtype.ts";
import { View } from "../../view.ts";
import { type Dispatcher, wgslType } from "../dispatcher.ts";
import { ELEMENTARY, MEAN, REDUCE, SCAN, SORT } from "../shaders.ts";

const OVERFLOW = 'sum: the total does not fit in int32; use .cast("float32") first';

const ADD = {
  f32: "fn add(a: f32, b: f32) -> f32 { return a + b; }",
  i32:
    "fn add(a: i32, b: i32) -> i32 { let sum = a + b; if (((a ^ sum) & (b ^ sum)) < 0) { raise(0.0); } return sum; }",
};

/** Terms for each invocation at one level of the tree, which keeps sums accurate and the device busy. */
const RUN = 32;

interface Level {
  readonly combine: "add" | "mean" | "max" | "min";
  readonly dtype: DType;
  /** For a mean, how much the last term of each line counts. */
  readonly lastWeight?: number;
  /** With these, one for each line, a term is its position if it equals the line's. */
  readonly extremes?: Storage;
}

/** Defines T, `term`, `combine` and `finish` for reduce.wgsl, where the elements are of the WGSL type `given`. */
function termsOf({ combine, dtype, extremes }: Level, given: string): string {
  const type = wgslType(dtype);
  const term = (value: string) => `fn term(value: ${given}, position: i32, line: i32) -> T { return ${value}; }`;
  if (combine === "mean") return `alias T = vec4f; ${MEAN} ${term("mean_term(f32(value), position)")}`;
  const attains = "is_nan(f32(value)) || (!is_nan(f32(extremes[line])) && value == extremes[line])";
  const operator = combine === "add" || type === "i32" ? combine : `op_${combine}imum`;
  return `alias T = ${type}; ${combine === "add" ? ADD[type] : ""} ${
    term(extremes ? `select(0x7fffffff, position, ${attains})` : "T(value)")
  }
    fn combine(a: T, b: T) -> T { return ${operator}(a, b); }
    fn finish(total: T, start: i32, count: i32) -> T { return total; }`;
}

function reduceLevels(gpu: Dispatcher, x: View, { outer, length, inner }: Lines, level: Level): Storage {
  const { combine, dtype, lastWeight = 1, extremes } = level;
  // Neighbouring invocations should read neighbouring elements: along a row, or across columns.
  const lanes = length <= 8 ? 1 : inner > 1 || length <= 128 ? 16 : 256;
  const partLength = lanes * RUN;
  const parts = Math.max(1, Math.ceil(length / partLength));
  const y = gpu.allocate(dtype, outer * parts * inner);
  gpu.run({
    name: "a reduction",
    variant: `${combine} ${lanes} ${Boolean(extremes)}`,
    source: () => `const LANES = ${lanes}; ${ELEMENTARY} ${REDUCE} ${termsOf(level, wgslType(x.storage.dtype))}`,
    parameters: {
      size: y.size,
      offset: x.offset,
      length,
      inner,
      parts,
      part_length: partLength,
      last_weight: bitsOf(lastWeight),
    },
    reads: { x: x.storage, ...extremes && { extremes } },
    writes: { y },
    fault: combine === "add" && dtype === "int32" ? OVERFLOW : undefined,
    groups: Math.ceil(y.size * lanes / 256),
  });
  if (parts === 1) return y;
  const next = { combine, dtype, lastWeight: ((length - 1) % partLength + lastWeight) / partLength };
  return reduceLevels(gpu, new View(y, [y.size]), { outer, length: parts, inner }, next);
}

const COMBINERS = { sum: "add", mean: "mean", max: "max", min: "min", argmax: "max", argmin: "min" } as const;

export function reduce(gpu: Dispatcher, reducer: Reducer, view: View, lines: Lines, dtype: DType): Storage {
  const x = gpu.dense(view);
  const combine = COMBINERS[reducer];
  if (!reducer.startsWith("arg")) return reduceLevels(gpu, x, lines, { combine, dtype });
  const extremes = reduceLevels(gpu, x, lines, { combine, dtype: x.storage.dtype });
  return reduceLevels(gpu, x, lines, { combine: "min", dtype, extremes });
}

/** Calls `round` with steps of 1, 2, 4 and so on below `length`, at least once, swapping between two buffers. */
function doubling(
  gpu: Dispatcher,
  dtype: DType,
  size: number,
  length: number,
  round: (step: number, to: Storage, from: Storage) => void,
): Storage {
  let [to, from] = [gpu.allocate(dtype, size), gpu.allocate(dtype, size)];
  for (let step = 1; step === 1 || step < length; step *= 2, [to, from] = [from, to]) round(step, to, from);
  return from;
}

export function cumsum(gpu: Dispatcher, view: View, { length, inner }: Lines, dtype: DType): Storage {
  const x = gpu.dense(view);
  const type = wgslType(dtype);
  return doubling(gpu, dtype, x.size, length, (gap, y, previous) =>
    gpu.run({
      name: "cumsum",
      source: () => `alias T = ${type}; ${ADD[type]} ${SCAN}`,
      parameters: { offset: gap === 1 ? x.offset : 0, length, inner, gap },
      reads: { x: gap === 1 ? x.storage : previous },
      writes: { y },
      fault: type === "i32" ? OVERFLOW : undefined,
      size: x.size,
    }));
}

export function argsort(
  gpu: Dispatcher,
  view: View,
  { outer, length, inner }: Lines,
  descending: boolean,
  count: number,
): Storage {
  const x = gpu.dense(view);
  const whole = doubling(gpu, "int32", x.size, length, (run, merged, order) => {
    const parameters = { offset: x.offset, length, inner, run, descending: Number(descending) };
    gpu.run({
      name: "sort",
      source: () => SORT,
      parameters,
      reads: { x: x.storage, order },
      writes: { merged },
      size: x.size,
    });
  });
  return count === length ? whole : gpu.denseCopy(new View(whole, [outer, length, inner]).narrow(1, 0, count)).storage;
}
