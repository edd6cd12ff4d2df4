// Elementary functions on four float32 lanes, good to a few units in the last place.
import { Simd } from "./simd";

// ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
const LN2_HIGH: f32 = 0.693359375;
const LN2_LOW: f32 = -2.12194440e-4;
// And π likewise, for a product with up to MAX_ANGLE / π.
const PI_HIGH: f64 = 3.1415926534682512;
const PI_LOW: f64 = 1.2154201013012384e-10;
export const MAX_ANGLE: f32 = 262144;
/** Adding 1.5·2²³ rounds to a whole number, which is then in the low bits. */
const ROUNDER: f32 = 12582912;

export class Elementary {
  /** eʳ − 1 for |r| ≤ ln 2 / 2, by Taylor's series. */
  @inline
  static expm1Reduced(r: v128): v128 {
    let sum = Simd.horner(f32x4.splat(1.0 / 5040), r, 1.0 / 720);
    sum = Simd.horner(sum, r, 1.0 / 120);
    sum = Simd.horner(sum, r, 1.0 / 24);
    sum = Simd.horner(sum, r, 1.0 / 6);
    sum = Simd.horner(sum, r, 0.5);
    return Simd.madd(sum, f32x4.mul(r, r), r);
  }

  /** x − n·ln 2, for n as ROUNDER leaves it. */
  @inline
  static reduce(x: v128, rounded: v128): v128 {
    const n = f32x4.sub(rounded, f32x4.splat(ROUNDER));
    return Simd.madd(n, f32x4.splat(-LN2_LOW), Simd.madd(n, f32x4.splat(-LN2_HIGH), x));
  }

  /** 2ⁿ for n as ROUNDER leaves it, from −127 (which gives 0) to 127. */
  @inline
  static powerOfTwo(rounded: v128): v128 {
    return i32x4.add(i32x4.shl(rounded, 23), f32x4.splat(1));
  }

  @inline
  static exp(x: v128): v128 {
    const isOrdinary = i32x4.all_true(f32x4.lt(f32x4.abs(x), f32x4.splat(87)));
    const clamped = isOrdinary ? x : f32x4.pmin(f32x4.pmax(x, f32x4.splat(-104)), f32x4.splat(89));
    const rounded = Simd.horner(clamped, f32x4.splat(Mathf.LOG2E), ROUNDER);
    const mantissa = f32x4.add(Elementary.expm1Reduced(Elementary.reduce(clamped, rounded)), f32x4.splat(1));
    if (isOrdinary) return i32x4.add(mantissa, i32x4.shl(rounded, 23));
    // Scaling in two halves reaches both the denormals and infinity.
    const n = i32x4.sub(rounded, f32x4.splat(ROUNDER));
    const half = i32x4.shr_s(n, 1);
    return f32x4.mul(f32x4.mul(mantissa, Elementary.powerOfTwo(half)), Elementary.powerOfTwo(i32x4.sub(n, half)));
  }

  /** A cheaper eˣ for x ≤ 0, which gives 0 in place of the smallest denormals. */
  @inline
  static expNegative(x: v128): v128 {
    const clamped = f32x4.pmax(x, f32x4.splat(-88));
    const rounded = Simd.horner(clamped, f32x4.splat(Mathf.LOG2E), ROUNDER);
    const scale = Elementary.powerOfTwo(rounded);
    return Simd.madd(Elementary.expm1Reduced(Elementary.reduce(clamped, rounded)), scale, scale);
  }

  /** 2ˣ for x ≤ 0, by a minimax polynomial, with 0 in place of the denormals. */
  @inline
  static exp2Negative(x: v128): v128 {
    const clamped = f32x4.pmax(x, f32x4.splat(-127));
    const biased = f32x4.splat(ROUNDER + 127);
    const rounded = f32x4.add(clamped, biased);
    const f = f32x4.sub(clamped, f32x4.sub(rounded, biased));
    let sum = Simd.horner(f32x4.splat(0.00132647272), f, 0.00967151281);
    sum = Simd.horner(sum, f, 0.0555073374);
    sum = Simd.horner(sum, f, 0.240222421);
    sum = Simd.horner(sum, f, 0.693146978);
    return f32x4.mul(Simd.horner(sum, f, 1), i32x4.shl(rounded, 23));
  }

