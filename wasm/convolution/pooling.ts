// Pooling over windows that a table lists. Each lane of a vector takes a plane of its own.
import { MAX_SHORT_SUM } from "../../src/backend/cpu/protocol";
import { fillFloats } from "../numerics/element";
import { Simd } from "../numerics/simd";

/** A long window is summed in runs of 32 taps, and only their totals in float64. Widening each tap costs a fifth more. */
const RUN_BYTES: usize = 32 * 4;

@unmanaged
export class Pooling {
  x: usize;
  y: usize;
  /** For the maximum, where each came from; 0 for the mean. */
  winners: usize;
  /** [windows, taps] places in a plane, each window's ending early with −1 if it has fewer. */
  table: usize;
  /** For the mean, what each window's sum is multiplied by. */
  weights: usize;
  /** Going backward, room for the gradient in float64 if many windows lie over one place, or else 0. */
  totals: usize;
  planeSize: usize;
  windows: usize;
  taps: usize;

  forward(first: usize, end: usize): void {
    for (let plane = first; plane < end; plane += 4) this.poolFour(plane, end - plane - 1);
  }

  /** Where fewer than three `others` are left, the last is done again. */
  private poolFour(plane: usize, others: usize): void {
    const inBytes = this.planeSize << 2;
    const outBytes = this.windows << 2;
    const tableBytes = this.taps << 2;
    const second = min<usize>(1, others);
    const third = min<usize>(2, others);
    const fourth = min<usize>(3, others);
    const x = this.x + plane * inBytes;
    const xb = second * inBytes;
    const xc = third * inBytes;
    const xd = fourth * inBytes;
    const y = this.y + plane * outBytes;
    const yb = second * outBytes;
    const yc = third * outBytes;
    const yd = fourth * outBytes;
    const winners = this.winners ? this.winners + plane * outBytes : 0;
    let taps = this.table;
    if (!winners && this.taps > <usize> MAX_SHORT_SUM) {
      for (let window: usize = 0; window < outBytes; window += 4, taps += tableBytes) {
        Simd.scatter(y + window, yb, yc, yd, this.longMean(x, xb, xc, xd, taps, load<f32>(this.weights + window)));
      }
      return;
    }
    for (let window: usize = 0; window < outBytes; window += 4, taps += tableBytes) {
      if (!winners) {
        let sum = f32x4.splat(0);
        for (let tap = taps; tap < taps + tableBytes && load<i32>(tap) >= 0; tap += 4) {
          sum = f32x4.add(sum, Simd.gather(x + (load<usize>(tap) << 2), xb, xc, xd));
        }
        Simd.scatter(y + window, yb, yc, yd, f32x4.mul(sum, v128.load32_splat(this.weights + window)));
        continue;
      }
      let winner = v128.load32_splat(taps);
      let best = Simd.gather(x + (load<usize>(taps) << 2), xb, xc, xd);
      for (let tap = taps + 4; tap < taps + tableBytes && load<i32>(tap) >= 0; tap += 4) {
        const value = Simd.gather(x + (load<usize>(tap) << 2), xb, xc, xd);
        // The first maximum stands, and so does the first NaN.
        const wins = v128.andnot(f32x4.eq(best, best), f32x4.le(value, best));
        best = Simd.select(wins, value, best);
        winner = Simd.select(wins, v128.load32_splat(tap), winner);
      }
      Simd.scatter(y + window, yb, yc, yd, best);
      Simd.scatter(winners + window, yb, yc, yd, winner);
    }
  }

  private longMean(x: usize, xb: usize, xc: usize, xd: usize, taps: usize, weight: f32): v128 {
    const end = taps + (this.taps << 2);
    let low = f64x2.splat(0);
    let high = low;
    for (let run = taps; run < end; run += RUN_BYTES) {
      const runEnd = min(end, run + RUN_BYTES);
      let sum = f32x4.splat(0);
      for (let tap = run; tap < runEnd && load<i32>(tap) >= 0; tap += 4) {
        sum = f32x4.add(sum, Simd.gather(x + (load<usize>(tap) << 2), xb, xc, xd));
      }
      low = f64x2.add(low, Simd.widenLow(sum));
      high = f64x2.add(high, Simd.widenHigh(sum));
    }
    const scale = f64x2.splat(weight);
    return Simd.narrow(f64x2.mul(low, scale), f64x2.mul(high, scale));
  }

  /** From the gradient at `y` to that at `x`. */
  backward(first: usize, end: usize): void {
    const size = this.planeSize;
    for (let plane = first; plane < end; plane++) {
      const x = this.x + (plane * size << 2);
      if (!this.totals) {
        fillFloats(x, size, 0);
        this.spread<f32>(plane, x);
        continue;
      }
      const totals = this.totals + (plane * size << 3);
      fillFloats(totals, 2 * size, 0);
      this.spread<f64>(plane, totals);
      for (let i: usize = 0; i < size; i++) store<f32>(x + (i << 2), <f32> load<f64>(totals + (i << 3)));
    }
  }

  /** Adds each window's gradient to the places of `plane` that it came from. */
  private spread<Total>(plane: usize, totals: usize): void {
    const outBytes = this.windows << 2;
    const tableBytes = this.taps << 2;
    const y = this.y + plane * outBytes;
    if (this.winners) {
      const winners = this.winners + plane * outBytes;
      for (let window: usize = 0; window < outBytes; window += 4) {
        const to = totals + load<usize>(winners + window) * sizeof<Total>();
        store<Total>(to, load<Total>(to) + <Total> load<f32>(y + window));
      }
      return;
    }
    let taps = this.table;
    for (let window: usize = 0; window < outBytes; window += 4, taps += tableBytes) {
      const share = <Total> (load<f32>(y + window) * load<f32>(this.weights + window));
      for (let tap = taps; tap < taps + tableBytes && load<i32>(tap) >= 0; tap += 4) {
        const to = totals + load<usize>(tap) * sizeof<Total>();
        store<Total>(to, load<Total>(to) + share);
      }
    }
  }
}
