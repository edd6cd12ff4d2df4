// Launches the kernels that work along an axis.
import type { Lines, Reducer, Selection, Storage } from "../contract.ts";
import { type DType, rankOf } from "../dtype.ts";
import { View } from "../view.ts";
import { checkedIndices } from "./indexing.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";
import { launch } from "./pool.ts";
import { Kernel, Reducer as ReducerCode } from "./protocol.ts";
import { finishJobs } from "./queue.ts";

/** A cache line of float32, so that two threads do not write to one. */
const LINE = 16;

function alongLines(kernel: Kernel, reducer: Reducer, x: View, lines: Lines, dtype: DType): Storage {
  const count = lines.outer * lines.inner, from = x.storage.dtype;
  const result = allocateLike(x, kernel === Kernel.cumsum ? x.size : count, dtype);
  const vectorised = kernel === Kernel.reduce && from === "float32" && dtype === "float32";
  const fields = [ReducerCode[reducer], denseAddressOf(x), rankOf(from), result.address, rankOf(dtype)];
  const cost = x.size * (vectorised ? 0.1 : 2) + count * (vectorised && lines.inner > 1 ? 0.5 : 2);
  launch(kernel, [...fields, lines.length, lines.inner], count, cost, lines.inner > 1 ? LINE : 1);
  // An overflow is this operation's error.
  if (dtype === "int32") finishJobs();
  return result;
}

export function reduce(reducer: Reducer, x: View, lines: Lines, dtype: DType): Storage {
  return alongLines(Kernel.reduce, reducer, x, lines, dtype);
}

/** The sum of the equal `parts` of a float32 storage. */
export function sumParts(sums: Storage, parts: number): Storage {
  const lines = { outer: 1, length: parts, inner: sums.size / parts };
  return parts > 1 ? reduce("sum", new View(sums, [sums.size]), lines, "float32") : sums;
}

export function cumsum(x: View, lines: Lines, dtype: DType): Storage {
  return alongLines(Kernel.cumsum, "sum", x, lines, dtype);
}

/** Forward from `x`, or with `gradient`, backward from the output `x`. */
export function softmax(x: View, gradient: View | null, logarithmic: boolean): Storage {
  const result = allocateLike(x), length = x.shape[x.shape.length - 1], rows = length && x.size / length;
  const fields = [Number(logarithmic), result.address, denseAddressOf(x), gradient ? denseAddressOf(gradient) : 0];
  launch(gradient ? Kernel.softmaxGradient : Kernel.softmax, [...fields, length], rows, x.size * 0.7 + rows * 20);
  return result;
}

export function crossEntropy(scores: View, labels: Selection): [losses: Storage, slopes: Storage] {
  const classes = scores.shape[scores.shape.length - 1], rows = scores.size / classes;
  const indices = checkedIndices(labels, classes), losses = allocateLike(scores, rows), slopes = allocateLike(scores);
  const fields = [denseAddressOf(scores), indices, losses.address, slopes.address, classes];
  launch(Kernel.crossEntropy, fields, rows, scores.size + rows * 12, 4);
  return [losses, slopes];
}
