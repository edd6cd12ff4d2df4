// Reductions of one contiguous float32 row.
import { Simd } from "./simd";

/** Floats summed in single precision before their total moves to double. */
export const RUN: usize = 256;

export function sumRow(row: usize, count: usize): f64 {
  let total: f64 = 0;
  while (count > 0) {
    let left = min(count, RUN);
    let even = f32x4.splat(0);
    let odd = even;
    count -= left;
    for (; left >= 8; left -= 8, row += 32) {
      even = f32x4.add(even, v128.load(row));
      odd = f32x4.add(odd, v128.load(row, 16));
    }
    if (left > 0) {
      even = f32x4.add(even, v128.and(v128.load(row), Simd.firstLanes(<i32> left)));
      odd = f32x4.add(odd, v128.and(v128.load(row, 16), Simd.firstLanes(<i32> left - 4)));
    }
    total += Simd.sum(f32x4.add(even, odd));
  }
  return total;
}

/** The largest of `sign` times each element, or NaN if there is one. */
export function maxRow(row: usize, count: usize, sign: f32): f32 {
  const signs = f32x4.splat(sign);
  let best = f32x4.splat(-Infinity);
  let other = best;
  let unordered = i32x4.splat(0);
  for (; count >= 16; count -= 16, row += 64) {
    const a = f32x4.mul(v128.load(row), signs);
    const b = f32x4.mul(v128.load(row, 16), signs);
    const c = f32x4.mul(v128.load(row, 32), signs);
    const d = f32x4.mul(v128.load(row, 48), signs);
    best = f32x4.pmax(best, f32x4.pmax(a, b));
    other = f32x4.pmax(other, f32x4.pmax(c, d));
    unordered = v128.or(
      unordered,
      v128.or(v128.or(f32x4.ne(a, a), f32x4.ne(b, b)), v128.or(f32x4.ne(c, c), f32x4.ne(d, d))),
    );
  }
  best = f32x4.pmax(best, other);
  for (; count >= 4; count -= 4, row += 16) {
    const x = f32x4.mul(v128.load(row), signs);
    best = f32x4.pmax(best, x);
    unordered = v128.or(unordered, f32x4.ne(x, x));
  }
  const last = Simd.select(Simd.firstLanes(<i32> count), f32x4.mul(v128.load(row), signs), best);
  if (v128.any_true(v128.or(unordered, f32x4.ne(last, last)))) return NaN;
  return Simd.max(f32x4.pmax(best, last));
}

export function dotRow(a: usize, b: usize, count: usize): f64 {
  let total: f64 = 0;
  while (count > 0) {
    let left = min(count, RUN);
    let even = f32x4.splat(0);
    let odd = even;
    count -= left;
    for (; left >= 8; left -= 8, a += 32, b += 32) {
      even = Simd.madd(v128.load(a), v128.load(b), even);
      odd = Simd.madd(v128.load(a, 16), v128.load(b, 16), odd);
    }
    if (left > 0) {
      even = f32x4.add(even, v128.and(f32x4.mul(v128.load(a), v128.load(b)), Simd.firstLanes(<i32> left)));
      odd = f32x4.add(odd, v128.and(f32x4.mul(v128.load(a, 16), v128.load(b, 16)), Simd.firstLanes(<i32> left - 4)));
    }
    total += Simd.sum(f32x4.add(even, odd));
  }
  return total;
}

/** Sums in double precision throughout, so that it cannot overflow and the mean of equal values is that value. */
export function meanRow(row: usize, count: usize): f64 {
  let first = f64x2.splat(0);
  let second = first;
  let third = first;
  let fourth = first;
  let left = count;
  for (; left >= 8; left -= 8, row += 32) {
    first = f64x2.add(first, f64x2.promote_low_f32x4(v128.load64_zero(row)));
    second = f64x2.add(second, f64x2.promote_low_f32x4(v128.load64_zero(row, 8)));
    third = f64x2.add(third, f64x2.promote_low_f32x4(v128.load64_zero(row, 16)));
    fourth = f64x2.add(fourth, f64x2.promote_low_f32x4(v128.load64_zero(row, 24)));
  }
  const sums = f64x2.add(f64x2.add(first, second), f64x2.add(third, fourth));
  let total = f64x2.extract_lane(sums, 0) + f64x2.extract_lane(sums, 1);
  for (; left > 0; left--, row += 4) total += load<f32>(row);
  return total / <f64> count;
}

export function isAllZero(row: usize, count: usize): bool {
  for (; count > 0; count--, row += 4) if (load<f32>(row) != 0) return false;
  return true;
}
