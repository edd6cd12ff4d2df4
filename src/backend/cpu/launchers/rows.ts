// Launches the kernels that work along an axis.
import type { Lines, Reducer, Selection, Storage } from "../../contract.ts";
import { type DType, rankOf } from "../../dtype.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { Reducer as ReducerCode } from "../protocol.ts";
import { queue } from "../queue.ts";
import { checkedIndices } from "./indexing.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

/** A cache line of float32, so that two threads do not write to one. */
const LINE = 16;

function alongLines(kernel: typeof jobs.reduce, reducer: Reducer, x: View, lines: Lines, dtype: DType): Storage {
  const count = lines.outer * lines.inner;
  const from = x.storage.dtype;
  const result = allocateLike(x, kernel === jobs.cumsum ? x.size : count, dtype);
  const vectorised = kernel === jobs.reduce && from === "float32" && (dtype === "float32" || lines.inner === 1);
  const job = kernel({
    reducer: ReducerCode[reducer],
    from: denseAddressOf(x),
    fromType: rankOf(from),
    to: result.address,
    toType: rankOf(dtype),
    length: lines.length,
    inner: lines.inner,
  });
  const cost = x.size * (vectorised ? 0.1 : 2) + count * (vectorised && lines.inner > 1 ? 0.5 : 2);
  launch(job, count, cost, lines.inner > 1 ? LINE : 1);
  // An overflow is this operation's error.
  if (dtype === "int32") queue.finish();
  return result;
}

export function reduce(reducer: Reducer, x: View, lines: Lines, dtype: DType): Storage {
  return alongLines(jobs.reduce, reducer, x, lines, dtype);
}

/** The sum of the equal `parts` of a float32 storage. */
export function sumParts(sums: Storage, parts: number): Storage {
  const lines = { outer: 1, length: parts, inner: sums.size / parts };
  return parts > 1 ? reduce("sum", new View(sums, [sums.size]), lines, "float32") : sums;
}

export function cumsum(x: View, lines: Lines, dtype: DType): Storage {
  return alongLines(jobs.cumsum, "sum", x, lines, dtype);
}

/** Forward from `x`, or with `gradient`, backward from the output `x`. */
export function softmax(x: View, gradient: View | null, logarithmic: boolean): Storage {
  const result = allocateLike(x);
  const length = x.shape[x.shape.length - 1];
  const rows = length && x.size / length;
  const fields = {
    logarithmic,
    to: result.address,
    from: denseAddressOf(x),
    gradient: gradient ? denseAddressOf(gradient) : 0,
    length,
  };
  launch(gradient ? jobs.softmaxGradient(fields) : jobs.softmax(fields), rows, x.size * 0.7 + rows * 20);
  return result;
}

export function crossEntropyOfRows(scores: View, labels: Selection): [losses: Storage, slopes: Storage] {
  const classes = scores.shape[scores.shape.length - 1];
  const rows = scores.size / classes;
  const indices = checkedIndices(labels, classes);
  const losses = allocateLike(scores, rows);
  const slopes = allocateLike(scores);
  const fields = {
    scores: denseAddressOf(scores),
    labels: indices,
    losses: losses.address,
    slopes: slopes.address,
    classes,
  };
  launch(jobs.crossEntropy(fields), rows, scores.size + rows * 12, 4);
  return [losses, slopes];
}
