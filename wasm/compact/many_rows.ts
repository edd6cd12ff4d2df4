// x·Wᵀ + bias for a compact W and many rows of x, which have been rounded. Eight rows of W at a time are widened to a
// panel of 16-bit integers, and a register kernel takes four rows of x past it.
import { PANEL_COLUMNS, ROUNDED_ROWS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { scratch, ZEROS } from "../runtime/context";
import { Block, WIDE_BLOCK_BYTES } from "./blocks";
import { groupBytes } from "./rounding";

/** A step of the panel has a pair of weights for each of its outputs. */
const STEP_BYTES: usize = 32;
/** A block's steps are followed by its scales. */
const STEPS_BYTES: usize = WIDE_BLOCK_BYTES * PANEL_COLUMNS;

/** A unit is a panel of outputs, for one band of the rows. */
@unmanaged
export class CompactProduct {
  rounded: usize;
  rows: usize;
  /** A multiple of ROUNDED_ROWS. */
  bandRows: usize;
  codes: usize;
  scales: usize;
  bits: i32;
  blocks: usize;
  outputs: usize;
  /** 0 for none. */
  bias: usize;
  y: usize;

  run(first: usize, end: usize): void {
    const panels = (this.outputs + PANEL_COLUMNS - 1) / PANEL_COLUMNS;
    for (let unit = first; unit < end; unit++) {
      const output = unit % panels * PANEL_COLUMNS;
      for (let half: usize = 0; half < 2; half++) {
        if (this.bits == 8) this.widenFour(8, scratch + 16 * half, output + 4 * half);
        else this.widenFour(4, scratch + 16 * half, output + 4 * half);
      }
      const start = unit / panels * this.bandRows;
      for (let row = start; row < min(this.rows, start + this.bandRows); row += ROUNDED_ROWS) {
        this.multiply(row, output);
      }
    }
  }

  /** Fills half of the panel. Lanes past the last output repeat it, and their results are dropped. */
  @inline
  private widenFour(bits: i32, to: usize, output: usize): void {
    const blocks = this.blocks;
    const last = this.outputs - 1;
    const top = min(output, last);
    const b = (min(output + 1, last) - top) * blocks;
    const c = (min(output + 2, last) - top) * blocks;
    const d = (min(output + 3, last) - top) * blocks;
    const bytes = Block.bytes(bits);
    let codes = this.codes + top * blocks * bytes;
    let scales = this.scales + (top * blocks << 2);
    for (
      const end = scales + (blocks << 2);
      scales != end;
      scales += 4, codes += bytes, to += STEPS_BYTES + STEP_BYTES
    ) {
      if (bits == 8) CompactProduct.widenBytes(to, codes, b * bytes, c * bytes, d * bytes);
      else CompactProduct.widenNibbles(to, codes, b * bytes, c * bytes, d * bytes);
      v128.store(to, Simd.gather(scales, b << 2, c << 2, d << 2), STEPS_BYTES);
    }
  }

  /** A block from each of four rows, the last three `b`, `c` and `d` bytes on from the first. */
  @inline
  static widenBytes(to: usize, codes: usize, b: usize, c: usize, d: usize): void {
    for (const end = codes + Block.bytes(8); codes != end; codes += 8, to += 4 * STEP_BYTES) {
      const rowA = v128.load8x8_s(codes);
      const rowB = v128.load8x8_s(codes + b);
      Simd.storeTransposed(to, STEP_BYTES, rowA, rowB, v128.load8x8_s(codes + c), v128.load8x8_s(codes + d));
    }
  }

  /** The same at 4 bits. It transposes them first, while they are few. */
  @inline
  static widenNibbles(to: usize, codes: usize, b: usize, c: usize, d: usize): void {
    const rowA = v128.load(codes);
    const rowB = v128.load(codes + b);
    const rowC = v128.load(codes + c);
    const rowD = v128.load(codes + d);
    CompactProduct.widenWords(to, Simd.column(0, rowA, rowB, rowC, rowD));
    CompactProduct.widenWords(to + STEP_BYTES, Simd.column(1, rowA, rowB, rowC, rowD));
    CompactProduct.widenWords(to + 2 * STEP_BYTES, Simd.column(2, rowA, rowB, rowC, rowD));
    CompactProduct.widenWords(to + 3 * STEP_BYTES, Simd.column(3, rowA, rowB, rowC, rowD));
  }

  /** A part has four steps, and each word gives one to every part. */
  @inline
  static widenWords(to: usize, words: v128): void {
    v128.store(to, Block.nibbles(0, words));
    v128.store(to, Block.nibbles(1, words), 4 * STEP_BYTES);
    v128.store(to, Block.nibbles(2, words), 8 * STEP_BYTES);
    v128.store(to, Block.nibbles(3, words), 12 * STEP_BYTES);
  }

  /** The register kernel. A block's sums are exact in 32 bits, and are then scaled into floats. */
  private multiply(row: usize, output: usize): void {
    const group = this.rounded + row / ROUNDED_ROWS * groupBytes(this.blocks);
    const end = group + groupBytes(this.blocks);
    let x = group + 16;
    let panel = scratch;
    let totalLow0 = f32x4.splat(0);
    let totalLow1 = totalLow0;
    let totalLow2 = totalLow0;
    let totalLow3 = totalLow0;
    let totalHigh0 = totalLow0;
    let totalHigh1 = totalLow0;
    let totalHigh2 = totalLow0;
    let totalHigh3 = totalLow0;
    do {
      let low0 = i32x4.splat(0);
      let low1 = low0;
      let low2 = low0;
      let low3 = low0;
      let high0 = low0;
      let high1 = low0;
      let high2 = low0;
      let high3 = low0;
      const scales = panel + STEPS_BYTES;
      do {
        const low = v128.load(panel);
        const high = v128.load(panel, 16);
        const pairs = v128.load(x);
        let pair = v128.shuffle<i32>(pairs, pairs, 0, 0, 0, 0);
        low0 = i32x4.add(low0, i32x4.dot_i16x8_s(pair, low));
        high0 = i32x4.add(high0, i32x4.dot_i16x8_s(pair, high));
        pair = v128.shuffle<i32>(pairs, pairs, 1, 1, 1, 1);
        low1 = i32x4.add(low1, i32x4.dot_i16x8_s(pair, low));
        high1 = i32x4.add(high1, i32x4.dot_i16x8_s(pair, high));
        pair = v128.shuffle<i32>(pairs, pairs, 2, 2, 2, 2);
        low2 = i32x4.add(low2, i32x4.dot_i16x8_s(pair, low));
        high2 = i32x4.add(high2, i32x4.dot_i16x8_s(pair, high));
        pair = v128.shuffle<i32>(pairs, pairs, 3, 3, 3, 3);
        low3 = i32x4.add(low3, i32x4.dot_i16x8_s(pair, low));
        high3 = i32x4.add(high3, i32x4.dot_i16x8_s(pair, high));
        x += 16;
        panel += STEP_BYTES;
      } while (panel != scales);
      const lowScales = v128.load(scales);
      totalLow0 = Simd.madd(f32x4.convert_i32x4_s(low0), lowScales, totalLow0);
      totalLow1 = Simd.madd(f32x4.convert_i32x4_s(low1), lowScales, totalLow1);
      totalLow2 = Simd.madd(f32x4.convert_i32x4_s(low2), lowScales, totalLow2);
      totalLow3 = Simd.madd(f32x4.convert_i32x4_s(low3), lowScales, totalLow3);
      const highScales = v128.load(scales, 16);
      totalHigh0 = Simd.madd(f32x4.convert_i32x4_s(high0), highScales, totalHigh0);
      totalHigh1 = Simd.madd(f32x4.convert_i32x4_s(high1), highScales, totalHigh1);
      totalHigh2 = Simd.madd(f32x4.convert_i32x4_s(high2), highScales, totalHigh2);
      totalHigh3 = Simd.madd(f32x4.convert_i32x4_s(high3), highScales, totalHigh3);
      panel += STEP_BYTES;
    } while (x != end);
    this.write(row, output, group, totalLow0, totalHigh0);
    if (row + 1 < this.rows) this.write(row + 1, output, group + 4, totalLow1, totalHigh1);
    if (row + 2 < this.rows) this.write(row + 2, output, group + 8, totalLow2, totalHigh2);
    if (row + 3 < this.rows) this.write(row + 3, output, group + 12, totalLow3, totalHigh3);
  }

  @inline
  private write(row: usize, output: usize, rowScale: usize, low: v128, high: v128): void {
    const scale = v128.load32_splat(rowScale);
    const bias = this.bias ? this.bias + (output << 2) : ZEROS;
    const y = this.y + (row * this.outputs + output << 2);
    const left = <i32> (this.outputs - output);
    Simd.storeFirst(y, Simd.madd(low, scale, v128.load(bias)), left);
    Simd.storeFirst(y + 16, Simd.madd(high, scale, v128.load(bias, 16)), left - 4);
  }
}
