// Copies between two strided layouts of one shape.
import { copyBytes, copyElement, fillFloats } from "../numerics/element";
import { Simd } from "../numerics/simd";

@unmanaged
export class Axis {
  length: usize;
  toStride: usize;
  fromStride: usize;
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
      const step = across.fromStride;
      const whole = across.length & ~3;
      for (; rows >= 4; rows -= 4, to += 4 * down.toStride, from += 16) {
        let at = from;
        for (let column: usize = 0; column < whole; column += 4, at += 4 * step) {
          Simd.storeTransposed(
            to + (column << 2),
            down.toStride,
            v128.load(at),
            v128.load(at + step),
            v128.load(at + 2 * step),
            v128.load(at + 3 * step),
          );
        }
        for (let i: usize = 0; i < 4; i++) this.copyRow(to + i * down.toStride, from + (i << 2), whole);
      }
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
