// Gathers from, and adds into, the middle axis of a dense [outer, length, inner] table.
import { Type } from "../../src/backend/cpu/protocol";
import { copyBytes, copyElement, loadElement, storeElement, widthOf } from "../numerics/element";
import { Flag } from "../runtime/context";

function addElements(type: Type, to: usize, from: usize, count: usize): void {
  if (type == Type.float32) {
    for (; count >= 4; count -= 4, to += 16, from += 16) v128.store(to, f32x4.add(v128.load(to), v128.load(from)));
  }
  for (const width = widthOf(type); count > 0; count--, to += width, from += width) {
    storeElement(type, to, loadElement(type, to) + loadElement(type, from));
  }
}

/** The values are [outer, count, inner]. The launcher has checked the indices. */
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

  /** Where the table keeps element `column` of row `row` of the values. */
  entryOf(row: usize, column: usize): usize {
    const position = this.elementwise ? row * this.inner + column : row % this.count;
    const index = load<usize>(this.indices + (position << 2));
    return this.table + ((row / this.count * this.length + index) * this.inner + column) * widthOf(this.type);
  }

  gather(first: usize, end: usize): void {
    const width = widthOf(this.type);
    const inner = this.inner;
    for (let row = first; row < end; row++) {
      const to = this.values + row * inner * width;
      if (!this.elementwise) copyBytes(to, this.entryOf(row, 0), inner * width);
      else for (let i: usize = 0; i < inner; i++) copyElement(width, to + i * width, this.entryOf(row, i));
    }
  }

  /** Ranges hold whole outer slices, so no two add to one entry. */
  scatterAdd(first: usize, end: usize): void {
    const width = widthOf(this.type);
    const inner = this.inner;
    for (let row = first; row < end; row++) {
      const from = this.values + row * inner * width;
      if (!this.elementwise) addElements(this.type, this.entryOf(row, 0), from, inner);
      else for (let i: usize = 0; i < inner; i++) addElements(this.type, this.entryOf(row, i), from + i * width, 1);
    }
  }
}
