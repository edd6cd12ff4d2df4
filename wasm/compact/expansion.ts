// Turns the blocks of a compact matrix back into floats.
import { BLOCK_WEIGHTS } from "../../src/backend/cpu/protocol";
import { Block } from "./blocks";

function storeEight(to: usize, codes: v128, scale: v128): void {
  v128.store(to, f32x4.mul(f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_s(codes)), scale));
  v128.store(to, f32x4.mul(f32x4.convert_i32x4_s(i32x4.extend_high_i16x8_s(codes)), scale), 16);
}

/** A unit is a block. */
@unmanaged
export class Expansion {
  codes: usize;
  scales: usize;
  bits: i32;
  to: usize;

  run(first: usize, end: usize): void {
    const bits = this.bits;
    const scales = this.scales;
    let codes = this.codes + first * Block.bytes(bits);
    let to = this.to + (first * BLOCK_WEIGHTS << 2);
    for (let block = first; block < end; block++) {
      const scale = v128.load32_splat(scales + (block << 2));
      for (const stop = codes + Block.bytes(bits); codes != stop; codes += 8, to += 32) {
        const bytes = v128.load8x8_s(codes);
        if (bits == 8) {
          storeEight(to, bytes, scale);
          continue;
        }
        const even = Block.nibbles(0, bytes);
        const odd = i16x8.shr_s(bytes, 4);
        storeEight(to, v128.shuffle<i16>(even, odd, 0, 8, 1, 9, 2, 10, 3, 11), scale);
        storeEight(to += 32, v128.shuffle<i16>(even, odd, 4, 12, 5, 13, 6, 14, 7, 15), scale);
      }
    }
  }
}
