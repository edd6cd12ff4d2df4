// Stable sorts along the middle axis of a dense [outer, length, inner] block. An entry is a position and then a key,
// a word whose order is that of the value.

import { Type } from "../../src/backend/cpu/protocol";
import { fillFloats, widthOf } from "../numerics/element";
import { maxRow } from "../numerics/rows";
import { Flag, scratch } from "../runtime/context";

/** Up to this many entries are kept in order by insertion, which for the top few seldom has anything to move. */
const FEW: usize = 48;
/** A thread's scratch starts with 256 counts for each byte of the keys. */
const COUNTS_BYTES: usize = 4096;

/** NaN is the greatest, and the two zeros are equal. */
function keyOfFloat32(x: f32): u32 {
  const bits = reinterpret<i32>(x + 0);
  return select<u32>(u32.MAX_VALUE, bits ^ (bits >> 31 | i32.MIN_VALUE), x != x);
}

function keyOfFloat64(x: f64): u64 {
  const bits = reinterpret<i64>(x + 0);
  return select<u64>(u64.MAX_VALUE, bits ^ (bits >> 63 | i64.MIN_VALUE), x != x);
}

/** Brings the least `wanted` entries to the front, in order. */
function insertionSort(entries: usize, length: usize, wanted: usize): void {
  const last = entries + (wanted - 1 << 3);
  const end = entries + (length << 3);
  for (let next = entries + 8; next < end; next += 8) {
    const key = load<u32>(next, 4);
    if (next > last && key >= load<u32>(last, 4)) continue;
    const entry = load<u64>(next);
    let at = min(next, last);
    for (; at > entries && key < load<u32>(at - 4); at -= 8) store<u64>(at, load<u64>(at - 8));
    store<u64>(at, entry);
  }
}

/** A byte of the keys at a time, back and forth between the entries and as much room after them. */
function radixSort(entries: usize, length: usize): void {
  const bytes = length << 3;
  fillFloats(scratch, COUNTS_BYTES >> 2, 0);
  for (let at = entries; at < entries + bytes; at += 8) {
    for (let digit: usize = 0; digit < 4; digit++) {
      const count = scratch + (digit << 10) + (<usize> load<u8>(at + digit, 4) << 2);
      store<usize>(count, load<usize>(count) + 8);
    }
  }
  for (let digit: usize = 0; digit < 4; digit++) {
    const places = scratch + (digit << 10);
    const from = digit & 1 ? entries + bytes : entries;
    let to = digit & 1 ? entries : entries + bytes;
    for (let place = places; place < places + 1024; place += 4) {
      const count = load<usize>(place);
      store<usize>(place, to);
      to += count;
    }
    for (let at = from; at < from + bytes; at += 8) {
      const place = places + (<usize> load<u8>(at + digit, 4) << 2);
      const target = load<usize>(place);
      store<u64>(target, load<u64>(at));
      store<usize>(place, target + 8);
    }
  }
}

/** A unit is a line. */
@unmanaged
export class Sorting {
  type: Type;
  x: usize;
  /** [outer, count, inner]: the first positions of each line's order. */
  order: usize;
  /** 16 bytes for each element of x, or 0 if a line's share fits the scratch. */
  room: usize;
  length: usize;
  count: usize;
  inner: usize;
  descending: Flag;

  run(first: usize, end: usize): void {
    const length = this.length;
    const inner = this.inner;
    for (let line = first; line < end; line++) {
      const entries = this.room ? this.room + (line * length << 4) : scratch + COUNTS_BYTES;
      const x = this.x + (line / inner * length * inner + line % inner) * widthOf(this.type);
      const isSieved = this.type == Type.float32 && inner == 1 && length >= 16 * this.count;
      const left = isSieved ? this.sieve(entries, x) : length;
      for (let i: usize = 0; !isSieved && i < length; i++) store<usize>(entries + (i << 3), i);
      // A float64 has two words, and the second sort keeps the order of the first among equals.
      if (this.type == Type.float64) this.sortBy(entries, left, x, 0, left);
      this.sortBy(entries, left, x, 32, this.count);
      let to = this.order + (line / inner * this.count * inner + line % inner << 2);
      for (let i: usize = 0; i < this.count; i++, to += inner << 2) store<u32>(to, load<u32>(entries + (i << 3)));
    }
  }

  /** Lists the positions that may be among the first, and returns how many. The worst of the parts' bests is a bound. */
  private sieve(entries: usize, x: usize): usize {
    const length = this.length;
    const sign: f32 = this.descending ? 1 : -1;
    const part = length / this.count;
    let bound: f32 = Infinity;
    for (let i: usize = 0; i < this.count; i++) bound = min(bound, maxRow(x + (i * part << 2), part, sign));
    let end = entries;
    for (let i: usize = 0; i < length; i += 4) {
      const isBeaten = f32x4.lt(f32x4.mul(v128.load(x + (i << 2)), f32x4.splat(sign)), f32x4.splat(bound));
      for (let lanes = i32x4.bitmask(isBeaten) ^ 15; lanes && i + ctz(lanes) < length; lanes &= lanes - 1, end += 8) {
        store<usize>(end, i + ctz(lanes));
      }
    }
    return end - entries >> 3;
  }

  private sortBy(entries: usize, length: usize, x: usize, shift: u64, wanted: usize): void {
    const type = this.type;
    const step = this.inner * widthOf(type);
    const flip: u32 = this.descending ? u32.MAX_VALUE : 0;
    for (let at = entries; at < entries + (length << 3); at += 8) {
      const value = x + load<usize>(at) * step;
      let key: u32;
      if (type == Type.float32) key = keyOfFloat32(load<f32>(value));
      else if (type == Type.float64) key = <u32> (keyOfFloat64(load<f64>(value)) >> shift);
      else key = type == Type.int32 ? load<u32>(value) ^ 0x80000000 : <u32> load<u8>(value);
      store<u32>(at, key ^ flip, 4);
    }
    if (wanted <= FEW) insertionSort(entries, length, wanted);
    else radixSort(entries, length);
  }
}
