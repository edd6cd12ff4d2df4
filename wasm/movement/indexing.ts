// Gathers from, and scatters into, the middle axis of a dense [outer, length, inner] table.

import { Combiner, Type } from "../../src/backend/cpu/protocol";
import { copyBytes, copyElement, loadElement, storeElement, widthOf } from "../numerics/element";
import { Flag, scratch } from "../runtime/context";

function combineElements(combiner: Combiner, type: Type, to: usize, from: usize, count: usize): void {
  const width = widthOf(type);
  if (combiner == Combiner.replace) return copyBytes(to, from, count * width);
  if (combiner == Combiner.add && type == Type.float32) {
    for (; count >= 4; count -= 4, to += 16, from += 16) v128.store(to, f32x4.add(v128.load(to), v128.load(from)));
  }
  for (; count > 0; count--, to += width, from += width) {
    const old = loadElement(type, to);
    const value = loadElement(type, from);
    if (combiner == Combiner.add) storeElement(type, to, old + value);
    else if (combiner == Combiner.max) storeElement(type, to, max(old, value));
    else if (combiner == Combiner.min) storeElement(type, to, min(old, value));
    else storeElement(type, to, type == Type.int32 ? <f64> (<i32> old * <i32> value) : old * value);
  }
}

const LINE_BYTES: usize = 64;
const AHEAD: usize = 16;

/** WebAssembly has no prefetch. Loads that depend on nothing let the cache's misses on several rows overlap. */
function touchRows(table: usize, indices: usize, count: usize, rowBytes: usize): void {
  let sink: u32 = 0;
  for (let at: usize = 0; at < min(rowBytes, 4 * LINE_BYTES); at += LINE_BYTES) {
    for (let i: usize = 0; i < count; i++) sink ^= load<u32>(table + load<usize>(indices + (i << 2)) * rowBytes + at);
  }
  store<u32>(scratch, sink);
}

/** The values are [outer, count, inner], and a unit is one of their rows. The launcher has checked the indices. */
@unmanaged
export class Indexing {
  type: Type;
  table: usize;
  values: usize;
  indices: usize;
  /** Whether each value has its own index; otherwise there are `count`, each naming a whole row. */
  elementwise: Flag;
  length: usize;
  count: usize;
  inner: usize;
  combiner: Combiner;

  gather(first: usize, end: usize): void {
    this.transfer(first, end, true);
  }

  /** Unless the indices are distinct, ranges hold whole outer slices, so no two write to one entry. */
  scatter(first: usize, end: usize): void {
    this.transfer(first, end, false);
  }

  @inline
  private transfer(first: usize, end: usize, gathering: bool): void {
    const width = widthOf(this.type);
    const inner = this.inner;
    const rowBytes = inner * width;
    const isSimple = inner == 1 && width == 4 &&
      (gathering || (this.type == Type.float32 && this.combiner == Combiner.add));
    // The elements that one index moves.
    const run: usize = this.elementwise ? 1 : inner;
    for (let row = first; row < end;) {
      const table = this.table + row / this.count * this.length * rowBytes;
      const stop = min(end, (row / this.count + 1) * this.count);
      let index = this.indices + ((this.elementwise ? row * inner : row % this.count) << 2);
      let value = this.values + row * rowBytes;
      for (; isSimple && row < stop; row++, index += 4, value += 4) {
        const entry = table + (load<usize>(index) << 2);
        if (gathering) store<u32>(value, load<u32>(entry));
        else store<f32>(entry, load<f32>(entry) + load<f32>(value));
      }
      for (; row < stop; row++) {
        if (run * width >= LINE_BYTES && row % AHEAD == 0) touchRows(table, index, min(AHEAD, stop - row), rowBytes);
        for (let column: usize = 0; column < inner; column += run, index += 4, value += run * width) {
          const entry = table + load<usize>(index) * rowBytes + column * width;
          if (!gathering) combineElements(this.combiner, this.type, entry, value, run);
          else if (run == 1) copyElement(width, value, entry);
          else copyBytes(value, entry, rowBytes);
        }
      }
    }
  }
}
