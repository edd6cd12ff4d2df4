// Products whose left operand is mostly zeros, as activations and gradients are after a relu. The sums run in
// the order of the dense kernel and leave out only exact zeros, so the two agree to the bit.
import { Simd } from "../numerics/simd";
import { scratch, ZEROS } from "../runtime/context";
import { DEPTH } from "./gemm_dense";
import { Matrix, partOf } from "./matrix";
import { packFour } from "./packing";

/** Columns in a panel of B: eight accumulators hide the latency of a multiply-add, and the panel stays in L1. */
const WIDTH: usize = 32;
const STEP_BYTES = WIDTH * 4;
/** Rows compressed at a time: half full, they take as much of L2 as a packed B. */
export const SPARSE_ROWS: usize = 256;
const SAMPLES: usize = 128;
/** Most operands have no zeros, so if this many samples find none, the rest are skipped. */
const FIRST_SAMPLES: usize = 12;
/** Rows of a transposed A that are straightened at a time: a cache line of each column. */
const STRAIGHTENED_ROWS: usize = 16;
const STRAIGHTENED_STRIDE = DEPTH * 4 + 64;

// The start of a thread's scratch. The values of the non-zero entries lie one row after another, and the addresses
// of their rows in the panel of B lie a fixed distance on.
const ENDS: usize = 0;
const PANEL = ENDS + SPARSE_ROWS * 4;
const STRAIGHTENED = PANEL + DEPTH * STEP_BYTES;
const VALUES = STRAIGHTENED + STRAIGHTENED_ROWS * STRAIGHTENED_STRIDE;
const TO_ADDRESSES = SPARSE_ROWS * DEPTH * 4 + 2048;
export const SPARSE_SCRATCH_BYTES = VALUES + 2 * TO_ADDRESSES;

/** Whether leaving out the zeros of A saves more than finding them costs, going by a sample. */
export function isWorthCompressing(m: usize, n: usize, depth: usize, a: v128): bool {
  if (n < WIDTH || m < 16 || depth < 32) return false;
  const address = Matrix.address(a);
  const down = Matrix.down(a);
  const across = Matrix.across(a);
  let filled: usize = 0;
  for (let i: usize = 0; i < SAMPLES; i++) {
    // Irrational steps follow no period that the data might have, and spread out from the start.
    const row = <usize> (<u64> (i * 49471 & 0xffff) * m >> 16);
    const step = (i * 37345 & 0xffff) * depth >> 16;
    filled += <usize> (load<f32>(address + row * down + step * across) != 0);
    if (filled == FIRST_SAMPLES && i < filled) return false;
  }
  // Measured against the dense kernel: a non-zero entry costs 1.15 times as much, and any entry 8 columns' worth.
  return 1.15 * <f32> filled / <f32> SAMPLES + 8 / <f32> n < 0.9;
}

const X = 0x03020100;
const Y = 0x07060504;
const Z = 0x0b0a0908;
const W = 0x0f0e0d0c;
/** For each set of lanes, the swizzle that moves them to the front. */
// deno-fmt-ignore
const TO_FRONT = memory.data<i32>([
  0, 0, 0, 0,  X, 0, 0, 0,  Y, 0, 0, 0,  X, Y, 0, 0,  Z, 0, 0, 0,  X, Z, 0, 0,  Y, Z, 0, 0,  X, Y, Z, 0,
  W, 0, 0, 0,  X, W, 0, 0,  Y, W, 0, 0,  X, Y, W, 0,  Z, W, 0, 0,  X, Z, W, 0,  Y, Z, W, 0,  X, Y, Z, W,
], 16);

class Row {
  /** Appends those of four entries that are not zero, and returns the new end of the list. */
  @inline
  static append(end: usize, values: v128, addresses: v128): usize {
    const lanes = <usize> i32x4.bitmask(f32x4.ne(values, f32x4.splat(0)));
    const order = v128.load(lanes << 4, TO_FRONT);
    v128.store(end, Simd.swizzle(values, order));
    v128.store(end, Simd.swizzle(addresses, order), TO_ADDRESSES);
    return end + (popcnt(lanes) << 2);
  }

  @inline
  static multiply(entry: usize, end: usize, c: usize, start: usize, floor: f32): void {
    let sum0 = f32x4.splat(0);
    let sum1 = sum0;
    let sum2 = sum0;
    let sum3 = sum0;
    let sum4 = sum0;
    let sum5 = sum0;
    let sum6 = sum0;
    let sum7 = sum0;
    // Two entries to a turn, with one load for their addresses, as Deno checks the bounds of every load.
    for (; entry != end; entry += 8) {
      const addresses = load<u64>(entry, TO_ADDRESSES);
      let x = v128.load32_splat(entry);
      let b = <usize> addresses;
      sum0 = Simd.madd(x, v128.load(b), sum0);
      sum1 = Simd.madd(x, v128.load(b, 16), sum1);
      sum2 = Simd.madd(x, v128.load(b, 32), sum2);
      sum3 = Simd.madd(x, v128.load(b, 48), sum3);
      sum4 = Simd.madd(x, v128.load(b, 64), sum4);
      sum5 = Simd.madd(x, v128.load(b, 80), sum5);
      sum6 = Simd.madd(x, v128.load(b, 96), sum6);
      sum7 = Simd.madd(x, v128.load(b, 112), sum7);
      x = v128.load32_splat(entry, 4);
      b = <usize> (addresses >> 32);
      sum0 = Simd.madd(x, v128.load(b), sum0);
      sum1 = Simd.madd(x, v128.load(b, 16), sum1);
      sum2 = Simd.madd(x, v128.load(b, 32), sum2);
      sum3 = Simd.madd(x, v128.load(b, 48), sum3);
      sum4 = Simd.madd(x, v128.load(b, 64), sum4);
      sum5 = Simd.madd(x, v128.load(b, 80), sum5);
      sum6 = Simd.madd(x, v128.load(b, 96), sum6);
      sum7 = Simd.madd(x, v128.load(b, 112), sum7);
    }
    const least = f32x4.splat(floor);
    Row.finish(c, start, sum0, sum1, sum2, sum3, least);
    Row.finish(c + 64, start + 64, sum4, sum5, sum6, sum7, least);
  }

