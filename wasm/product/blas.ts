// The one place where a native BLAS stands in for our own products.

import { BLAS_BASE, BLAS_LEAST_SIDE, BLAS_LOADER } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { ZEROS } from "../runtime/context";
import { Matrix } from "./matrix";

/** `cblas_sgemm` or `cblas_dgemm`, row-major with α = 1, from the library that `loader` describes. */
declare function nativeGemm(
  loader: usize,
  width: usize,
  aForm: i32,
  bForm: i32,
  m: usize,
  n: usize,
  k: usize,
  a: f64,
  lda: usize,
  b: f64,
  ldb: usize,
  beta: f64,
  c: f64,
  ldc: usize,
): void;

const AS_IS = 111;
const TRANSPOSED = 112;

export function suitsBlas(m: usize, n: usize, k: usize): bool {
  const least = load<usize>(BLAS_LEAST_SIDE);
  return load<usize>(BLAS_LOADER) != 0 && min(min(m, n), k) >= least && <u64> m * n * k >= <u64> least << 13;
}

/** The distance between rows in elements, or 0 unless they are contiguous, rising and apart. */
function leadingDimension(x: v128, columns: usize, width: usize): usize {
  const down = Matrix.down(x);
  return Matrix.across(x) == width && <i32> down > 0 && down >= columns * width ? down / width : 0;
}

function nativeAddress(x: v128): f64 {
  return load<f64>(BLAS_BASE) + <f64> Matrix.address(x);
}

/** C = A·B, or with `adds`, C += A·B, for elements of `width` bytes. False if this product is not one for BLAS. */
export function multiplyByBlas(
  width: usize,
  m: usize,
  n: usize,
  k: usize,
  a: v128,
  b: v128,
  c: v128,
  adds: bool,
): bool {
  if (!suitsBlas(m, n, k)) return false;
  const aRows = leadingDimension(a, k, width);
  const bRows = leadingDimension(b, n, width);
  const lda = aRows ? aRows : leadingDimension(Matrix.transposed(a), m, width);
  const ldb = bRows ? bRows : leadingDimension(Matrix.transposed(b), k, width);
  const ldc = leadingDimension(c, n, width);
  if (!lda || !ldb || !ldc) return false;
  const aForm = aRows ? AS_IS : TRANSPOSED;
  const bForm = bRows ? AS_IS : TRANSPOSED;
  const loader = load<usize>(BLAS_LOADER);
  nativeGemm(
    loader,
    width,
    aForm,
    bForm,
    m,
    n,
    k,
    nativeAddress(a),
    lda,
    nativeAddress(b),
    ldb,
    adds ? 1 : 0,
    nativeAddress(c),
    ldc,
  );
  return true;
}

/** As `gemm`. False if this product is not one for BLAS. */
export function gemmByBlas(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, start: v128, floor: f32): bool {
  const adds = Matrix.address(start) == Matrix.address(c);
  if (!multiplyByBlas(4, m, n, k, a, b, c, adds)) return false;
  const offsets = adds ? Matrix.none() : start;
  if (!Matrix.address(offsets) && floor == -Infinity) return true;
  for (let row: usize = 0; row < m; row++) {
    const from = Matrix.row(offsets, row);
    let at = Matrix.row(c, row);
    for (let j: usize = 0; j < n; j += 4, at += 16) {
      const sum = f32x4.add(v128.load(at), v128.load(from ? from + (j << 2) : ZEROS));
      Simd.storeFirst(at, f32x4.pmax(sum, f32x4.splat(floor)), <i32> (n - j));
    }
  }
  return true;
}
