// The register kernel of every float32 product: up to six rows by eight columns, in twelve accumulators.
// With one more row, or two steps to a turn of the loop, the runtimes' compilers run out of registers.
import { Simd } from "./simd";

/** A panel of A holds each element four times over, six to a step: runtimes load a vector faster than they splat. */
export const A_STEP_BYTES: usize = 96;

/** C = max(start + A·B, floor) for one block. Strides are in bytes. */
@unmanaged
export class Block {
  rows: usize;
  depth: usize;
  a: usize;
  aRowStride: usize;
  aDepthStride: usize;
  panel: usize;
  bDepthStride: usize;
  cStride: usize;
  startStride: usize;
  floor: f32;

  /** Reads A from the matrix, and leaves it in the panel for the blocks that follow. Writes an even number of rows. */
  multiplyAndPack(b: usize, c: usize, start: usize): void {
    if (this.rows > 4) this.run(6, true, b, c, start);
    else if (this.rows > 2) this.run(4, true, b, c, start);
    else this.run(2, true, b, c, start);
  }

  /** Reads A from the panel. */
  multiply(b: usize, c: usize, start: usize): void {
    if (this.rows > 4) this.run(6, false, b, c, start);
    else if (this.rows > 2) this.run(4, false, b, c, start);
    else this.run(2, false, b, c, start);
  }

  /** Inlined with constant `rows` and `packing`. */
  @inline
  private run(rows: i32, packing: bool, b: usize, c: usize, start: usize): void {
    let low0 = f32x4.splat(0), low1 = low0, low2 = low0, low3 = low0, low4 = low0, low5 = low0;
    let high0 = low0, high1 = low0, high2 = low0, high3 = low0, high4 = low0, high5 = low0;
    let panel = this.panel, a = this.a, x: v128;
    const end = panel + this.depth * A_STEP_BYTES, aStep = this.aDepthStride, bStep = this.bDepthStride;
    // With an odd number of rows, the last is read twice.
    const down = this.aRowStride, last = (this.rows - 1) * down;
    do {
      const low = v128.load(b), high = v128.load(b, 16);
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

    const floor = f32x4.splat(this.floor), cStride = this.cStride, startStride = this.startStride;
    Block.finishRow(c, start, low0, high0, floor);
    Block.finishRow(c += cStride, start += startStride, low1, high1, floor);
    if (rows > 2) {
      Block.finishRow(c += cStride, start += startStride, low2, high2, floor);
      Block.finishRow(c += cStride, start += startStride, low3, high3, floor);
    }
    if (rows > 4) {
      Block.finishRow(c += cStride, start += startStride, low4, high4, floor);
      Block.finishRow(c += cStride, start += startStride, low5, high5, floor);
    }
  }

  @inline
  static finishRow(c: usize, start: usize, low: v128, high: v128, floor: v128): void {
    v128.store(c, f32x4.pmax(f32x4.add(low, v128.load(start)), floor));
    v128.store(c, f32x4.pmax(f32x4.add(high, v128.load(start, 16)), floor), 16);
  }
}
