// Takes rows to mean 0 and variance 1: the heart of layer, group and instance normalisation.
import { dotRow, sumRow } from "./rows";
import { Simd } from "./simd";
import { shiftAndScale } from "./softmax";

function meanProduct(a: usize, b: usize, count: usize): f32 {
  return <f32> (dotRow(a, b, count) / <f64> count);
}

@unmanaged
export class Standardisation {
  /** The input going forward, and its gradient going backward. */
  x: usize;
  y: usize;
  /** 1 / √(variance + ε) for each row. */
  scales: usize;
  gradient: usize;
  epsilon: f32;
  length: usize;

  forward(first: usize, end: usize): void {
    const length = this.length;
    for (let row = first; row < end; row++) {
      const x = this.x + (row * length << 2), y = this.y + (row * length << 2);
      shiftAndScale(y, x, length, <f32> (sumRow(x, length) / <f64> length), 1);
      const scale = <f32> 1 / sqrt(meanProduct(y, y, length) + this.epsilon);
      shiftAndScale(y, y, length, 0, scale);
      store<f32>(this.scales + (row << 2), scale);
    }
  }

  /** dx = scale · (dy − mean dy − y · mean(y·dy)) */
  backward(first: usize, end: usize): void {
    const length = this.length;
    for (let row = first; row < end; row++) {
      const at = row * length << 2, y = this.y + at, dy = this.gradient + at, dx = this.x + at;
      const mean = f32x4.splat(<f32> (sumRow(dy, length) / <f64> length)),
        along = f32x4.splat(-meanProduct(y, dy, length));
      const scale = v128.load32_splat(this.scales + (row << 2));
      for (let i: usize = 0; i < length; i += 4) {
        const centred = f32x4.sub(v128.load(dy + (i << 2)), mean);
        Simd.storeFirst(
          dx + (i << 2),
          f32x4.mul(scale, Simd.madd(v128.load(y + (i << 2)), along, centred)),
          <i32> (length - i),
        );
      }
    }
  }
}
