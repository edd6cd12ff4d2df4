// Copies between two strided layouts of one shape.
import { copyBytes, copyElement, fillFloats } from "../numerics/element";
import { Simd } from "../numerics/simd";

@unmanaged
export class Axis {
  length: usize;
  toStride: usize;
  fromStride: usize;
}

/** The floats in a cache line. */
const LINE: usize = 16;

/** Fills `rows` × `columns` floats, both multiples of four. It goes by squares, so as to use all of each cache line. */
function transpose(to: usize, toStride: usize, from: usize, step: usize, rows: usize, columns: usize): void {
  for (let top: usize = 0; top < rows; top += LINE) {
    for (let left: usize = 0; left < columns; left += LINE) {
      for (let row = top; row < min(rows, top + LINE); row += 4) {
        let at = from + left * step + (row << 2);
        let target = to + row * toStride + (left << 2);
        for (const end = target + (min(LINE, columns - left) << 2); target < end; target += 16, at += 4 * step) {
          Simd.storeTransposed(
            target,
            toStride,
            v128.load(at),
            v128.load(at + step),
            v128.load(at + 2 * step),
            v128.load(at + 3 * step),
          );
        }
      }
    }
  }
}

/** Followed by at least two axes, innermost first, with strides in bytes. A unit is a row. */
@unmanaged
export class Copy {
  to: usize;
  from: usize;
  width: usize;

  axis(index: usize): Axis {
    return changetype<Axis>(changetype<usize>(this) + offsetof<Copy>() + index * offsetof<Axis>());
  }

  run(first: usize, end: usize): void {
    const height = this.axis(1).length;
    for (let row = first; row < end;) {
      let to = this.to;
      let from = this.from;
      let index: usize = 1;
      for (let rest = row; rest > 0; index++) {
        const axis = this.axis(index);
        to += rest % axis.length * axis.toStride;
        from += rest % axis.length * axis.fromStride;
        rest /= axis.length;
      }
      const rows = min(end - row, height - row % height);
      this.copyPlane(to, from, rows);
      row += rows;
    }
  }

  copyPlane(to: usize, from: usize, rows: usize): void {
    const across = this.axis(0);
    const down = this.axis(1);
    if (this.width == 4 && across.toStride == 4 && down.fromStride == 4) {
      const done = rows & ~3;
      const whole = across.length & ~3;
      transpose(to, down.toStride, from, across.fromStride, done, whole);
      for (let i: usize = 0; i < done; i++) this.copyRow(to + i * down.toStride, from + (i << 2), whole);
      rows -= done;
      to += done * down.toStride;
      from += done << 2;
    }
    for (; rows > 0; rows--, to += down.toStride, from += down.fromStride) this.copyRow(to, from, 0);
  }

  copyRow(to: usize, from: usize, start: usize): void {
    const axis = this.axis(0);
    const width = this.width;
    const toStride = axis.toStride;
    const fromStride = axis.fromStride;
    if (toStride == width && fromStride == width) return copyBytes(to, from, axis.length * width);
    if (width == 4 && toStride == 4 && fromStride == 0) return fillFloats(to, axis.length, load<f32>(from));
    const end = axis.length;
    for (let i = start; i < end; i++) copyElement(width, to + i * toStride, from + i * fromStride);
  }
}
