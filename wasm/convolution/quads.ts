// Four channels side by side, one in each lane. That fills the vectors however small the images are.
import { Simd } from "../numerics/simd";

export class Quad {
  /** Four neighbouring pixels of four planes, `plane` bytes apart, as a vector for each pixel. Masked pixels are 0. */
  @inline
  static interleave(to: usize, step: usize, from: usize, plane: usize, mask: v128): void {
    const a = v128.and(v128.load(from), mask);
    const b = v128.and(v128.load(from + plane), mask);
    const c = v128.and(v128.load(from + 2 * plane), mask);
    const d = v128.and(v128.load(from + 3 * plane), mask);
    Simd.storeTransposed(to, step, a, b, c, d);
  }

  /** The inverse, for the first `count` pixels. */
  @inline
  static separate(to: usize, plane: usize, count: i32, a: v128, b: v128, c: v128, d: v128): void {
    Simd.storeFirst(to, Simd.column(0, a, b, c, d), count);
    Simd.storeFirst(to + plane, Simd.column(1, a, b, c, d), count);
    Simd.storeFirst(to + 2 * plane, Simd.column(2, a, b, c, d), count);
    Simd.storeFirst(to + 3 * plane, Simd.column(3, a, b, c, d), count);
  }
}

/** `count` floats of each of four planes, as a vector for each, `step` bytes apart. Up to three of zeros may follow. */
export function interleaveRow(to: usize, step: usize, from: usize, plane: usize, count: i32): void {
  for (; count > 0; count -= 4, from += 16, to += 4 * step) {
    Quad.interleave(to, step, from, plane, Simd.firstLanes(count));
  }
}

/** The inverse, from vectors that are side by side. */
export function separateRow(to: usize, plane: usize, from: usize, count: i32): void {
  for (; count > 0; count -= 4, from += 64, to += 16) {
    Quad.separate(to, plane, count, v128.load(from), v128.load(from, 16), v128.load(from, 32), v128.load(from, 48));
  }
}