  @inline
  static finish(c: usize, start: usize, x: v128, y: v128, z: v128, w: v128, floor: v128): void {
    v128.store(c, f32x4.pmax(f32x4.add(x, v128.load(start)), floor));
    v128.store(c, f32x4.pmax(f32x4.add(y, v128.load(start, 16)), floor), 16);
    v128.store(c, f32x4.pmax(f32x4.add(z, v128.load(start, 32)), floor), 32);
    v128.store(c, f32x4.pmax(f32x4.add(w, v128.load(start, 48)), floor), 48);
  }
}

/** Returns the end of the list, which a zero makes even if need be. */
function compressRow(end: usize, row: usize, depth: usize): usize {
  const step = <i32> STEP_BYTES;
  const fourSteps = i32x4.splat(4 * step);
  let addresses = i32x4.add(i32x4.splat(<i32> (scratch + PANEL)), i32x4.mul(i32x4(0, 1, 2, 3), i32x4.splat(step)));
  for (const whole = row + ((depth & ~3) << 2); row != whole; row += 16, addresses = i32x4.add(addresses, fourSteps)) {
    end = Row.append(end, v128.load(row), addresses);
  }
  end = Row.append(end, v128.and(v128.load(row), Simd.firstLanes(<i32> depth & 3)), addresses);
  store<f32>(end, 0);
  store<usize>(end, scratch + PANEL, TO_ADDRESSES);
  return (end + 4) & ~7;
}

/** Lists the non-zero entries of each row, and where each row's list ends. */
function compress(m: usize, depth: usize, a: v128): void {
  const across = Matrix.across(a);
  let end = scratch + VALUES;
  for (let first: usize = 0; first < m; first += STRAIGHTENED_ROWS) {
    const rows = min(STRAIGHTENED_ROWS, m - first);
    let row = Matrix.address(a) + first * Matrix.down(a);
    let down = Matrix.down(a);
    if (across != 4) {
      for (let step: usize = 0; step < depth; step += 4) {
        packFour(
          scratch + STRAIGHTENED + (step << 2),
          STRAIGHTENED_STRIDE,
          row + step * across,
          depth - step,
          across,
          rows,
          down,
        );
      }
      row = scratch + STRAIGHTENED;
      down = STRAIGHTENED_STRIDE;
    }
    for (let i = first; i < first + rows; i++, row += down) {
      store<usize>(scratch + ENDS + (i << 2), end = compressRow(end, row, depth));
    }
  }
}

/** Packs a panel of B, and says whether all of it is finite: zero times anything else is not zero. */
function packIfFinite(b: v128, depth: usize): bool {
  const across = Matrix.across(b);
  const end = scratch + PANEL + depth * STEP_BYTES;
  let to = scratch + PANEL;
  let from = Matrix.address(b);
  let down = Matrix.down(b);
  if (across != 4) {
    for (let column: usize = 0; column < WIDTH; column += 4) {
      packFour(to + (column << 2), STEP_BYTES, from + column * across, 4, across, depth, down);
    }
    from = to;
    down = STEP_BYTES;
  }
  let differences = f32x4.splat(0);
  for (; to < end; to += STEP_BYTES, from += down) {
    for (let at: usize = 0; at < STEP_BYTES; at += 64) {
      const x = v128.load(from + at);
      const y = v128.load(from + at, 16);
      const z = v128.load(from + at, 32);
      const w = v128.load(from + at, 48);
      const sum = f32x4.add(f32x4.add(x, y), f32x4.add(z, w));
      differences = v128.or(differences, f32x4.sub(sum, sum));
      if (across != 4) continue;
      v128.store(to + at, x);
      v128.store(to + at, y, 16);
      v128.store(to + at, z, 32);
      v128.store(to + at, w, 48);
    }
  }
  return !v128.any_true(differences);
}

/** C = max(start + A·B, floor) for the compressed A and the packed panel of B. */
function multiplyPanel(m: usize, c: v128, start: v128, floor: f32): void {
  const cStride = Matrix.down(c);
  const startStride = Matrix.down(start);
  let entry = scratch + VALUES;
  let to = Matrix.address(c);
  let from = Matrix.address(start) || ZEROS;
  for (let ends = scratch + ENDS; m > 0; m--, ends += 4, to += cStride, from += startStride) {
    const end = load<usize>(ends);
    Row.multiply(entry, end, to, from, floor);
    entry = end;
  }
}

/** As `multiplyDense` for up to SPARSE_ROWS rows, by way of their non-zero entries. Returns how many columns it did. */
export function multiplySparse(
  m: usize,
  n: usize,
  depth: usize,
  a: v128,
  b: v128,
  c: v128,
  start: v128,
  floor: f32,
): usize {
  compress(m, depth, a);
  let column: usize = 0;
  for (; column + WIDTH <= n && packIfFinite(partOf(b, 0, column), depth); column += WIDTH) {
    multiplyPanel(m, partOf(c, 0, column), partOf(start, 0, column), floor);
  }
  return column;
}