  /** 2ⁿ·eʳ − 1, for n as ROUNDER leaves it. */
  @inline
  static expm1Scaled(r: v128, rounded: v128): v128 {
    const scale = Elementary.powerOfTwo(rounded);
    return Simd.madd(Elementary.expm1Reduced(r), scale, f32x4.sub(scale, f32x4.splat(1)));
  }

  /** eˣ − 1 for |x| ≤ 88. */
  @inline
  static expm1Bounded(x: v128): v128 {
    const rounded = Simd.horner(x, f32x4.splat(Mathf.LOG2E), ROUNDER);
    return Elementary.expm1Scaled(Elementary.reduce(x, rounded), rounded);
  }

  static expm1(x: v128): v128 {
    const clamped = f32x4.pmin(f32x4.pmax(x, f32x4.splat(-80)), f32x4.splat(89));
    const rounded = Simd.horner(clamped, f32x4.splat(Mathf.LOG2E), ROUNDER);
    // 2¹²⁸ is no float32, so a large result is worked out as its half. True is −1.
    const large = f32x4.gt(x, f32x4.splat(80));
    const result = Elementary.expm1Scaled(Elementary.reduce(clamped, rounded), i32x4.add(rounded, large));
    return f32x4.mul(result, Simd.select(large, f32x4.splat(2), f32x4.splat(1)));
  }

  @inline
  static tanh(x: v128): v128 {
    const magnitude = f32x4.pmin(f32x4.abs(x), f32x4.splat(10));
    const e = Elementary.expm1Bounded(f32x4.add(magnitude, magnitude));
    return Simd.withSignOf(f32x4.div(e, f32x4.add(e, f32x4.splat(2))), x);
  }

  @inline
  static sigmoid(x: v128): v128 {
    const one = f32x4.splat(1);
    const e = Elementary.expNegative(v128.or(x, i32x4.splat(0x80000000)));
    return f32x4.div(Simd.select(f32x4.lt(x, f32x4.splat(0)), e, one), f32x4.add(one, e));
  }

  static log(x: v128): v128 {
    const denormal = f32x4.lt(x, f32x4.splat(f32.MIN_NORMAL_VALUE));
    const normal = Simd.select(denormal, f32x4.mul(x, f32x4.splat(8388608)), x);
    // x = m·2ⁿ with m in [√½, √2), and ln m = 2·atanh s.
    const exponent = i32x4.shr_s(i32x4.sub(normal, f32x4.splat(Mathf.SQRT1_2)), 23);
    const m = i32x4.sub(normal, i32x4.shl(exponent, 23));
    const n = f32x4.convert_i32x4_s(i32x4.sub(exponent, v128.and(denormal, i32x4.splat(23))));
    const f = f32x4.sub(m, f32x4.splat(1));
    const s = f32x4.div(f, f32x4.add(f, f32x4.splat(2)));
    const s2 = f32x4.mul(s, s);
    let tail = Simd.horner(f32x4.splat(2.0 / 9), s2, 2.0 / 7);
    tail = Simd.horner(tail, s2, 2.0 / 5);
    tail = Simd.horner(tail, s2, 2.0 / 3);
    const logM = Simd.madd(s, f32x4.sub(f32x4.mul(tail, s2), f), f);
    const result = Simd.madd(n, f32x4.splat(LN2_HIGH), Simd.madd(n, f32x4.splat(LN2_LOW), logM));

    const zero = f32x4.splat(0);
    const ordinary = v128.and(f32x4.gt(x, zero), f32x4.lt(x, f32x4.splat(Infinity)));
    if (i32x4.all_true(ordinary)) return result;
    // The square root has the same answers for negatives, NaN and infinity.
    return Simd.select(ordinary, result, Simd.select(f32x4.eq(x, zero), f32x4.splat(-Infinity), f32x4.sqrt(x)));
  }

