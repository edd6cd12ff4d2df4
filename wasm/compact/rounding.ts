// Rounds the inputs of a compact product to 16-bit integers, with a scale for each row. That costs 256 times less
// precision than 8-bit weights do, and their dot product is the same on every processor.
import { BLOCK_WEIGHTS, ROUNDED_ROWS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { scratch } from "../runtime/context";
import { WIDE_BLOCK_BYTES } from "./blocks";

const LARGEST: f32 = 32767;
/** Adding this leaves the nearest integer in the low bits of a float. */
const ROUNDER: f32 = 12582912;

/** NaN if any is not finite. */
function largestMagnitude(row: usize, count: usize): f32 {
  // As integers, the bits of magnitudes are in order, with NaN last.
  let most = i32x4.splat(0);
  for (const end = row + ((count & ~3) << 2); row < end; row += 16) most = i32x4.max_s(most, f32x4.abs(v128.load(row)));
  most = i32x4.max_s(most, v128.and(f32x4.abs(v128.load(row)), Simd.firstLanes(<i32> count & 3)));
  return i32x4.all_true(f32x4.lt(most, f32x4.splat(Infinity))) ? Simd.max(most) : NaN;
}

class Lanes {
  /** Eight floats, as fractions of `unit`. Its reciprocal might overflow. */
  @inline
  static rounded(at: usize, unit: v128): v128 {
    const low = Simd.madd(f32x4.div(v128.load(at), unit), f32x4.splat(LARGEST), f32x4.splat(ROUNDER));
    const high = Simd.madd(f32x4.div(v128.load(at, 16), unit), f32x4.splat(LARGEST), f32x4.splat(ROUNDER));
    return Lanes.even(low, high);
  }

  @inline
  static even(a: v128, b: v128): v128 {
    const mask = i32x4.splat(0xffff);
    return i16x8.narrow_i32x4_u(v128.and(a, mask), v128.and(b, mask));
  }

  @inline
  static odd(a: v128, b: v128): v128 {
    return i16x8.narrow_i32x4_s(i32x4.shr_s(a, 16), i32x4.shr_s(b, 16));
  }

  @inline
  static store(to: usize, a: v128, b: v128, c: v128, d: v128): void {
    v128.store(to, a);
    v128.store(to, b, 16);
    v128.store(to, c, 32);
    v128.store(to, d, 48);
  }

  /** Every fourth value of a block goes together, given its even ones and its odd ones. */
  @inline
  static storeInFours(to: usize, even0: v128, even1: v128, odd0: v128, odd1: v128): void {
    Lanes.store(to, Lanes.even(even0, even1), Lanes.even(odd0, odd1), Lanes.odd(even0, even1), Lanes.odd(odd0, odd1));
  }
}

/** Writes whole blocks, in the order of the parts of weights of so many `bits`, and returns the scale. */
export function roundRow(to: usize, row: usize, count: usize, bits: i32): f32 {
  const most = largestMagnitude(row, count);
  // A row of bytes, as a quantised ONNX file makes, is multiplied by a power of two, and so stays exact.
  const isBytes = most <= 255 && most == floor<f32>(most) && most > 0;
  const largest: f32 = isBytes ? LARGEST / <f32> (1 << clz(<i32> most) - 17) : most;
  const unit = f32x4.splat(largest > 0 ? largest : 1);
  for (let left = <i32> count; left > 0; left -= BLOCK_WEIGHTS, row += 4 * BLOCK_WEIGHTS, to += WIDE_BLOCK_BYTES) {
    // What lies past the row's end meets only codes of zero.
    const a = Lanes.rounded(row, unit);
    const b = left > 8 ? Lanes.rounded(row + 32, unit) : a;
    const c = left > 16 ? Lanes.rounded(row + 64, unit) : a;
    const d = left > 24 ? Lanes.rounded(row + 96, unit) : a;
    if (bits == 8) Lanes.store(to, a, b, c, d);
    else Lanes.storeInFours(to, Lanes.even(a, b), Lanes.even(c, d), Lanes.odd(a, b), Lanes.odd(c, d));
  }
  return largest / LARGEST;
}

/** A unit is a group of ROUNDED_ROWS rows. It becomes their scales, and then steps that hold a pair of inputs from each. */
@unmanaged
export class Rounding {
  x: usize;
  rows: usize;
  inputs: usize;
  blocks: usize;
  bits: i32;
  to: usize;

  run(first: usize, end: usize): void {
    const rowBytes = this.blocks * WIDE_BLOCK_BYTES;
    let to = this.to + first * groupBytes(this.blocks);
    for (let group = first; group < end; group++) {
      for (let i: usize = 0; i < <usize> ROUNDED_ROWS; i++, to += 4) {
        const row = this.x + (min(group * ROUNDED_ROWS + i, this.rows - 1) * this.inputs << 2);
        store<f32>(to, roundRow(scratch + i * rowBytes, row, this.inputs, this.bits));
      }
      for (let at = scratch; at < scratch + rowBytes; at += 16, to += 64) {
        const third = at + 2 * rowBytes;
        Simd.storeTransposed(
          to,
          16,
          v128.load(at),
          v128.load(at + rowBytes),
          v128.load(third),
          v128.load(third + rowBytes),
        );
      }
    }
  }
}

export function groupBytes(blocks: usize): usize {
  return (blocks * WIDE_BLOCK_BYTES + 4) * ROUNDED_ROWS;
}
