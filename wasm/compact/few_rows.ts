// x·Wᵀ + bias for a compact W and a few rows of x, as in decoding. It reads the weights as they lie, and waits for memory.
import { Simd } from "../numerics/simd";
import { scratch } from "../runtime/context";
import { Block, WIDE_BLOCK_BYTES } from "./blocks";
import { roundRow } from "./rounding";

/** A unit is one output. */
@unmanaged
export class CompactDots {
  x: usize;
  rows: usize;
  inputs: usize;
  codes: usize;
  scales: usize;
  bits: i32;
  blocks: usize;
  outputs: usize;
  /** 0 for none. */
  bias: usize;
  y: usize;

  run(first: usize, end: usize): void {
    // The scratch has each row's scale, and then its integers.
    const rowBytes = this.blocks * WIDE_BLOCK_BYTES + 16;
    for (let row: usize = 0; row < this.rows; row++) {
      const at = scratch + row * rowBytes;
      store<f32>(at, roundRow(at + 16, this.x + (row * this.inputs << 2), this.inputs, this.bits));
    }
    // Outputs that lie far apart go together, as a processor fetches ahead best along several plain streams.
    const gap = (end - first + 1) / 2;
    for (let output = first; output < first + gap; output++) {
      const other = min(output + gap, end - 1);
      for (let row: usize = 0; row < this.rows; row++) {
        const y = this.y + (row * this.outputs << 2);
        if (this.bits == 8) this.dotTwo(8, scratch + row * rowBytes, output, other, y);
        else this.dotTwo(4, scratch + row * rowBytes, output, other, y);
      }
    }
  }

  @inline
  private dotTwo(bits: i32, rounded: usize, one: usize, other: usize, y: usize): void {
    const blocks = this.blocks;
    let codes = this.codes + one * blocks * Block.bytes(bits);
    let scales = this.scales + (one * blocks << 2);
    const toOtherCodes = (other - one) * blocks * Block.bytes(bits);
    const toOtherScales = (other - one) * blocks << 2;
    const end = scales + (blocks << 2);
    let x = rounded + 16;
    let total = f32x4.splat(0);
    let otherTotal = total;
    do {
      const x0 = v128.load(x);
      const x1 = v128.load(x, 16);
      const x2 = v128.load(x, 32);
      const x3 = v128.load(x, 48);
      total = Simd.madd(CompactDots.dot(bits, codes, x0, x1, x2, x3), v128.load32_splat(scales), total);
      const sums = CompactDots.dot(bits, codes + toOtherCodes, x0, x1, x2, x3);
      otherTotal = Simd.madd(sums, v128.load32_splat(scales + toOtherScales), otherTotal);
      x += WIDE_BLOCK_BYTES;
      codes += Block.bytes(bits);
      scales += 4;
    } while (scales != end);
    this.write(y, one, Simd.sum(total) * load<f32>(rounded));
    this.write(y, other, Simd.sum(otherTotal) * load<f32>(rounded));
  }

  /** Four floats, whose sum is that of a block's codes times its inputs. */
  @inline
  static dot(bits: i32, codes: usize, x0: v128, x1: v128, x2: v128, x3: v128): v128 {
    let sums = i32x4.dot_i16x8_s(Block.part(bits, 0, codes), x0);
    sums = i32x4.add(sums, i32x4.dot_i16x8_s(Block.part(bits, 1, codes), x1));
    sums = i32x4.add(sums, i32x4.dot_i16x8_s(Block.part(bits, 2, codes), x2));
    sums = i32x4.add(sums, i32x4.dot_i16x8_s(Block.part(bits, 3, codes), x3));
    return f32x4.convert_i32x4_s(sums);
  }

  @inline
  private write(y: usize, output: usize, value: f32): void {
    store<f32>(y + (output << 2), this.bias ? value + load<f32>(this.bias + (output << 2)) : value);
  }
}
