// Divides rows by their root mean square, and multiplies them by γ.
import { fillFloats } from "../numerics/element";
import { isAllZero } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { inverseDeviation, meanProduct } from "./standardise";

/** A unit is a row. Its scale is 1 / √(mean x² + ε), and x̂ is x·scale. */
@unmanaged
export class RmsNorm {
  x: usize;
  /** 0 for none. */
  gamma: usize;
  /** The result going forward, and its gradient going backward. */
  y: usize;
  dx: usize;
  /** In the shape of x: each row's share of the gradient of γ. */
  shares: usize;
  length: usize;
  epsilon: f32;

  forward(first: usize, end: usize): void {
    const length = this.length;
    const gamma = this.gamma;
    for (let row = first; row < end; row++) {
      const x = this.x + (row * length << 2);
      const y = this.y + (row * length << 2);
      const scale = f32x4.splat(inverseDeviation(x, length, this.epsilon));
      for (let at: usize = 0; at < length << 2; at += 16) {
        const unit = f32x4.mul(v128.load(x + at), scale);
        Simd.storeFirst(y + at, gamma ? f32x4.mul(unit, v128.load(gamma + at)) : unit, <i32> (length - (at >> 2)));
      }
    }
  }

  backward(first: usize, end: usize): void {
    for (let row = first; row < end; row++) {
      const start = row * this.length << 2;
      if (isAllZero(this.y + start, this.length)) {
        fillFloats(this.dx + start, this.length, 0);
        fillFloats(this.shares + start, this.length, 0);
      } else {
        this.pull(this.x + start, this.y + start, this.dx + start, this.shares + start);
      }
    }
  }

  /** dx = scale · (γ·dy − x̂ · mean(x̂·γ·dy)). Until the last pass, dx holds γ·dy and `share` holds x̂. */
  private pull(x: usize, dy: usize, dx: usize, share: usize): void {
    const length = this.length;
    const gamma = this.gamma;
    const scale = f32x4.splat(inverseDeviation(x, length, this.epsilon));
    for (let at: usize = 0; at < length << 2; at += 16) {
      const left = <i32> (length - (at >> 2));
      const gradient = v128.load(dy + at);
      Simd.storeFirst(dx + at, gamma ? Simd.chain(gradient, v128.load(gamma + at)) : gradient, left);
      Simd.storeFirst(share + at, f32x4.mul(v128.load(x + at), scale), left);
    }
    const along = f32x4.splat(-meanProduct(share, dx, length));
    for (let at: usize = 0; at < length << 2; at += 16) {
      const left = <i32> (length - (at >> 2));
      const unit = v128.load(share + at);
      Simd.storeFirst(dx + at, f32x4.mul(scale, Simd.madd(unit, along, v128.load(dx + at))), left);
      Simd.storeFirst(share + at, Simd.chain(v128.load(dy + at), unit), left);
    }
  }
}
