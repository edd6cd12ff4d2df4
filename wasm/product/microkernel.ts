// The register kernel of every float32 product: up to six rows by eight columns, in twelve accumulators.
// With one more row, or two steps to a turn of the loop, the runtimes' compilers run out of registers.
import { Simd } from "../numerics/simd";

/** A panel of A holds each element four times over, six to a step: runtimes load a vector faster than they splat. */
export const A_STEP_BYTES: usize = 96;

/** C = max(start + A·B, floor) for a row of blocks, where `start` may be 0 for nothing. Strides are in bytes. */
@unmanaged
export class Strip {
  rows: usize;
  depth: usize;
  a: usize;
  aRowStride: usize;
  aDepthStride: usize;
  panel: usize;
  bPanelStride: usize;
  bDepthStride: usize;
  cStride: usize;
  startStride: usize;
  floor: f32;

  /** One block. Reads A from the matrix, and leaves it in the panel for those that follow. */
  multiplyAndPack(b: usize, c: usize, start: usize): void {
    if (this.rows > 4) this.run(6, true, 1, b, c, start);
    else if (this.rows > 2) this.run(4, true, 1, b, c, start);
    else this.run(2, true, 1, b, c, start);
  }

  /** One or more blocks. Reads A from the panel. */
  multiply(blocks: usize, b: usize, c: usize, start: usize): void {
    if (this.rows > 4) this.run(6, false, blocks, b, c, start);
    else if (this.rows > 2) this.run(4, false, blocks, b, c, start);
    else this.run(2, false, blocks, b, c, start);
  }

  /** Inlined with constant `rows` and `packing`. With an odd number of rows, the last is computed and written twice. */
  @inline
  private run(rows: i32, packing: bool, blocks: usize, firstB: usize, c: usize, start: usize): void {
    const firstStep = this.panel;
    const end = firstStep + this.depth * A_STEP_BYTES;
    const lastRow = this.rows - 1;
    const aStep = this.aDepthStride;
    const down = this.aRowStride;
    const last = lastRow * down;
    const bStep = this.bDepthStride;
    const nextB = this.bPanelStride;
    const cStride = this.cStride;
    const startStride = this.startStride;
    const floored = this.floor != -Infinity;
    do {
      let low0 = f32x4.splat(0);
      let low1 = low0;
      let low2 = low0;
      let low3 = low0;
      let low4 = low0;
      let low5 = low0;
      let high0 = low0;
      let high1 = low0;
      let high2 = low0;
      let high3 = low0;
      let high4 = low0;
      let high5 = low0;
      let panel = firstStep;
      let a = packing ? this.a : 0;
      let b = firstB;
      let x: v128;
      do {
        const low = v128.load(b);
        const high = v128.load(b, 16);
        if (packing) v128.store(panel, x = v128.load32_splat(a));
        else x = v128.load(panel);
        low0 = Simd.madd(x, low, low0);
        high0 = Simd.madd(x, high, high0);
        if (packing) v128.store(panel, x = v128.load32_splat(a + (rows == 2 ? last : down)), 16);
        else x = v128.load(panel, 16);
        low1 = Simd.madd(x, low, low1);
        high1 = Simd.madd(x, high, high1);
        if (rows > 2) {
          if (packing) v128.store(panel, x = v128.load32_splat(a + down * 2), 32);
          else x = v128.load(panel, 32);
          low2 = Simd.madd(x, low, low2);
          high2 = Simd.madd(x, high, high2);
          if (packing) v128.store(panel, x = v128.load32_splat(a + (rows == 4 ? last : down * 3)), 48);
          else x = v128.load(panel, 48);
          low3 = Simd.madd(x, low, low3);
          high3 = Simd.madd(x, high, high3);
        }
        if (rows > 4) {
          if (packing) v128.store(panel, x = v128.load32_splat(a + down * 4), 64);
          else x = v128.load(panel, 64);
          low4 = Simd.madd(x, low, low4);
          high4 = Simd.madd(x, high, high4);
          if (packing) v128.store(panel, x = v128.load32_splat(a + last), 80);
          else x = v128.load(panel, 80);
          low5 = Simd.madd(x, low, low5);
          high5 = Simd.madd(x, high, high5);
        }
        panel += A_STEP_BYTES;
        a += aStep;
        b += bStep;
      } while (panel != end);

      // Every row is read before any is written, as `start` may be C itself.
      if (start) {
        let at = start;
        low0 = f32x4.add(low0, v128.load(at));
        high0 = f32x4.add(high0, v128.load(at, 16));
        at = rows == 2 ? start + lastRow * startStride : at + startStride;
        low1 = f32x4.add(low1, v128.load(at));
        high1 = f32x4.add(high1, v128.load(at, 16));
        if (rows > 2) {
          at += startStride;
          low2 = f32x4.add(low2, v128.load(at));
          high2 = f32x4.add(high2, v128.load(at, 16));
          at = rows == 4 ? start + lastRow * startStride : at + startStride;
          low3 = f32x4.add(low3, v128.load(at));
          high3 = f32x4.add(high3, v128.load(at, 16));
        }
        if (rows > 4) {
          at += startStride;
          low4 = f32x4.add(low4, v128.load(at));
          high4 = f32x4.add(high4, v128.load(at, 16));
          at = start + lastRow * startStride;
          low5 = f32x4.add(low5, v128.load(at));
          high5 = f32x4.add(high5, v128.load(at, 16));
        }
        start += 32;
      } else {
        // As the other kernels do, which turns a sum that has underflowed to −0 into 0.
        x = f32x4.splat(0);
        low0 = f32x4.add(low0, x);
        high0 = f32x4.add(high0, x);
        low1 = f32x4.add(low1, x);
        high1 = f32x4.add(high1, x);
        low2 = f32x4.add(low2, x);
        high2 = f32x4.add(high2, x);
        low3 = f32x4.add(low3, x);
        high3 = f32x4.add(high3, x);
        low4 = f32x4.add(low4, x);
        high4 = f32x4.add(high4, x);
        low5 = f32x4.add(low5, x);
        high5 = f32x4.add(high5, x);
      }
      if (floored) {
        x = f32x4.splat(this.floor);
        low0 = f32x4.pmax(low0, x);
        high0 = f32x4.pmax(high0, x);
        low1 = f32x4.pmax(low1, x);
        high1 = f32x4.pmax(high1, x);
        low2 = f32x4.pmax(low2, x);
        high2 = f32x4.pmax(high2, x);
        low3 = f32x4.pmax(low3, x);
        high3 = f32x4.pmax(high3, x);
        low4 = f32x4.pmax(low4, x);
        high4 = f32x4.pmax(high4, x);
        low5 = f32x4.pmax(low5, x);
        high5 = f32x4.pmax(high5, x);
      }
      Strip.write(c, low0, high0);
      Strip.write(c + (rows == 2 ? lastRow : 1) * cStride, low1, high1);
      if (rows > 2) Strip.write(c + 2 * cStride, low2, high2);
      if (rows > 2) Strip.write(c + (rows == 4 ? lastRow : 3) * cStride, low3, high3);
      if (rows > 4) Strip.write(c + 4 * cStride, low4, high4);
      if (rows > 4) Strip.write(c + lastRow * cStride, low5, high5);
      firstB += nextB;
      c += 32;
    } while (!packing && --blocks);
  }

  @inline
  static write(c: usize, low: v128, high: v128): void {
    v128.store(c, low);
    v128.store(c, high, 16);
  }
}
