// Powers of float32 lanes, worked in double precision so that a whole result is exact.

import { Simd } from "./simd";

/** Adding 1.5·2⁵² rounds to a whole number, which is then in the low bits. */
const ROUNDER: f64 = 6755399441055744;

class Pair {
  @inline
  static horner(sum: v128, x: v128, coefficient: f64): v128 {
    return f64x2.add(f64x2.mul(sum, x), f64x2.splat(coefficient));
  }

  /** log₂ x for x > 0, and a huge negative number for 0. With x = m·2ⁿ and m in [√½, √2), ln m = 2·atanh s. */
  @inline
  static log2(x: v128): v128 {
    const exponent = i64x2.shr_u(i64x2.add(x, i64x2.sub(f64x2.splat(1), f64x2.splat(Math.SQRT1_2))), 52);
    const m = i64x2.add(i64x2.sub(x, i64x2.shl(exponent, 52)), f64x2.splat(1));
    const n = f64x2.sub(i64x2.add(exponent, f64x2.splat(ROUNDER)), f64x2.splat(ROUNDER + 1023));
    const s = f64x2.div(f64x2.sub(m, f64x2.splat(1)), f64x2.add(m, f64x2.splat(1)));
    const s2 = f64x2.mul(s, s);
    let sum = Pair.horner(f64x2.splat(1.0 / 13), s2, 1.0 / 11);
    sum = Pair.horner(sum, s2, 1.0 / 9);
    sum = Pair.horner(sum, s2, 1.0 / 7);
    sum = Pair.horner(sum, s2, 1.0 / 5);
    sum = Pair.horner(sum, s2, 1.0 / 3);
    const result = f64x2.add(n, f64x2.mul(Pair.horner(sum, s2, 1), f64x2.mul(s, f64x2.splat(2 * Math.LOG2E))));
    return v128.bitselect(f64x2.splat(-1e200), result, f64x2.eq(x, f64x2.splat(0)));
  }

  /** 2ˣ, for as far as float32 reaches. */
  @inline
  static exp2(x: v128): v128 {
    const clamped = f64x2.pmin(f64x2.pmax(x, f64x2.splat(-200)), f64x2.splat(200));
    const rounded = f64x2.add(clamped, f64x2.splat(ROUNDER));
    const r = f64x2.mul(f64x2.sub(clamped, f64x2.sub(rounded, f64x2.splat(ROUNDER))), f64x2.splat(Math.LN2));
    let sum = Pair.horner(f64x2.splat(1.0 / 40320), r, 1.0 / 5040);
    sum = Pair.horner(sum, r, 1.0 / 720);
    sum = Pair.horner(sum, r, 1.0 / 120);
    sum = Pair.horner(sum, r, 1.0 / 24);
    sum = Pair.horner(sum, r, 1.0 / 6);
    sum = Pair.horner(sum, r, 0.5);
    return i64x2.add(Pair.horner(Pair.horner(sum, r, 1), r, 1), i64x2.shl(rounded, 52));
  }

  /** Of the first two lanes. */
  @inline
  static power(base: v128, exponent: v128): v128 {
    const logarithm = Pair.log2(f64x2.promote_low_f32x4(base));
    return f32x4.demote_f64x2_zero(Pair.exp2(f64x2.mul(logarithm, f64x2.promote_low_f32x4(exponent))));
  }
}

/** xʸ, where both are finite. */
export function finitePower(x: v128, y: v128): v128 {
  const base = f32x4.abs(x);
  const high = Pair.power(v128.shuffle<f64>(base, base, 1, 1), v128.shuffle<f64>(y, y, 1, 1));
  const magnitude = v128.shuffle<f64>(Pair.power(base, y), high, 0, 2);
  const half = f32x4.mul(y, f32x4.splat(0.5));
  const isWhole = f32x4.eq(f32x4.trunc(y), y);
  const isOdd = v128.and(isWhole, f32x4.ne(f32x4.trunc(half), half));
  // All ones is a NaN.
  return v128.or(Simd.withSignOf(magnitude, v128.and(x, isOdd)), v128.andnot(f32x4.lt(x, f32x4.splat(0)), isWhole));
}
