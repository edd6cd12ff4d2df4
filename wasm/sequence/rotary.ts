// Rotary positions. A step's cosines and sines are worked out once, for all its heads.
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";
import { Flag, scratch } from "../runtime/context";

const TURN: f64 = 2 * Math.PI;

/** x is [rows, heads, 2, pairs], and a unit is a row. Followed by float64s: the offset, and each pair's frequency. */
@unmanaged
export class Rotation {
  x: usize;
  y: usize;
  /** int32, or 0 to count from the offset. */
  positions: usize;
  /** The positions start again after this many rows. */
  period: usize;
  heads: usize;
  pairs: usize;
  isInverse: Flag;

  /** Writes a row's angles, less their whole turns. Those of given positions are first rounded, as in transformers. */
  private findAngles(angles: usize, row: usize): void {
    const offset = load<f64>(changetype<usize>(this), offsetof<Rotation>());
    const frequencies = changetype<usize>(this) + offsetof<Rotation>() + 8;
    const step = row % this.period;
    const position = this.positions ? <f64> <f32> load<i32>(this.positions + (step << 2)) : offset + <f64> step;
    for (let pair: usize = 0; pair < this.pairs; pair++) {
      const exact = position * load<f64>(frequencies + (pair << 3));
      const angle = this.positions ? <f64> <f32> exact : exact;
      const rest = <f32> (angle - TURN * nearest(angle * (1 / TURN)));
      store<f32>(angles + (pair << 2), this.isInverse ? -rest : rest);
    }
  }

  run(first: usize, end: usize): void {
    const pairs = this.pairs;
    const half = pairs << 2;
    const rowBytes = this.heads * 2 * half;
    const sines = scratch;
    const cosines = scratch + half + 16;
    for (let row = first; row < end; row++) {
      this.findAngles(sines, row);
      for (let at: usize = 0; at < half; at += 16) {
        const angles = v128.load(sines + at);
        v128.store(sines + at, Elementary.sin(angles, 0));
        v128.store(cosines + at, Elementary.sin(angles, 0.5));
      }
      for (let head = row * rowBytes; head < (row + 1) * rowBytes; head += 2 * half) {
        rotate(this.y + head, this.x + head, cosines, sines, pairs);
      }
    }
  }
}

function rotate(to: usize, from: usize, cosines: usize, sines: usize, pairs: usize): void {
  const half = pairs << 2;
  for (let at: usize = 0; at < half; at += 16) {
    const left = <i32> (pairs - (at >> 2));
    const x = v128.load(from + at);
    const y = v128.load(from + half + at);
    const cos = v128.load(cosines + at);
    const sin = v128.load(sines + at);
    Simd.storeFirst(to + at, f32x4.sub(f32x4.mul(x, cos), f32x4.mul(y, sin)), left);
    Simd.storeFirst(to + half + at, f32x4.add(f32x4.mul(y, cos), f32x4.mul(x, sin)), left);
  }
}
