// Convolves each channel with a kernel of its own. A band of rows of four channels is laid out with its padding, so that
// the inner loops have no edges, whatever the kernel, the stride and the dilation.
import { STAGE_BYTES } from "../../src/backend/cpu/protocol";
import { fillFloats } from "../numerics/element";
import { Simd } from "../numerics/simd";
import { Flag, scratch, ZEROS } from "../runtime/context";
import { interleaveRow, Quad, separateRow } from "./quads";

// A thread's scratch: the band of x, that of y's gradient, the taps' weights, and each tap's place in the band.
const GRADIENTS: usize = STAGE_BYTES;
const WEIGHTS = GRADIENTS + STAGE_BYTES;
const REACHES = WEIGHTS + STAGE_BYTES;

/**
 * For the gradient of the input, `x` is that of the output, its pixels spread out by the stride. The last four channels
 * may overlap those before. Both then write the same values.
 */
@unmanaged
export class Depthwise {
  x: usize;
  weight: usize;
  y: usize;
  bias: usize;
  floor: f32;
  flipped: Flag;
  images: usize;
  channels: usize;
  height: usize;
  width: usize;
  outputHeight: usize;
  outputWidth: usize;
  kernelHeight: usize;
  kernelWidth: usize;
  strideDown: usize;
  strideAcross: usize;
  dilationDown: usize;
  dilationAcross: usize;
  spreadDown: usize;
  spreadAcross: usize;
  top: usize;
  left: usize;
  /** A band gives this many rows of the output, and its own rows are this long. */
  bandRows: usize;
  rowBytes: usize;

  get taps(): usize {
    return this.kernelHeight * this.kernelWidth;
  }

  private listReaches(): void {
    for (let tap: usize = 0; tap < this.taps; tap++) {
      const place = this.flipped ? this.taps - 1 - tap : tap;
      const reach = place / this.kernelWidth * this.dilationDown * this.rowBytes +
        (place % this.kernelWidth * this.dilationAcross << 4);
      store<usize>(scratch + REACHES + (tap << 2), reach);
    }
  }

  /** Lays out what `rows` rows of the output from `row` read. With `isClean`, the padding is in place already. */
  private stage(plane: usize, row: usize, rows: usize, isClean: bool): void {
    const first = row * this.strideDown;
    const count = (rows - 1) * this.strideDown + (this.kernelHeight - 1) * this.dilationDown + 1;
    const rowBytes = this.rowBytes;
    const spread = this.spreadDown;
    const planeBytes = this.height * this.width << 2;
    if (!isClean) fillFloats(scratch, count * rowBytes >> 2, 0);
    const start = first > this.top ? (first - this.top + spread - 1) / spread : 0;
    for (let i = start; i < this.height && this.top + i * spread < first + count; i++) {
      const to = scratch + (this.top + i * spread - first) * rowBytes + (this.left << 4);
      interleaveRow(
        to,
        this.spreadAcross << 4,
        this.x + plane * planeBytes + (i * this.width << 2),
        planeBytes,
        <i32> this.width,
      );
    }
  }

  /** A unit is four channels of one image. */
  forward(first: usize, end: usize): void {
    const quads = (this.channels + 3) >> 2;
    const isOneBand = this.bandRows >= this.outputHeight;
    this.listReaches();
    for (let unit = first; unit < end; unit++) {
      const channel = min(unit % quads << 2, this.channels - 4);
      const plane = unit / quads * this.channels + channel;
      interleaveRow(scratch + WEIGHTS, 16, this.weight + (channel * this.taps << 2), this.taps << 2, <i32> this.taps);
      for (let row: usize = 0; row < this.outputHeight; row += this.bandRows) {
        const rows = min(this.bandRows, this.outputHeight - row);
        this.stage(plane, row, rows, isOneBand && unit > first);
        const y = this.y + ((plane * this.outputHeight + row) * this.outputWidth << 2);
        this.correlate(y, rows, this.bias ? this.bias + (channel << 2) : ZEROS);
      }
    }
  }

