// Single-threaded float32 matrix products: the choice among the ways of doing them. All but BLAS give the same bits.
import { scratch } from "../runtime/context";
import { gemmByBlas } from "./blas";
import { DEPTH, multiplyDense } from "./gemm_dense";
import { isWorthCompressing, multiplySparse, SPARSE_ROWS, SPARSE_SCRATCH_BYTES } from "./gemm_sparse";
import { Matrix, partOf } from "./matrix";
import { packFour } from "./packing";

/** With no more columns than this, an element of A is used too few times to repay packing it. */
const FEW_COLUMNS: usize = 16;
/** A transposed product is made in squares of this side. */
const SIDE = SPARSE_ROWS;

/** Kernels that call the products keep clear of this much scratch. A dense product needs less than a sparse one. */
export const GEMM_SCRATCH_BYTES = SPARSE_SCRATCH_BYTES + SIDE * SIDE * 4;

function multiplyBySparse(m: usize, n: usize, depth: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): void {
  for (let row: usize = 0; row < m; row += SPARSE_ROWS) {
    const rows = min(SPARSE_ROWS, m - row);
    const band = partOf(a, row, 0);
    const done = multiplySparse(rows, n, depth, band, b, partOf(c, row, 0), partOf(start, row, 0), floor);
    const rest = partOf(b, 0, done);
    multiplyDense(rows, n - done, depth, band, rest, partOf(c, row, done), partOf(start, row, done), floor);
  }
}

/** A few rows of `to` at a time, so that each cache line is filled before it leaves L1. */
function copyTransposed(to: v128, from: v128, rows: usize, columns: usize): void {
  for (let row: usize = 0; row < rows; row += 8) {
    let target = Matrix.address(partOf(to, row, 0));
    let source = Matrix.address(partOf(from, 0, row));
    for (const end = target + (columns << 2); target < end; target += 16, source += 4 * Matrix.down(from)) {
      packFour(target, Matrix.down(to), source, 4, Matrix.down(from), min<usize>(8, rows - row), 4);
    }
  }
}

/** C = (Bᵀ·Aᵀ)ᵀ, for a multiple of four columns. */
function multiplyTransposed(m: usize, n: usize, depth: usize, a: v128, b: v128, c: v128, sparse: bool): void {
  for (let row: usize = 0; row < m; row += SIDE) {
    const rows = min(SIDE, m - row);
    const right = Matrix.transposed(partOf(a, row, 0));
    const square = Matrix.of(scratch + SPARSE_SCRATCH_BYTES, rows << 2);
    for (let column: usize = 0; column < n; column += SIDE) {
      const columns = min(SIDE, n - column);
      const left = Matrix.transposed(partOf(b, 0, column));
      if (sparse) multiplyBySparse(columns, rows, depth, left, right, square, Matrix.none(), -Infinity);
      else multiplyDense(columns, rows, depth, left, right, square, Matrix.none(), -Infinity);
      copyTransposed(partOf(c, row, column), square, rows, columns);
    }
  }
}

function multiplySlice(m: usize, n: usize, depth: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): void {
  if (isWorthCompressing(m, n, depth, a)) return multiplyBySparse(m, n, depth, a, b, c, start, floor);
  const narrow = n <= FEW_COLUMNS && Matrix.down(a) == 4 && min(m, depth) >= 2 * FEW_COLUMNS;
  const plain = !Matrix.address(start) && floor == -Infinity;
  const done = plain && (narrow || isWorthCompressing(n, m, depth, Matrix.transposed(b))) ? n & ~3 : 0;
  if (done) multiplyTransposed(m, done, depth, a, b, c, !narrow);
  multiplyDense(m, n - done, depth, a, partOf(b, 0, done), partOf(c, 0, done), partOf(start, 0, done), floor);
}

/**
 * C = max(start + A·B, floor), for an m × k matrix A, a k × n matrix B and k > 0. The rows of C and of `start` are
 * contiguous. `start` is C itself to accumulate, a bias with no stride down, or none.
 */
export function gemm(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): void {
  if (gemmByBlas(m, n, k, a, b, c, start, floor)) return;
  // Equal slices: a last sliver would pay for a whole pass over C.
  const slices = (k + DEPTH - 1) / DEPTH;
  const sliceDepth = ((k + slices - 1) / slices + 3) & ~3;
  for (let done: usize = 0; done < k; done += sliceDepth, start = c) {
    const depth = min(sliceDepth, k - done);
    const least: f32 = done + depth == k ? floor : -Infinity;
    multiplySlice(m, n, depth, partOf(a, 0, done), partOf(b, done, 0), c, start, least);
  }
}
