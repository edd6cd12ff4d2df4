// Softmax and cross-entropy against class indices in one pass, with the gradient as a by-product.
import { Elementary } from "../numerics/elementary";
import { maxRow, sumRow } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { scratch } from "../runtime/context";
import { shiftAndScale } from "./softmax";

/** Rows shorter than a vector are quicker one element at a time. */
const SHORT: usize = 4;
/** Elements handled together, so that the exponentials fill whole vectors and stay in L1. */
const CHUNK: usize = 2048;

function subtractPeak(to: usize, from: usize, count: usize): void {
  if (count >= SHORT) return shiftAndScale(to, from, count, maxRow(from, count, 1), 1);
  // A NaN need not win: it spoils the row's sum anyway.
  let peak = v128.load32_splat(from);
  for (let i: usize = 1; i < count; i++) peak = f32x4.pmax(peak, v128.load32_splat(from + (i << 2)));
  Simd.storeFirst(to, f32x4.sub(v128.load(from), peak), <i32> count);
}

/** Divides a row by its sum, and returns that. */
function normalise(row: usize, count: usize): f32 {
  let total: f32 = 0;
  if (count >= SHORT) {
    shiftAndScale(row, row, count, 0, 1 / (total = <f32> sumRow(row, count)));
    return total;
  }
  for (let i: usize = 0; i < count; i++) total += load<f32>(row + (i << 2));
  for (let i: usize = 0; i < count; i++) store<f32>(row + (i << 2), load<f32>(row + (i << 2)) / total);
  return total;
}

/** Ranges start at a multiple of four rows, so at a whole vector. */
@unmanaged
export class CrossEntropy {
  scores: usize;
  labels: usize;
  losses: usize;
  /** softmax(scores) − oneHot(labels) */
  slopes: usize;
  classes: usize;

  run(first: usize, end: usize): void {
    const step = (CHUNK / this.classes + 4) & ~3;
    for (let row = first; row < end; row += step) this.runRows(row, min(step, end - row));
  }

  runRows(first: usize, rows: usize): void {
    const classes = this.classes;
    const rowBytes = classes << 2;
    const totals = scratch;
    const scores = this.scores + first * rowBytes;
    const slopes = this.slopes + first * rowBytes;
    const labels = this.labels + (first << 2);
    const losses = this.losses + (first << 2);
    for (let i: usize = 0; i < rows; i++) {
      subtractPeak(slopes + i * rowBytes, scores + i * rowBytes, classes);
      store<f32>(losses + (i << 2), load<f32>(slopes + i * rowBytes + (load<usize>(labels + (i << 2)) << 2)));
    }
    const end = slopes + rows * rowBytes;
    for (let at = slopes; at < end; at += 16) {
      v128.store(at, Elementary.expNegative(v128.load(at)));
    }
    for (let i: usize = 0; i < rows; i++) {
      store<f32>(totals + (i << 2), normalise(slopes + i * rowBytes, classes));
      const chosen = slopes + i * rowBytes + (load<usize>(labels + (i << 2)) << 2);
      store<f32>(chosen, load<f32>(chosen) - 1);
    }
    for (let at: usize = 0; at < rows << 2; at += 16) {
      v128.store(losses + at, f32x4.sub(Elementary.log(v128.load(totals + at)), v128.load(losses + at)));
    }
  }
}
