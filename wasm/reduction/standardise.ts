// Takes rows to mean 0 and variance 1: the heart of layer, group and instance normalisation.
import { fillFloats } from "../numerics/element";
import { dotRow, isAllZero, meanRow, sumRow } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { shiftAndScale } from "./softmax";

export function meanProduct(a: usize, b: usize, count: usize): f32 {
  return <f32> (dotRow(a, b, count) / <f64> count);
}

/** 1 / √(mean x² + ε). */
export function inverseDeviation(row: usize, count: usize, epsilon: f32): f32 {
  const variance = meanProduct(row, row, count);
  if (variance != Infinity) return <f32> 1 / sqrt(variance + epsilon);
  let squares: f64 = 0;
  for (let i: usize = 0; i < count; i++) {
    const x = <f64> load<f32>(row + (i << 2));
    squares += x * x;
  }
  return <f32> sqrt(<f64> count / squares);
}

/** to = y·γ + β */
function scaleAndShift(to: usize, y: usize, gamma: usize, beta: usize, count: usize): void {
  for (let at: usize = 0; at < count << 2; at += 16) {
    const left = <i32> (count - (at >> 2));
    Simd.storeFirst(to + at, Simd.madd(v128.load(y + at), v128.load(gamma + at), v128.load(beta + at)), left);
  }
}

/** Writes the gradient of y, and adds to those of γ and β, which have room for whole vectors. */
function scaleAndShiftGradient(
  dy: usize,
  dGamma: usize,
  dBeta: usize,
  g: usize,
  y: usize,
  gamma: usize,
  count: usize,
): void {
  for (let at: usize = 0; at < count << 2; at += 16) {
    const left = <i32> (count - (at >> 2));
    const gradient = v128.load(g + at);
    const scaled = Simd.chain(gradient, v128.load(gamma + at));
    const ofGamma = f32x4.add(Simd.chain(gradient, v128.load(y + at)), v128.load(dGamma + at));
    v128.store(dBeta + at, f32x4.add(gradient, v128.load(dBeta + at)));
    v128.store(dGamma + at, ofGamma);
    Simd.storeFirst(dy + at, scaled, left);
  }
}

@unmanaged
export class Standardisation {
  /** The input going forward, and its gradient going backward. */
  x: usize;
  y: usize;
  /** 1 / √(variance + ε) for each row. */
  scales: usize;
  /** y·γ + β going forward, and the gradient of the result going backward. */
  output: usize;
  /** 0 if the result is y itself. */
  gamma: usize;
  /** Going backward, [groups, 2, length rounded up to a vector]: each group's share of the gradients of γ and β. */
  beta: usize;
  length: usize;
  epsilon: f32;
  /** Going backward, ranges start at a group of this many rows. */
  groupSize: usize;

  forward(first: usize, end: usize): void {
    const length = this.length;
    for (let row = first; row < end; row++) {
      const at = row * length << 2;
      const x = this.x + at;
      const y = this.y + at;
      shiftAndScale(y, x, length, <f32> meanRow(x, length), 1);
      const scale = inverseDeviation(y, length, this.epsilon);
      shiftAndScale(y, y, length, 0, scale);
      store<f32>(this.scales + (row << 2), scale);
      if (this.gamma) scaleAndShift(this.output + at, y, this.gamma, this.beta, length);
    }
  }

  /** dx = scale · (dy − mean dy − y · mean(y·dy)) */
  backward(first: usize, end: usize): void {
    const length = this.length;
    const padded = (length + 3) & ~3;
    for (let row = first; row < end; row++) {
      const start = row * length << 2;
      const y = this.y + start;
      const dx = this.x + start;
      const dy = this.gamma ? dx : this.output + start;
      if (this.gamma) {
        const sums = this.beta + (row / this.groupSize * padded << 3);
        if (row % this.groupSize == 0) fillFloats(sums, 2 * padded, 0);
        scaleAndShiftGradient(dy, sums, sums + (padded << 2), this.output + start, y, this.gamma, length);
      }
      if (!isFinite(load<f32>(this.scales + (row << 2))) && isAllZero(dy, length)) {
        fillFloats(dx, length, 0);
        continue;
      }
      const mean = f32x4.splat(<f32> (sumRow(dy, length) / <f64> length));
      const along = f32x4.splat(-meanProduct(y, dy, length));
      const scale = v128.load32_splat(this.scales + (row << 2));
      for (let at: usize = 0; at < length << 2; at += 16) {
        const left = <i32> (length - (at >> 2));
        const centred = f32x4.sub(v128.load(dy + at), mean);
        Simd.storeFirst(dx + at, f32x4.mul(scale, Simd.madd(v128.load(y + at), along, centred)), left);
      }
    }
  }
}
