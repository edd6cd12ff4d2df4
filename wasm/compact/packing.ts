// Turns blocks of floats into those of a compact matrix. Its twin is in src/nn/ops/compact_blocks.ts.
import { BLOCK_WEIGHTS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { Block } from "./blocks";

const FLOATS_BYTES: usize = 4 * BLOCK_WEIGHTS;

/** The value that is furthest from zero, or NaN if there is one. */
function extremeOf(block: usize): f32 {
  let most = v128.load(block);
  let least = most;
  for (let at = block + 16; at != block + FLOATS_BYTES; at += 16) {
    most = f32x4.max(most, v128.load(at));
    least = f32x4.min(least, v128.load(at));
  }
  if (v128.any_true(f32x4.ne(most, most))) return NaN;
  const depth = Simd.max(f32x4.neg(least));
  return Simd.max(most) > depth ? Simd.max(most) : -depth;
}

/** Eight weights as 16-bit multiples of `scale`, with 0 for NaN. */
function nearestEight(at: usize, scale: v128): v128 {
  const low = i32x4.trunc_sat_f32x4_s(f32x4.nearest(f32x4.div(v128.load(at), scale)));
  const high = i32x4.trunc_sat_f32x4_s(f32x4.nearest(f32x4.div(v128.load(at, 16), scale)));
  return i16x8.narrow_i32x4_s(low, high);
}

/** A unit is a block. */
@unmanaged
export class Packing {
  from: usize;
  bits: i32;
  codes: usize;
  scales: usize;

  run(first: usize, end: usize): void {
    const half = 1 << this.bits - 1;
    let from = this.from + first * FLOATS_BYTES;
    let codes = this.codes + first * Block.bytes(this.bits);
    for (let block = first; block < end; block++) {
      const scale = extremeOf(from) / <f32> -half;
      store<f32>(this.scales + (block << 2), scale);
      for (const stop = from + FLOATS_BYTES; from != stop; from += 64, codes += 2 * this.bits) {
        const nearest = i8x16.narrow_i16x8_s(
          nearestEight(from, f32x4.splat(scale)),
          nearestEight(from + 32, f32x4.splat(scale)),
        );
        if (this.bits == 8) v128.store(codes, nearest);
        else v128.store64_lane(codes, nibblesOf(nearest), 0);
      }
    }
  }
}

/** Sixteen bytes, clamped to four bits each, in the first half of a vector. */
function nibblesOf(bytes: v128): v128 {
  const clamped = v128.and(i8x16.max_s(i8x16.min_s(bytes, i8x16.splat(7)), i8x16.splat(-8)), i8x16.splat(15));
  const pairs = v128.and(v128.or(clamped, i16x8.shr_u(clamped, 4)), i16x8.splat(255));
  return i8x16.narrow_i16x8_u(pairs, pairs);
}
