// Products of a few rows and a matrix whose columns are contiguous, such as a layer's weights. Packing that matrix
// would cost a third as much as multiplying, so it is read where it lies, and each result is a dot product.
import { Simd } from "../numerics/simd";
import { scratch } from "../runtime/context";
import { multiplyDense } from "./gemm_dense";
import { Matrix, partOf } from "./matrix";

/** A panel holds six rows of A. Each of its steps is four deep: a vector from every row. */
const ROWS: usize = 6;
const STEP_BYTES = ROWS * 16;
const LINE_BYTES: usize = 64;

// The start of a thread's scratch: the sums of two pairs of columns, a word that nothing reads, then the panels.
const PAIR_BYTES = ROWS * 8;
const SINK = PAIR_BYTES * 2;
const PANELS: usize = 128;

/** Two rows alone cannot hide the latency of a multiply-add, so seven or eight are cut as four and the rest. */
function rowsOfPanel(left: usize): usize {
  return left > ROWS && left <= 8 ? 4 : min(ROWS, left);
}

/** Spare rows repeat the last, and their results are dropped. */
function packRows(to: usize, a: v128, rows: usize, depth: usize): void {
  for (let row: usize = 0; row < ROWS; row++) {
    let from = Matrix.row(a, min(row, rows - 1));
    let at = to + (row << 4);
    for (const end = from + (depth << 2); from < end; from += 16, at += STEP_BYTES) v128.store(at, v128.load(from));
  }
}

class Dots {
  /** The sum of the lanes of each. */
  @inline
  static totals(a: v128, b: v128, c: v128, d: v128): v128 {
    const ab = f32x4.add(v128.shuffle<f32>(a, b, 0, 4, 1, 5), v128.shuffle<f32>(a, b, 2, 6, 3, 7));
    const cd = f32x4.add(v128.shuffle<f32>(c, d, 0, 4, 1, 5), v128.shuffle<f32>(c, d, 2, 6, 3, 7));
    return f32x4.add(v128.shuffle<f64>(ab, cd, 0, 2), v128.shuffle<f64>(ab, cd, 1, 3));
  }

  /** Inlined with constant `rows`. */
  @inline
  static run(rows: i32, to: usize, panel: usize, end: usize, b: usize, across: usize): void {
    let left0 = f32x4.splat(0);
    let left1 = left0;
    let left2 = left0;
    let left3 = left0;
    let left4 = left0;
    let left5 = left0;
    let right0 = left0;
    let right1 = left0;
    let right2 = left0;
    let right3 = left0;
    let right4 = left0;
    let right5 = left0;
    do {
      const left = v128.load(b);
      const right = v128.load(b + across);
      let x = v128.load(panel);
      left0 = Simd.madd(x, left, left0);
      right0 = Simd.madd(x, right, right0);
      x = v128.load(panel, 16);
      left1 = Simd.madd(x, left, left1);
      right1 = Simd.madd(x, right, right1);
      x = v128.load(panel, 32);
      left2 = Simd.madd(x, left, left2);
      right2 = Simd.madd(x, right, right2);
      x = v128.load(panel, 48);
      left3 = Simd.madd(x, left, left3);
      right3 = Simd.madd(x, right, right3);
      if (rows > 4) {
        x = v128.load(panel, 64);
        left4 = Simd.madd(x, left, left4);
        right4 = Simd.madd(x, right, right4);
        x = v128.load(panel, 80);
        left5 = Simd.madd(x, left, left5);
        right5 = Simd.madd(x, right, right5);
      }
      panel += STEP_BYTES;
      b += 16;
    } while (panel != end);
    v128.store(to, Dots.totals(left0, right0, left1, right1));
    v128.store(to, Dots.totals(left2, right2, left3, right3), 16);
    if (rows > 4) v128.store(to, Dots.totals(left4, right4, left5, right5), 32);
  }
}

/** Writes a pair of sums for each row of a panel: with the column at `b`, and with the one `across` from it. */
function dotPair(rows: usize, to: usize, panel: usize, end: usize, b: usize, across: usize): void {
  if (rows > 4) Dots.run(6, to, panel, end, b, across);
  else Dots.run(4, to, panel, end, b, across);
}

/** WebAssembly cannot prefetch, but a steady walk through memory keeps the processor's own prefetcher ahead of it. */
function touch(from: usize, end: usize): usize {
  let seen = 0;
  for (; from < end; from += LINE_BYTES) seen |= load<i32>(from);
  store<i32>(scratch + SINK, seen);
  return from;
}

/** C = A·B, where the rows of A are contiguous and the columns of B follow one another. */
export function multiplyThin(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128): void {
  const depth = k & ~3;
  const across = Matrix.across(b);
  const panelBytes = (depth >> 2) * STEP_BYTES;
  const panels = (m + ROWS - 1) / ROWS;
  let panel = scratch + PANELS;
  for (let row: usize = 0; row < m; row += rowsOfPanel(m - row), panel += panelBytes) {
    packRows(panel, partOf(a, row, 0), rowsOfPanel(m - row), depth);
  }
  // While four columns meet each panel, the next four arrive from memory, a share before each pair.
  const share = across * 2 / panels;
  const end = Matrix.address(b) + n * across;
  for (let column: usize = 0; column < n; column += 4) {
    const columns = n - column;
    const from = Matrix.address(b) + column * across;
    let ahead = from + min<usize>(4, columns) * across;
    let wanted = ahead;
    panel = scratch + PANELS;
    for (let row: usize = 0; row < m; panel += panelBytes) {
      const rows = rowsOfPanel(m - row);
      for (let j: usize = 0; j < min<usize>(4, columns); j += 2) {
        wanted += min(share, end - wanted);
        ahead = touch(ahead, wanted);
        const sums = scratch + (j >> 1) * PAIR_BYTES;
        dotPair(rows, sums, panel, panel + panelBytes, from + j * across, j + 1 < columns ? across : 0);
      }
      for (let sums = scratch; sums < scratch + rows * 8; sums += 8, row++) {
        const four = v128.load64_lane(sums, v128.load64_zero(sums), 1, PAIR_BYTES);
        Simd.storeFirst(Matrix.row(c, row) + (column << 2), four, <i32> columns);
      }
    }
  }
  if (depth < k) multiplyDense(m, n, k - depth, partOf(a, 0, depth), partOf(b, depth, 0), c, c, -Infinity);
}
