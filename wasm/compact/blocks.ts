// Reads the blocks of a compact matrix, whose layout is in src/backend/fused.ts.
//
// A block is taken as four parts of eight 16-bit lanes, in the order that shifts alone give. At 8 bits, the parts are the
// even and the odd weights of each half. At 4 bits, part p has every fourth weight from p.

/** A block as 16-bit integers. */
export const WIDE_BLOCK_BYTES: usize = 64;

export class Block {
  @inline
  static bytes(bits: i32): usize {
    return <usize> bits << 2;
  }

  /** The vector that holds the last two parts, given the one that holds the first two. */
  @inline
  static secondHalf(bits: i32, address: usize, first: v128): v128 {
    return bits == 8 ? v128.load(address, 16) : first;
  }

  /** Inlined with constant `bits` and `index`. */
  @inline
  static part(bits: i32, index: i32, half: v128): v128 {
    const above = 16 - bits - index * bits % 16;
    return i16x8.shr_s(above ? i16x8.shl(half, above) : half, 16 - bits);
  }
}
