// Threefry-2x32 with 20 rounds (Salmon et al., 2011). It needs only 32-bit additions, rotations and
// exclusive ors, so any device can produce the same stream. Elements 2i and 2i + 1 come from counter (i, draw).
import { Distribution } from "../../src/backend/cpu/protocol";
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";

class Threefry {
  @inline
  static mix(sum: v128, x: v128, bits: i32): v128 {
    return v128.xor(sum, v128.or(i32x4.shl(x, bits), i32x4.shr_u(x, 32 - bits)));
  }
}

/** The top 24 bits as a float in [0, 1). */
function toUnit(bits: v128): v128 {
  return f32x4.mul(f32x4.convert_i32x4_s(i32x4.shr_u(bits, 8)), f32x4.splat(1.0 / 16777216));
}

/** sin 2πt for |t| ≤ ¼, by Taylor's series. */
function sineOfTurns(turns: v128): v128 {
  const x = f32x4.mul(turns, f32x4.splat(2 * Mathf.PI));
  const x2 = f32x4.mul(x, x);
  let sum = Simd.horner(f32x4.splat(-1.0 / 39916800), x2, 1.0 / 362880);
  sum = Simd.horner(sum, x2, -1.0 / 5040);
  sum = Simd.horner(sum, x2, 1.0 / 120);
  sum = Simd.horner(sum, x2, -1.0 / 6);
  return f32x4.mul(Simd.horner(sum, x2, 1), x);
}

/** cos 2πt for any t. */
function cosineOfTurns(turns: v128): v128 {
  return sineOfTurns(f32x4.sub(f32x4.splat(0.25), f32x4.abs(f32x4.sub(turns, f32x4.nearest(turns)))));
}

/** Writes the eight numbers from `index`, which is even. */
export function drawEight(
  to: usize,
  index: usize,
  distribution: Distribution,
  keyLow: u32,
  keyHigh: u32,
  draw: u32,
): void {
  let key0 = keyLow;
  let key1 = keyHigh;
  let key2 = key0 ^ key1 ^ 0x1bd11bda;
  let x = i32x4.add(i32x4(0, 1, 2, 3), i32x4.splat(<u32> (index >> 1) + key0));
  let y = i32x4.splat(draw + key1);
  for (let group: u32 = 1; group <= 5; group++) {
    if (group & 1) {
      y = Threefry.mix(x = i32x4.add(x, y), y, 13);
      y = Threefry.mix(x = i32x4.add(x, y), y, 15);
      y = Threefry.mix(x = i32x4.add(x, y), y, 26);
      y = Threefry.mix(x = i32x4.add(x, y), y, 6);
    } else {
      y = Threefry.mix(x = i32x4.add(x, y), y, 17);
      y = Threefry.mix(x = i32x4.add(x, y), y, 29);
      y = Threefry.mix(x = i32x4.add(x, y), y, 16);
      y = Threefry.mix(x = i32x4.add(x, y), y, 24);
    }
    const used = key0;
    key0 = key1;
    key1 = key2;
    key2 = used;
    x = i32x4.add(x, i32x4.splat(key0));
    y = i32x4.add(y, i32x4.splat(key1 + group));
  }
  if (distribution != Distribution.bits) {
    x = toUnit(x);
    y = toUnit(y);
  }
  if (distribution == Distribution.normal) {
    // Box and Muller's transform.
    const radius = f32x4.sqrt(f32x4.mul(Elementary.log(f32x4.sub(f32x4.splat(1), x)), f32x4.splat(-2)));
    x = f32x4.mul(radius, cosineOfTurns(y));
    y = f32x4.mul(radius, cosineOfTurns(f32x4.sub(y, f32x4.splat(0.25))));
  }
  v128.store(to, v128.shuffle<f32>(x, y, 0, 4, 1, 5));
  v128.store(to, v128.shuffle<f32>(x, y, 2, 6, 3, 7), 16);
}

@unmanaged
export class Random {
  distribution: Distribution;
  keyLow: u32;
  keyHigh: u32;
  draw: u32;
  to: usize;

  run(first: usize, end: usize): void {
    for (let index = first; index < end; index += 8) {
      drawEight(this.to + (index << 2), index, this.distribution, this.keyLow, this.keyHigh, this.draw);
    }
  }
}
