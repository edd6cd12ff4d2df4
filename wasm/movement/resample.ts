// Makes each entry along the middle axis of a dense [outer, length, inner] block a weighted sum of a few others.

import { Simd } from "../numerics/simd";
import { Flag } from "../runtime/context";

/** One result's sum, in float64, of the entries `stride` apart that its `taps` name. The lanes are as in `Simd.gather`. */
function longSum(taps: usize, x: usize, stride: usize, b: usize, c: usize, d: usize): v128 {
  let low = f64x2.splat(0);
  let high = low;
  const end = nextResult(taps);
  for (let tap = taps + 4; tap < end; tap += 8) {
    const terms = f32x4.mul(Simd.gather(x + load<usize>(tap) * stride, b, c, d), v128.load32_splat(tap, 4));
    low = f64x2.add(low, Simd.widenLow(terms));
    high = f64x2.add(high, Simd.widenHigh(terms));
  }
  return Simd.narrow(low, high);
}

function nextResult(taps: usize): usize {
  return taps + 4 + (load<usize>(taps) << 3);
}

/** A unit is four outer slices if `inner` is 1, and otherwise one. */
@unmanaged
export class Resampling {
  x: usize;
  y: usize;
  /** For each of the `count` results, how many taps it has, and then each one's position and weight. */
  table: usize;
  outer: usize;
  length: usize;
  count: usize;
  inner: usize;
  /** Whether some result has too many taps to add up in float32. */
  isLong: Flag;

  run(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      if (this.inner == 1) this.resampleFourRows(unit << 2);
      else if (this.isLong) this.resampleLongSlice(unit);
      else this.resampleSlice(unit);
    }
  }

  /** Each row takes a lane. Past the last, that is done again. */
  private resampleFourRows(row: usize): void {
    const others = this.outer - row - 1;
    const second = min<usize>(1, others) << 2;
    const third = min<usize>(2, others) << 2;
    const fourth = min<usize>(3, others) << 2;
    const length = this.length;
    const count = this.count;
    const x = this.x + (row * length << 2);
    let tap = this.table;
    let y = this.y + (row * count << 2);
    if (this.isLong) {
      for (let left = count; left > 0; left--, y += 4, tap = nextResult(tap)) {
        const sum = longSum(tap, x, 4, second * length, third * length, fourth * length);
        Simd.scatter(y, second * count, third * count, fourth * count, sum);
      }
      return;
    }
    for (let left = count; left > 0; left--, y += 4) {
      const end = nextResult(tap);
      let sum = f32x4.splat(0);
      for (tap += 4; tap < end; tap += 8) {
        const values = Simd.gather(x + (load<usize>(tap) << 2), second * length, third * length, fourth * length);
        sum = Simd.madd(values, v128.load32_splat(tap, 4), sum);
      }
      Simd.scatter(y, second * count, third * count, fourth * count, sum);
    }
  }

  private resampleSlice(slice: usize): void {
    const rowBytes = this.inner << 2;
    const x = this.x + slice * this.length * rowBytes;
    let y = this.y + slice * this.count * rowBytes;
    let taps = this.table;
    for (let left = this.count; left > 0; left--, y += rowBytes) {
      const end = nextResult(taps);
      for (let at: usize = 0; at < rowBytes; at += 32) {
        let low = f32x4.splat(0);
        let high = low;
        for (let tap = taps + 4; tap < end; tap += 8) {
          const from = x + load<usize>(tap) * rowBytes + at;
          const weight = v128.load32_splat(tap, 4);
          low = Simd.madd(v128.load(from), weight, low);
          high = Simd.madd(v128.load(from, 16), weight, high);
        }
        const lanes = <i32> (rowBytes - at >> 2);
        Simd.storeFirst(y + at, low, lanes);
        Simd.storeFirst(y + at + 16, high, lanes - 4);
      }
      taps = end;
    }
  }

  private resampleLongSlice(slice: usize): void {
    const rowBytes = this.inner << 2;
    const x = this.x + slice * this.length * rowBytes;
    let y = this.y + slice * this.count * rowBytes;
    let taps = this.table;
    for (let left = this.count; left > 0; left--, y += rowBytes, taps = nextResult(taps)) {
      for (let at: usize = 0; at < rowBytes; at += 16) {
        Simd.storeFirst(y + at, longSum(taps, x + at, rowBytes, 4, 8, 12), <i32> (rowBytes - at >> 2));
      }
    }
  }
}
