// Products whose left operand is mostly zeros, as activations and gradients are after a relu. The sums run in
// the order of the dense kernel and leave out only exact zeros, so the two agree to the bit.
import { packFour } from "./packing";
import { Block } from "./registers";
import { Simd } from "./simd";

/** One row by 48 columns fills the registers; 32 is the least that hides the latency of a multiply-add. */
export const WIDE: usize = 48;
export const NARROW: usize = 32;
export const SPARSE_STEP_BYTES = WIDE * 4;
/** A non-zero entry is its value, then the offset of its row in the panel of B. */
export const ENTRY_BYTES: usize = 8;

const SAMPLES: usize = 128;

/** Whether leaving out the zeros of A saves more than finding them costs, going by a sample. */
export function isWorthCompressing(
  m: usize,
  n: usize,
  depth: usize,
  a: usize,
  rowStride: usize,
  depthStride: usize,
): bool {
  if (n < WIDE || m < 16 || depth < 16) return false;
  let filled: usize = 0;
  for (let i: usize = 0; i < SAMPLES; i++) {
    // A step of the golden ratio down the depth follows no period that the data might have.
    const row = i * m / SAMPLES, step = (i * 40503 & 0xffff) * depth >> 16;
    filled += <usize> (load<f32>(a + row * rowStride + step * depthStride) != 0);
  }
  // Measured against the dense kernel: a non-zero entry costs 1.15 times as much, and any entry 14 columns' worth.
  return 1.15 * <f32> filled / <f32> SAMPLES + 14 / <f32> n < 0.9;
}

/** Lists the non-zero entries of each row at `entries`, and where each row's list ends at `ends`. */
export function compress(
  ends: usize,
  entries: usize,
  m: usize,
  depth: usize,
  a: usize,
  rowStride: usize,
  depthStride: usize,
): void {
  const last = <u64> (depth * SPARSE_STEP_BYTES) << 32;
  for (; m > 0; m--, a += rowStride, ends += 4) {
    for (let offset: u64 = 0, from = a; offset != last; offset += <u64> SPARSE_STEP_BYTES << 32, from += depthStride) {
      const bits = load<u32>(from);
      store<u64>(entries, offset | bits);
      entries += <usize> (bits << 1 != 0) << 3;
    }
    store<usize>(ends, entries);
  }
}

/** Packs `columns` of B, and says whether all are finite: zero times anything else is not zero. */
export function packIfFinite(
  to: usize,
  b: usize,
  columns: usize,
  columnStride: usize,
  depth: usize,
  depthStride: usize,
): bool {
  const end = to + depth * SPARSE_STEP_BYTES, bytes = columns << 2;
  if (columnStride != 4) {
    for (let column: usize = 0; column < columns; column += 4) {
      packFour(to + (column << 2), SPARSE_STEP_BYTES, b + column * columnStride, 4, columnStride, depth, depthStride);
    }
    b = to;
    depthStride = SPARSE_STEP_BYTES;
  }
  let differences = f32x4.splat(0);
  for (; to < end; to += SPARSE_STEP_BYTES, b += depthStride) {
    for (let at: usize = 0; at < bytes; at += 32) {
      const low = v128.load(b + at), high = v128.load(b + at, 16), sum = f32x4.add(low, high);
      v128.store(to + at, low);
      v128.store(to + at, high, 16);
      differences = v128.or(differences, f32x4.sub(sum, sum));
    }
  }
  return !v128.any_true(differences);
}

class Row {
  /** Inlined with constant `wide`. */
  @inline
  static multiply(wide: bool, entry: usize, end: usize, panel: usize, c: usize, start: usize, floor: f32): void {
    let sum0 = f32x4.splat(0), sum1 = sum0, sum2 = sum0, sum3 = sum0, sum4 = sum0, sum5 = sum0;
    let sum6 = sum0, sum7 = sum0, sum8 = sum0, sum9 = sum0, sum10 = sum0, sum11 = sum0;
    for (; entry != end; entry += ENTRY_BYTES) {
      const x = v128.load32_splat(entry), b = panel + load<usize>(entry, 4);
      sum0 = Simd.madd(x, v128.load(b), sum0);
      sum1 = Simd.madd(x, v128.load(b, 16), sum1);
      sum2 = Simd.madd(x, v128.load(b, 32), sum2);
      sum3 = Simd.madd(x, v128.load(b, 48), sum3);
      sum4 = Simd.madd(x, v128.load(b, 64), sum4);
      sum5 = Simd.madd(x, v128.load(b, 80), sum5);
      sum6 = Simd.madd(x, v128.load(b, 96), sum6);
      sum7 = Simd.madd(x, v128.load(b, 112), sum7);
      if (wide) {
        sum8 = Simd.madd(x, v128.load(b, 128), sum8);
        sum9 = Simd.madd(x, v128.load(b, 144), sum9);
        sum10 = Simd.madd(x, v128.load(b, 160), sum10);
        sum11 = Simd.madd(x, v128.load(b, 176), sum11);
      }
    }
    const least = f32x4.splat(floor);
    Block.finishRow(c, start, sum0, sum1, least);
    Block.finishRow(c + 32, start + 32, sum2, sum3, least);
    Block.finishRow(c + 64, start + 64, sum4, sum5, least);
    Block.finishRow(c + 96, start + 96, sum6, sum7, least);
    if (!wide) return;
    Block.finishRow(c + 128, start + 128, sum8, sum9, least);
    Block.finishRow(c + 160, start + 160, sum10, sum11, least);
  }
}

/** C = max(start + A·B, floor) for a compressed A and one packed panel of B, WIDE or NARROW. */
export function multiplyCompressed(
  m: usize,
  columns: usize,
  ends: usize,
  entries: usize,
  panel: usize,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
): void {
  for (; m > 0; m--, ends += 4, c += cStride, start += startStride) {
    const end = load<usize>(ends);
    if (columns == WIDE) Row.multiply(true, entries, end, panel, c, start, floor);
    else Row.multiply(false, entries, end, panel, c, start, floor);
    entries = end;
  }
}