  static log1p(x: v128): v128 {
    // Dividing by what was really added to 1 cancels the rounding of the sum.
    const one = f32x4.splat(1);
    const sum = f32x4.add(one, x);
    const result = f32x4.mul(Elementary.log(sum), f32x4.div(x, f32x4.sub(sum, one)));
    return Simd.select(v128.or(f32x4.eq(sum, one), f32x4.eq(x, f32x4.splat(Infinity))), x, result);
  }

  /** sin(x + shift·π), where `shift` is 0 or ½, for |x| ≤ MAX_ANGLE. */
  static sin(x: v128, shift: f32): v128 {
    const rounder = f32x4.splat(ROUNDER);
    const rounded = f32x4.add(Simd.horner(x, f32x4.splat(1 / Mathf.PI), shift), rounder);
    const halfTurns = f32x4.sub(f32x4.sub(rounded, rounder), f32x4.splat(shift));
    const high = Elementary.leftOver(v128.shuffle<f64>(x, x, 1, 1), v128.shuffle<f64>(halfTurns, halfTurns, 1, 1));
    const r = v128.shuffle<f64>(Elementary.leftOver(x, halfTurns), high, 0, 2);
    const r2 = f32x4.mul(r, r);
    let sum = Simd.horner(f32x4.splat(1.0 / 6227020800), r2, -1.0 / 39916800);
    sum = Simd.horner(sum, r2, 1.0 / 362880);
    sum = Simd.horner(sum, r2, -1.0 / 5040);
    sum = Simd.horner(sum, r2, 1.0 / 120);
    sum = Simd.horner(sum, r2, -1.0 / 6);
    const sine = Simd.withSignOf(f32x4.pmin(f32x4.abs(Simd.madd(f32x4.mul(sum, r2), r, r)), f32x4.splat(1)), r);
    return v128.xor(sine, i32x4.shl(rounded, 31));
  }

  /** x − halfTurns·π for the first two lanes, in double precision, as the two may nearly cancel. */
  @inline
  static leftOver(x: v128, halfTurns: v128): v128 {
    const n = f64x2.promote_low_f32x4(halfTurns);
    const rough = f64x2.sub(f64x2.promote_low_f32x4(x), f64x2.mul(n, f64x2.splat(PI_HIGH)));
    return f32x4.demote_f64x2_zero(f64x2.sub(rough, f64x2.mul(n, f64x2.splat(PI_LOW))));
  }

  /** x·P(x²) / Q(x²), fitted up to where erf rounds to 1. */
  @inline
  static erf(x: v128): v128 {
    const magnitude = f32x4.abs(x);
    const x2 = f32x4.mul(x, x);
    let p = Simd.horner(f32x4.splat(0.000230381776), x2, 0.00358115815);
    p = Simd.horner(p, x2, 0.0514986516);
    p = Simd.horner(p, x2, 0.189719644);
    p = Simd.horner(p, x2, 1.12837914);
    let q = Simd.horner(f32x4.splat(-1.12210086e-7), x2, 2.31595424e-5);
    q = Simd.horner(q, x2, 0.00105382006);
    q = Simd.horner(q, x2, 0.0144266758);
    q = Simd.horner(q, x2, 0.112799955);
    q = Simd.horner(q, x2, 0.501467085);
    const one = f32x4.splat(1);
    const ratio = f32x4.pmin(f32x4.div(f32x4.mul(magnitude, p), Simd.horner(q, x2, 1)), one);
    return Simd.withSignOf(Simd.select(f32x4.gt(magnitude, f32x4.splat(3.92)), one, ratio), x);
  }
}
