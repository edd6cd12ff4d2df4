// Float32 vector arithmetic. These are static methods because only there is `@inline` valid TypeScript.

export class Simd {
  /** a·b + c, with one rounding where the build has relaxed SIMD. */
  @inline
  static madd(a: v128, b: v128, c: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return f32x4.relaxed_madd(a, b, c);
    return f32x4.add(f32x4.mul(a, b), c);
  }

  /** g·slope, but 0 wherever g is 0, even if the slope is infinite or NaN. */
  @inline
  static chain(g: v128, slope: v128): v128 {
    return v128.and(f32x4.mul(g, slope), f32x4.ne(g, f32x4.splat(0)));
  }

  /** One step of Horner's rule. */
  @inline
  static horner(sum: v128, x: v128, coefficient: f32): v128 {
    return Simd.madd(sum, x, f32x4.splat(coefficient));
  }

  @inline
  static select(mask: v128, yes: v128, no: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return i32x4.relaxed_laneselect(yes, no, mask);
    return v128.bitselect(yes, no, mask);
  }

  /** The bytes of `x` at `indices`, which are below 16. */
  @inline
  static swizzle(x: v128, indices: v128): v128 {
    if (ASC_FEATURE_RELAXED_SIMD) return i8x16.relaxed_swizzle(x, indices);
    return i8x16.swizzle(x, indices);
  }

  /** Turns denormals, which are slow to compute with, into zeros. */
  @inline
  static flush(x: v128): v128 {
    return v128.andnot(x, f32x4.lt(f32x4.abs(x), f32x4.splat(f32.MIN_NORMAL_VALUE)));
  }

  /** All ones in the first `count` lanes. */
  @inline
  static firstLanes(count: i32): v128 {
    return i32x4.lt_s(i32x4(0, 1, 2, 3), i32x4.splat(count));
  }

  @inline
  static sum(x: v128): f32 {
    const pairs = f32x4.add(x, v128.shuffle<f32>(x, x, 2, 3, 0, 1));
    return f32x4.extract_lane(pairs, 0) + f32x4.extract_lane(pairs, 1);
  }

  /** Of lanes that are not NaN. */
  @inline
  static max(x: v128): f32 {
    const pairs = f32x4.pmax(x, v128.shuffle<f32>(x, x, 2, 3, 0, 1));
    return f32x4.extract_lane(f32x4.pmax(pairs, v128.shuffle<f32>(pairs, pairs, 1, 0, 3, 2)), 0);
  }

  @inline
  static withSignOf(magnitude: v128, x: v128): v128 {
    return v128.or(magnitude, v128.and(x, i32x4.splat(0x80000000)));
  }

  /** Writes the first `count` lanes, for row ends whose neighbours belong to someone else. */
  @inline
  static storeFirst(address: usize, x: v128, count: i32): void {
    if (count >= 4) {
      v128.store(address, x);
    } else if (count >= 2) {
      v128.store64_lane(address, x, 0);
      if (count == 3) v128.store32_lane(address, x, 2, 8);
    } else if (count == 1) {
      v128.store32_lane(address, x, 0);
    }
  }

  /** Four floats, the last three `b`, `c` and `d` bytes on from the first. */
  @inline
  static gather(at: usize, b: usize, c: usize, d: usize): v128 {
    const two = v128.load32_lane(at + b, v128.load32_zero(at), 1);
    return v128.load32_lane(at + d, v128.load32_lane(at + c, two, 2), 3);
  }

  @inline
  static scatter(at: usize, b: usize, c: usize, d: usize, x: v128): void {
    v128.store32_lane(at, x, 0);
    v128.store32_lane(at + b, x, 1);
    v128.store32_lane(at + c, x, 2);
    v128.store32_lane(at + d, x, 3);
  }

  /** The first two lanes of each, in turn. */
  @inline
  static zipLow(a: v128, b: v128): v128 {
    return v128.shuffle<f32>(a, b, 0, 4, 1, 5);
  }

  @inline
  static zipHigh(a: v128, b: v128): v128 {
    return v128.shuffle<f32>(a, b, 2, 6, 3, 7);
  }

  /**
   * Column `i` of the 4×4 block with rows a to d, for a constant `i`. The compiler shares the shuffles among the columns.
   * There are only two kinds, as Bun gives up two registers to each kind.
   */
  @inline
  static column(i: i32, a: v128, b: v128, c: v128, d: v128): v128 {
    const ac = i < 2 ? Simd.zipLow(a, c) : Simd.zipHigh(a, c);
    const bd = i < 2 ? Simd.zipLow(b, d) : Simd.zipHigh(b, d);
    return i % 2 == 0 ? Simd.zipLow(ac, bd) : Simd.zipHigh(ac, bd);
  }

  /** Writes the 4×4 block with rows a to d as its transpose, `stride` bytes between rows. */
  @inline
  static storeTransposed(to: usize, stride: usize, a: v128, b: v128, c: v128, d: v128): void {
    v128.store(to, Simd.column(0, a, b, c, d));
    v128.store(to + stride, Simd.column(1, a, b, c, d));
    v128.store(to + 2 * stride, Simd.column(2, a, b, c, d));
    v128.store(to + 3 * stride, Simd.column(3, a, b, c, d));
  }

  /** The first two lanes, as float64. */
  @inline
  static widenLow(x: v128): v128 {
    return f64x2.promote_low_f32x4(x);
  }

  /** The last two lanes, as float64. */
  @inline
  static widenHigh(x: v128): v128 {
    return f64x2.promote_low_f32x4(v128.shuffle<f32>(x, x, 2, 3, 0, 1));
  }

  /** The inverse of the two above. */
  @inline
  static narrow(low: v128, high: v128): v128 {
    return v128.shuffle<f32>(f32x4.demote_f64x2_zero(low), f32x4.demote_f64x2_zero(high), 0, 1, 4, 5);
  }
}
