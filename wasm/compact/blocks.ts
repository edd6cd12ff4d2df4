// Reads the blocks of a compact matrix, whose layout is in src/backend/fused.ts.
//
// A block is taken as four parts of eight 16-bit lanes. At 8 bits they are its quarters, which load without a shift, as Bun is
// slow at those. At 4 bits, part p has every fourth weight from p.

/** A block as 16-bit integers. */
export const WIDE_BLOCK_BYTES: usize = 64;

export class Block {
  @inline
  static bytes(bits: i32): usize {
    return <usize> bits << 2;
  }

  /** Inlined with constant `bits` and `index`. */
  @inline
  static part(bits: i32, index: i32, block: usize): v128 {
    return bits == 8 ? v128.load8x8_s(block + 8 * index) : Block.nibbles(index, v128.load(block));
  }

  /** Nibble `index` of each lane, with its sign. */
  @inline
  static nibbles(index: i32, lanes: v128): v128 {
    return i16x8.shr_s(index < 3 ? i16x8.shl(lanes, 12 - 4 * index) : lanes, 12);
  }
}
