// Single-threaded float64 matrix products: four rows by four columns at a time, from packed panels.
import { scratch } from "../runtime/context";
import { multiplyByBlas } from "./blas";
import { Matrix, partOf } from "./matrix";

const DEPTH: usize = 128;
const WIDTH: usize = 256;
/** A panel holds four elements for each step in depth. Those of A are doubled, as loading is cheaper than splatting. */
const B_STEP: usize = 32;
const A_STEP: usize = 64;

const SUMS: usize = 0;
const PANEL: usize = 128;
const PACKED = PANEL + DEPTH * A_STEP;

/** Packs up to four columns of `x`, `width` bytes for each element. Spare lanes repeat the last. */
function packPanel(to: usize, width: usize, x: v128, depth: usize, columns: usize): void {
  for (let step: usize = 0; step < depth; step++) {
    for (let lane: usize = 0; lane < 4; lane++, to += width) {
      v128.store(
        to,
        v128.load64_splat(Matrix.address(x) + step * Matrix.down(x) + min(lane, columns - 1) * Matrix.across(x)),
      );
    }
  }
}

class Doubles {
  @inline
  static madd(a: v128, b: v128, c: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return f64x2.relaxed_madd(a, b, c);
    return f64x2.add(f64x2.mul(a, b), c);
  }
}

function multiplyBlock(b: usize, depth: usize): void {
  let low0 = f64x2.splat(0);
  let low1 = low0;
  let low2 = low0;
  let low3 = low0;
  let high0 = low0;
  let high1 = low0;
  let high2 = low0;
  let high3 = low0;
  const end = scratch + PANEL + depth * A_STEP;
  for (let a = scratch + PANEL; a != end; a += A_STEP, b += B_STEP) {
    const low = v128.load(b);
    const high = v128.load(b, 16);
    let x = v128.load(a);
    low0 = Doubles.madd(x, low, low0);
    high0 = Doubles.madd(x, high, high0);
    x = v128.load(a, 16);
    low1 = Doubles.madd(x, low, low1);
    high1 = Doubles.madd(x, high, high1);
    x = v128.load(a, 32);
    low2 = Doubles.madd(x, low, low2);
    high2 = Doubles.madd(x, high, high2);
    x = v128.load(a, 48);
    low3 = Doubles.madd(x, low, low3);
    high3 = Doubles.madd(x, high, high3);
  }
  const sums = scratch + SUMS;
  v128.store(sums, low0);
  v128.store(sums, high0, 16);
  v128.store(sums, low1, 32);
  v128.store(sums, high1, 48);
  v128.store(sums, low2, 64);
  v128.store(sums, high2, 80);
  v128.store(sums, low3, 96);
  v128.store(sums, high3, 112);
}

function storeBlock(c: v128, rows: usize, columns: usize, accumulates: bool): void {
  for (let i: usize = 0; i < rows; i++) {
    let from = scratch + SUMS + (i << 5);
    let to = Matrix.row(c, i);
    for (let left = <i32> columns; left > 0; left -= 2, from += 16, to += 16) {
      const sums = f64x2.add(v128.load(from), accumulates ? v128.load(to) : f64x2.splat(0));
      if (left > 1) v128.store(to, sums);
      else v128.store64_lane(to, sums, 0);
    }
  }
}

/** C = A·B, or with `adds`, C += A·B, for k > 0. */
export function multiplyDoubles(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, adds: bool): void {
  if (multiplyByBlas(8, m, n, k, a, b, c, adds)) return;
  for (let first: usize = 0; first < n; first += WIDTH) {
    const width = min(WIDTH, n - first);
    for (let done: usize = 0; done < k; done += DEPTH) {
      const depth = min(DEPTH, k - done);
      for (let j: usize = 0; j < width; j += 4) {
        packPanel(scratch + PACKED + (j * depth << 3), 8, partOf(b, done, first + j), depth, width - j);
      }
      for (let i: usize = 0; i < m; i += 4) {
        packPanel(scratch + PANEL, 16, Matrix.transposed(partOf(a, i, done)), depth, m - i);
        for (let j: usize = 0; j < width; j += 4) {
          multiplyBlock(scratch + PACKED + (j * depth << 3), depth);
          storeBlock(partOf(c, i, first + j), min<usize>(4, m - i), min<usize>(4, width - j), adds || done > 0);
        }
      }
    }
  }
}