  private correlate(y: usize, rows: usize, bias: usize): void {
    const width = this.outputWidth;
    const planeBytes = this.outputHeight * width << 2;
    const step = this.strideAcross << 4;
    const weights = scratch + WEIGHTS;
    const reaches = scratch + REACHES;
    const tapBytes = this.taps << 2;
    const floor = f32x4.splat(this.floor);
    for (let row: usize = 0; row < rows; row++, y += width << 2) {
      let corner = scratch + row * this.strideDown * this.rowBytes;
      for (let column: usize = 0; column < width; column += 4, corner += 4 * step) {
        let a = v128.load(bias);
        let b = a;
        let c = a;
        let d = a;
        for (let tap: usize = 0; tap != tapBytes; tap += 4) {
          const weight = v128.load(weights + (tap << 2));
          const at = corner + load<usize>(reaches + tap);
          a = Simd.madd(weight, v128.load(at), a);
          b = Simd.madd(weight, v128.load(at + step), b);
          c = Simd.madd(weight, v128.load(at + 2 * step), c);
          d = Simd.madd(weight, v128.load(at + 3 * step), d);
        }
        const left = <i32> (width - column);
        Quad.separate(
          y + (column << 2),
          planeBytes,
          left,
          f32x4.pmax(a, floor),
          f32x4.pmax(b, floor),
          f32x4.pmax(c, floor),
          f32x4.pmax(d, floor),
        );
      }
    }
  }

  /** A unit is four channels of all the images. */
  weightGradient(first: usize, end: usize): void {
    const isOneBand = this.bandRows >= this.outputHeight;
    const planeBytes = this.outputHeight * this.outputWidth << 2;
    this.listReaches();
    for (let unit = first; unit < end; unit++) {
      const channel = min(unit << 2, this.channels - 4);
      fillFloats(scratch + WEIGHTS, this.taps << 2, 0);
      for (let image: usize = 0; image < this.images; image++) {
        const plane = image * this.channels + channel;
        for (let row: usize = 0; row < this.outputHeight; row += this.bandRows) {
          const rows = min(this.bandRows, this.outputHeight - row);
          const dy = this.y + plane * planeBytes + (row * this.outputWidth << 2);
          this.stage(plane, row, rows, isOneBand && (unit > first || image > 0));
          interleaveRow(scratch + GRADIENTS, 16, dy, planeBytes, <i32> (rows * this.outputWidth));
          for (let tap: usize = 0; tap < this.taps; tap += 3) this.addThreeTaps(tap, rows);
        }
      }
      separateRow(this.weight + (channel * this.taps << 2), this.taps << 2, scratch + WEIGHTS, <i32> this.taps);
    }
  }

  /** Three share each load of the gradient. Past the last tap, it is done again into spare room. */
  private addThreeTaps(tap: usize, rows: usize): void {
    const last = this.taps - 1;
    const first = load<usize>(scratch + REACHES + (tap << 2));
    const second = load<usize>(scratch + REACHES + (min(tap + 1, last) << 2));
    const third = load<usize>(scratch + REACHES + (min(tap + 2, last) << 2));
    const step = this.strideAcross << 4;
    let a = f32x4.splat(0);
    let b = a;
    let c = a;
    let gradient = scratch + GRADIENTS;
    for (let row: usize = 0; row < rows; row++) {
      let corner = scratch + row * this.strideDown * this.rowBytes;
      let rowA = f32x4.splat(0);
      let rowB = rowA;
      let rowC = rowA;
      for (const end = gradient + (this.outputWidth << 4); gradient != end; gradient += 16, corner += step) {
        const dy = v128.load(gradient);
        rowA = Simd.madd(dy, v128.load(corner + first), rowA);
        rowB = Simd.madd(dy, v128.load(corner + second), rowB);
        rowC = Simd.madd(dy, v128.load(corner + third), rowC);
      }
      a = f32x4.add(a, rowA);
      b = f32x4.add(b, rowB);
      c = f32x4.add(c, rowC);
    }
    const sums = scratch + WEIGHTS + (tap << 4);
    v128.store(sums, f32x4.add(a, v128.load(sums)));
    v128.store(sums, f32x4.add(b, v128.load(sums, 16)), 16);
    v128.store(sums, f32x4.add(c, v128.load(sums, 32)), 32);
  }
}
