// Softmax and its logarithm along contiguous float32 rows.
import { fillFloats } from "../numerics/element";
import { Elementary } from "../numerics/elementary";
import { dotRow, isAllZero, maxRow, RUN, sumRow } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { Flag } from "../runtime/context";

/** to = (from − shift) · scale */
export function shiftAndScale(to: usize, from: usize, count: usize, shift: f32, scale: f32): void {
  const shifts = f32x4.splat(shift);
  const scales = f32x4.splat(scale);
  for (; count >= 16; count -= 16, to += 64, from += 64) {
    const x = v128.load(from);
    const y = v128.load(from, 16);
    const z = v128.load(from, 32);
    const w = v128.load(from, 48);
    v128.store(to, f32x4.mul(f32x4.sub(x, shifts), scales));
    v128.store(to, f32x4.mul(f32x4.sub(y, shifts), scales), 16);
    v128.store(to, f32x4.mul(f32x4.sub(z, shifts), scales), 32);
    v128.store(to, f32x4.mul(f32x4.sub(w, shifts), scales), 48);
  }
  for (; count >= 4; count -= 4, to += 16, from += 16) {
    v128.store(to, f32x4.mul(f32x4.sub(v128.load(from), shifts), scales));
  }
  Simd.storeFirst(to, f32x4.mul(f32x4.sub(v128.load(from), shifts), scales), <i32> count);
}

/** The largest element, for sums that a NaN will spoil anyway. */
function peakOf(row: usize, count: usize): f32 {
  if (count < 8) return maxRow(row, count, 1);
  const last = row + (count << 2) - 32;
  let even = v128.load(last);
  let odd = v128.load(last, 16);
  for (; row < last; row += 32) {
    even = f32x4.pmax(even, v128.load(row));
    odd = f32x4.pmax(odd, v128.load(row, 16));
  }
  return Simd.max(f32x4.pmax(even, odd));
}

/** Writes e^(scale·(from − peak)) and returns its sum. */
export function exponentiate(to: usize, from: usize, count: usize, peak: f32, scale: f32): f32 {
  const peaks = f32x4.splat(peak);
  const scales = f32x4.splat(scale * Mathf.LOG2E);
  const whole = (count & ~3) << 2;
  let total: f64 = 0;
  for (let at: usize = 0; at < whole;) {
    let sum = f32x4.splat(0);
    for (const end = min(whole, at + (RUN << 2)); at < end; at += 16) {
      const x = Elementary.exp2Negative(f32x4.mul(f32x4.sub(v128.load(from + at), peaks), scales));
      v128.store(to + at, x);
      sum = f32x4.add(sum, x);
    }
    total += Simd.sum(sum);
  }
  if (count & 3) {
    const x = Elementary.exp2Negative(f32x4.mul(f32x4.sub(v128.load(from + whole), peaks), scales));
    Simd.storeFirst(to + whole, x, <i32> count & 3);
    total += Simd.sum(v128.and(x, Simd.firstLanes(<i32> count & 3)));
  }
  return <f32> total;
}

/** softmax(scale·from), for a scale above 0. */
export function softmaxRow(to: usize, from: usize, count: usize, scale: f32): void {
  shiftAndScale(to, to, count, 0, 1 / exponentiate(to, from, count, peakOf(from, count), scale));
}

function logSoftmaxRow(to: usize, from: usize, count: usize): void {
  const peak = peakOf(from, count);
  const sum = exponentiate(to, from, count, peak, 1);
  const logSum = f32x4.extract_lane(Elementary.log(f32x4.splat(sum)), 0);
  // Two subtractions: peak + logSum would round away the small term.
  shiftAndScale(to, from, count, peak, 1);
  shiftAndScale(to, to, count, logSum, 1);
}

/** to = scale · y · (dy − Σ y·dy) */
export function softmaxGradientRow(to: usize, y: usize, dy: usize, count: usize, scale: f32): void {
  const overlap = <f32> dotRow(y, dy, count);
  if (isNaN(overlap) && isAllZero(dy, count)) return fillFloats(to, count, 0);
  const total = f32x4.splat(overlap);
  const scales = f32x4.splat(scale);
  for (; count >= 4; count -= 4, to += 16, y += 16, dy += 16) {
    v128.store(to, f32x4.mul(f32x4.mul(v128.load(y), scales), f32x4.sub(v128.load(dy), total)));
  }
  Simd.storeFirst(to, f32x4.mul(f32x4.mul(v128.load(y), scales), f32x4.sub(v128.load(dy), total)), <i32> count);
}

/** to = dy − eʸ · Σ dy */
function logSoftmaxGradientRow(to: usize, y: usize, dy: usize, count: usize): void {
  if (isNaN(load<f32>(y)) && isAllZero(dy, count)) return fillFloats(to, count, 0);
  const total = f32x4.splat(<f32> -sumRow(dy, count));
  for (let i: usize = 0; i < count; i += 4) {
    const gradient = Simd.madd(Elementary.expNegative(v128.load(y + (i << 2))), total, v128.load(dy + (i << 2)));
    Simd.storeFirst(to + (i << 2), gradient, <i32> (count - i));
  }
}

@unmanaged
export class Softmax {
  logarithmic: Flag;
  to: usize;
  /** The input going forward, the output going backward. */
  from: usize;
  gradient: usize;
  length: usize;

  forward(first: usize, end: usize): void {
    for (let row = first; row < end; row++) {
      const at = row * this.length << 2;
      if (this.logarithmic) logSoftmaxRow(this.to + at, this.from + at, this.length);
      else softmaxRow(this.to + at, this.from + at, this.length, 1);
    }
  }

  backward(first: usize, end: usize): void {
    for (let row = first; row < end; row++) {
      const at = row * this.length << 2;
      if (this.logarithmic) logSoftmaxGradientRow(this.to + at, this.from + at, this.gradient + at, this.length);
      else softmaxGradientRow(this.to + at, this.from + at, this.gradient + at, this.length, 1);
    }
  }
}
