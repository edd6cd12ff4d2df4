// Single-threaded float32 matrix products.
import { DEPTH, multiplyDense } from "./dense";
import { Matrix, partOf } from "./matrix";
import {
  isWorthCompressing,
  multiplySparse,
  multiplySparseTransposed,
  SPARSE_ROWS,
  SPARSE_SCRATCH_BYTES,
} from "./sparse";

/** Kernels that call the products keep clear of this much scratch. A dense product needs less than a sparse one. */
export const GEMM_SCRATCH_BYTES = SPARSE_SCRATCH_BYTES;

/** One slice of the depth, in bands of as many rows or columns as can be compressed at once. */
function multiplySlice(m: usize, n: usize, depth: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): void {
  if (isWorthCompressing(m, n, depth, a)) {
    for (let row: usize = 0; row < m; row += SPARSE_ROWS) {
      const rows = min(SPARSE_ROWS, m - row), band = partOf(a, row, 0);
      const done = multiplySparse(rows, n, depth, band, b, partOf(c, row, 0), partOf(start, row, 0), floor);
      multiplyDense(
        rows,
        n - done,
        depth,
        band,
        partOf(b, 0, done),
        partOf(c, row, done),
        partOf(start, row, done),
        floor,
      );
    }
  } else if (!Matrix.address(start) && floor == -Infinity && isWorthCompressing(n, m, depth, Matrix.transposed(b))) {
    const fours = n & ~3;
    for (let column: usize = 0; column < fours; column += SPARSE_ROWS) {
      const columns = min(SPARSE_ROWS, fours - column), band = partOf(b, 0, column);
      const done = multiplySparseTransposed(m, columns, depth, a, band, partOf(c, 0, column));
      multiplyDense(m - done, columns, depth, partOf(a, done, 0), band, partOf(c, done, column), start, floor);
    }
    multiplyDense(m, n & 3, depth, a, partOf(b, 0, fours), partOf(c, 0, fours), start, floor);
  } else multiplyDense(m, n, depth, a, b, c, start, floor);
}

/**
 * C = max(start + A·B, floor), for an m × k matrix A, a k × n matrix B and k > 0. The rows of C and of `start` are
 * contiguous. `start` is C itself to accumulate, a bias with no stride down, or none.
 */
export function gemm(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): void {
  // Equal slices: a last sliver would pay for a whole pass over C.
  const slices = (k + DEPTH - 1) / DEPTH, sliceDepth = ((k + slices - 1) / slices + 3) & ~3;
  for (let done: usize = 0; done < k; done += sliceDepth, start = c) {
    const depth = min(sliceDepth, k - done);
    multiplySlice(m, n, depth, partOf(a, 0, done), partOf(b, done, 0), c, start, done + depth == k ? floor : -Infinity);
  }
}
