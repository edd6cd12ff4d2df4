// Products of a matrix and a vector, which read the matrix once and so gain nothing from packing.
import { Simd } from "../numerics/simd";

/** Terms summed before their total joins the rest, which keeps long sums accurate. */
const RUN_BYTES: usize = 4096;

/** y[i] = row i · x, for `count` contiguous rows of length k. Strides are in bytes. */
export function dotRows(
  count: usize,
  k: usize,
  matrix: usize,
  rowStride: usize,
  x: usize,
  y: usize,
  yStride: usize,
): void {
  const whole = (k & ~3) << 2;
  const tail = Simd.firstLanes(<i32> k & 3);
  for (let row: usize = 0; row < count; row += 4) {
    const rows = count - row;
    const a = matrix + row * rowStride;
    const b = rows > 1 ? a + rowStride : a;
    const c = rows > 2 ? b + rowStride : a;
    const d = rows > 3 ? c + rowStride : a;
    const last = v128.load(x + whole);
    let totalA = v128.and(f32x4.mul(v128.load(a + whole), last), tail);
    let totalB = v128.and(f32x4.mul(v128.load(b + whole), last), tail);
    let totalC = v128.and(f32x4.mul(v128.load(c + whole), last), tail);
    let totalD = v128.and(f32x4.mul(v128.load(d + whole), last), tail);
    for (let at: usize = 0; at < whole;) {
      let sumA = f32x4.splat(0);
      let sumB = sumA;
      let sumC = sumA;
      let sumD = sumA;
      for (const end = min(whole, at + RUN_BYTES); at < end; at += 16) {
        const values = v128.load(x + at);
        sumA = Simd.madd(v128.load(a + at), values, sumA);
        sumB = Simd.madd(v128.load(b + at), values, sumB);
        sumC = Simd.madd(v128.load(c + at), values, sumC);
        sumD = Simd.madd(v128.load(d + at), values, sumD);
      }
      totalA = f32x4.add(totalA, sumA);
      totalB = f32x4.add(totalB, sumB);
      totalC = f32x4.add(totalC, sumC);
      totalD = f32x4.add(totalD, sumD);
    }
    const to = y + row * yStride;
    store<f32>(to, Simd.sum(totalA));
    if (rows > 1) store<f32>(to + yStride, Simd.sum(totalB));
    if (rows > 2) store<f32>(to + 2 * yStride, Simd.sum(totalC));
    if (rows > 3) store<f32>(to + 3 * yStride, Simd.sum(totalD));
  }
}
