// The transforms of Winograd's F(4, 3), along one axis of a block of vectors. They evaluate and interpolate polynomials
// at 0, ±A, ±B and ∞. These points round several times less than the usual ±1 and ±2.
import { Simd } from "../numerics/simd";

const A: f32 = 0.625;
const B: f32 = 1.5;
const A2 = A * A;
const B2 = B * B;
/** For each point, 1 over the product of its distances from the others. */
const AT_ZERO: f32 = 1 / (A2 * B2);
const AT_A: f32 = 1 / (2 * A2 * (A2 - B2));
const AT_B: f32 = 1 / (2 * B2 * (B2 - A2));

class Lanes {
  @inline
  static times(x: v128, factor: f32): v128 {
    return f32x4.mul(x, f32x4.splat(factor));
  }

  /** sum + factor·x */
  @inline
  static plus(sum: v128, factor: f32, x: v128): v128 {
    return Simd.madd(x, f32x4.splat(factor), sum);
  }

  /** Writes even + odd, and then even − odd: a polynomial at a point and at its negative. */
  @inline
  static storePair(to: usize, step: usize, even: v128, odd: v128): void {
    v128.store(to, f32x4.add(even, odd));
    v128.store(to + step, f32x4.sub(even, odd));
  }
}

/** The transforms of one line of a tile. Points are written `step` apart. */
export class Line {
  /** Bᵀ: six pixels to six points. */
  @inline
  static spreadInput(to: usize, step: usize, d0: v128, d1: v128, d2: v128, d3: v128, d4: v128, d5: v128): void {
    v128.store(to, Lanes.plus(Lanes.plus(d4, -A2 - B2, d2), A2 * B2, d0));
    Lanes.storePair(to + step, step, Lanes.plus(d4, -B2, d2), Lanes.times(Lanes.plus(d3, -B2, d1), A));
    Lanes.storePair(to + 3 * step, step, Lanes.plus(d4, -A2, d2), Lanes.times(Lanes.plus(d3, -A2, d1), B));
    v128.store(to + 5 * step, Lanes.plus(Lanes.plus(d5, -A2 - B2, d3), A2 * B2, d1));
  }

  /** A: four pixels to six points. */
  @inline
  static spreadOutput(to: usize, step: usize, y0: v128, y1: v128, y2: v128, y3: v128): void {
    v128.store(to, y0);
    Lanes.storePair(to + step, step, Lanes.plus(y0, A2, y2), Lanes.times(Lanes.plus(y1, A2, y3), A));
    Lanes.storePair(to + 3 * step, step, Lanes.plus(y0, B2, y2), Lanes.times(Lanes.plus(y1, B2, y3), B));
    v128.store(to + 5 * step, y3);
  }

  /** Aᵀ: six points to pixel `i` of four, for a constant `i`. The compiler shares the sums among them. */
  @inline
  static pixel(i: i32, m0: v128, m1: v128, m2: v128, m3: v128, m4: v128, m5: v128): v128 {
    const a = i % 2 == 0 ? f32x4.add(m1, m2) : Lanes.times(f32x4.sub(m1, m2), A);
    const b = i % 2 == 0 ? f32x4.add(m3, m4) : Lanes.times(f32x4.sub(m3, m4), B);
    if (i == 0) return f32x4.add(f32x4.add(a, b), m0);
    if (i == 1) return f32x4.add(a, b);
    return Lanes.plus(i == 2 ? Lanes.times(a, A2) : Lanes.plus(m5, A2, a), B2, b);
  }
}

// These transform `count` lines of a filter. Within a line, vectors are a `step` apart, and the lines are `next` apart.

/** G: three taps to six points. */
export function spreadWeight(
  count: i32,
  to: usize,
  toStep: usize,
  toNext: usize,
  from: usize,
  step: usize,
  next: usize,
): void {
  for (; count > 0; count--, to += toNext, from += next) {
    const g0 = v128.load(from);
    const g1 = v128.load(from + step);
    const g2 = v128.load(from + 2 * step);
    v128.store(to, Lanes.times(g0, AT_ZERO));
    Lanes.storePair(to + toStep, toStep, Lanes.times(Lanes.plus(g0, A2, g2), AT_A), Lanes.times(g1, A * AT_A));
    Lanes.storePair(to + 3 * toStep, toStep, Lanes.times(Lanes.plus(g0, B2, g2), AT_B), Lanes.times(g1, B * AT_B));
    v128.store(to + 5 * toStep, g2);
  }
}

/** Gᵀ: six points to three taps. */
export function gatherWeight(
  count: i32,
  to: usize,
  toStep: usize,
  toNext: usize,
  from: usize,
  step: usize,
  next: usize,
): void {
  for (; count > 0; count--, to += toNext, from += next) {
    const m1 = v128.load(from + step);
    const m2 = v128.load(from + 2 * step);
    const m3 = v128.load(from + 3 * step);
    const m4 = v128.load(from + 4 * step);
    const evenA = Lanes.times(f32x4.add(m1, m2), AT_A);
    const evenB = Lanes.times(f32x4.add(m3, m4), AT_B);
    v128.store(to, Lanes.plus(f32x4.add(evenA, evenB), AT_ZERO, v128.load(from)));
    v128.store(to + toStep, Lanes.plus(Lanes.times(f32x4.sub(m1, m2), A * AT_A), B * AT_B, f32x4.sub(m3, m4)));
    v128.store(to + 2 * toStep, Lanes.plus(Lanes.plus(v128.load(from + 5 * step), A2, evenA), B2, evenB));
  }
}
