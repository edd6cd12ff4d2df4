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
    for (let j: usize = 0; j < columns; j++) {
      const to = Matrix.address(c) + i * Matrix.down(c) + (j << 3);
      store<f64>(to, load<f64>(scratch + SUMS + (i << 5) + (j << 3)) + (accumulates ? load<f64>(to) : 0));
    }
  }
}

/** C = A·B, for k > 0. */
export function multiplyDoubles(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128): void {
  if (multiplyByBlas(8, m, n, k, a, b, c, false)) return;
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
          storeBlock(partOf(c, i, first + j), min<usize>(4, m - i), min<usize>(4, width - j), done > 0);
        }
      }
    }
  }
}
