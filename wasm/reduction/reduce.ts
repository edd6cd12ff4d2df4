// Reductions and running sums along the middle axis of a dense [outer, length, inner] block.
import { Fault, Reducer, Type } from "../../src/backend/cpu/protocol";
import { fillFloats, loadElement, storeElement, widthOf } from "../numerics/element";
import { maxRow, meanRow, sumRow } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { raise, scratch } from "../runtime/context";

/** Rows summed in single precision before their total moves to double. */
const RUN: usize = 32;
/** Columns summed together: their double-precision totals stay in L1. */
const STRIP: usize = 512;

function sumStrip(to: usize, from: usize, columns: usize, length: usize, stride: usize, divisor: f64): void {
  const totals = scratch;
  const zero = f32x4.splat(0);
  const divisors = f64x2.splat(divisor);
  const brief = length <= RUN && divisor == 1;
  // A mean is summed in double precision throughout, as in `meanRow`.
  const run = divisor == 1 ? RUN : 1;
  if (!brief) fillFloats(totals, 2 * columns + 32, 0);
  for (let row: usize = 0; row < max<usize>(1, length); row += run) {
    for (let column: usize = 0; column < columns; column += 16) {
      let x = zero;
      let y = zero;
      let z = zero;
      let w = zero;
      let at = from + row * stride + (column << 2);
      for (let left = min(run, length - row); left > 0; left--, at += stride) {
        x = f32x4.add(x, v128.load(at));
        y = f32x4.add(y, v128.load(at, 16));
        z = f32x4.add(z, v128.load(at, 32));
        w = f32x4.add(w, v128.load(at, 48));
      }
      const sums = brief ? to + (column << 2) : totals + (column << 3);
      const left = <i32> (columns - column);
      if (brief) {
        Simd.storeFirst(sums, x, left);
        Simd.storeFirst(sums + 16, y, left - 4);
        Simd.storeFirst(sums + 32, z, left - 8);
        Simd.storeFirst(sums + 48, w, left - 12);
      } else {
        addToDoubles(sums, x);
        addToDoubles(sums + 32, y);
        addToDoubles(sums + 64, z);
        addToDoubles(sums + 96, w);
      }
    }
  }
  for (let column: usize = 0; !brief && column < columns; column += 2) {
    const pair = f32x4.demote_f64x2_zero(f64x2.div(v128.load(totals + (column << 3)), divisors));
    Simd.storeFirst(to + (column << 2), pair, min(2, <i32> (columns - column)));
  }
}

export function sumColumns(to: usize, from: usize, columns: usize, length: usize, stride: usize, divisor: f64): void {
  for (let done: usize = 0; done < columns; done += STRIP) {
    sumStrip(to + (done << 2), from + (done << 2), min(STRIP, columns - done), length, stride, divisor);
  }
}

function addToDoubles(totals: usize, x: v128): void {
  v128.store(totals, f64x2.add(v128.load(totals), f64x2.promote_low_f32x4(x)));
  v128.store(totals, f64x2.add(v128.load(totals, 16), f64x2.promote_low_f32x4(v128.shuffle<f64>(x, x, 1, 1))), 16);
}

function maxColumns(to: usize, from: usize, columns: usize, length: usize, stride: usize, sign: f32): void {
  const signs = f32x4.splat(sign);
  for (let column: usize = 0; column < columns; column += 4) {
    let best = f32x4.splat(-Infinity);
    let at = from + (column << 2);
    for (let row: usize = 0; row < length; row++, at += stride) best = f32x4.max(best, f32x4.mul(v128.load(at), signs));
    Simd.storeFirst(to + (column << 2), f32x4.mul(best, signs), <i32> (columns - column));
  }
}

/** Where `value` first occurs, or NaN does. */
function positionIn(row: usize, count: usize, value: f32): usize {
  const values = f32x4.splat(value);
  for (let i: usize = 0; i < count; i += 4) {
    const x = v128.load(row + (i << 2));
    const matches = i32x4.bitmask(v128.or(f32x4.eq(x, values), f32x4.ne(x, x)));
    if (matches) return i + ctz(matches);
  }
  return 0;
}

/** A unit is one of the outer × inner lines that run along the axis. */
@unmanaged
export class Reduction {
  reducer: Reducer;
  from: usize;
  fromType: Type;
  to: usize;
  toType: Type;
  length: usize;
  inner: usize;

  get divisor(): f64 {
    return this.reducer == Reducer.mean ? <f64> this.length : 1;
  }

  /** The index of a line's first element. */
  startOf(line: usize): usize {
    return line / this.inner * this.length * this.inner + line % this.inner;
  }

  reduce(first: usize, end: usize): void {
    const summing = this.reducer <= Reducer.mean;
    const length = this.length;
    const inner = this.inner;
    const sign: f32 = this.reducer == Reducer.min || this.reducer == Reducer.argmin ? -1 : 1;
    const locating = this.reducer >= Reducer.argmax;
    if (this.fromType != Type.float32 || (locating && inner > 1)) {
      for (let line = first; line < end; line++) {
        if (summing) this.sumLine(line, false);
        else this.searchLine(line, sign);
      }
    } else if (inner == 1) {
      for (let line = first; line < end; line++) {
        const row = this.from + (line * length << 2);
        const to = this.to + (line << 2);
        if (locating) this.write(line, <f64> positionIn(row, length, sign * maxRow(row, length, sign)));
        else if (!summing) store<f32>(to, sign * maxRow(row, length, sign));
        else store<f32>(to, <f32> (this.reducer == Reducer.mean ? meanRow(row, length) : sumRow(row, length)));
      }
    } else {
      for (let line = first; line < end;) {
        const columns = min(end - line, inner - line % inner);
        const to = this.to + (line << 2);
        const from = this.from + (this.startOf(line) << 2);
        if (summing) sumColumns(to, from, columns, length, inner << 2, this.divisor);
        else maxColumns(to, from, columns, length, inner << 2, sign);
        line += columns;
      }
    }
  }

  cumsum(first: usize, end: usize): void {
    for (let line = first; line < end; line++) {
      if (this.fromType == Type.float32) this.runFloats(line);
      else this.sumLine(line, true);
    }
  }

  private runFloats(line: usize): void {
    const step = this.inner << 2;
    let from = this.from + (this.startOf(line) << 2);
    let to = this.to + (this.startOf(line) << 2);
    let sum: f64 = 0;
    for (let left = this.length; left > 0; left--, from += step, to += step) {
      store<f32>(to, <f32> (sum += load<f32>(from)));
    }
  }

  /** Neumaier's compensated sum, so that float64 too stays accurate on long lines. */
  sumLine(line: usize, running: bool): void {
    const width = widthOf(this.fromType);
    let sum: f64 = 0;
    let lost: f64 = 0;
    let index = this.startOf(line);
    for (let i: usize = 0; i < this.length; i++, index += this.inner) {
      const x = loadElement(this.fromType, this.from + index * width);
      const next = sum + x;
      if (isFinite(next)) lost += abs(sum) >= abs(x) ? sum - next + x : x - next + sum;
      sum = next;
      if (running) this.write(index, sum + lost);
    }
    if (!running) this.write(line, (sum + lost) / this.divisor);
  }

  /** The first extreme wins, and NaN beats everything. */
  searchLine(line: usize, sign: f64): void {
    const width = widthOf(this.fromType);
    let best: f64 = -Infinity;
    let position: usize = 0;
    let at = this.from + this.startOf(line) * width;
    for (let i: usize = 0; i < this.length && !isNaN(best); i++, at += this.inner * width) {
      const x = sign * loadElement(this.fromType, at);
      if (x <= best) continue;
      best = x;
      position = i;
    }
    this.write(line, this.reducer >= Reducer.argmax ? <f64> position : sign * best);
  }

  write(index: usize, value: f64): void {
    if (this.toType == Type.int32 && (value > i32.MAX_VALUE || value < i32.MIN_VALUE)) raise(Fault.overflow);
    storeElement(this.toType, this.to + index * widthOf(this.toType), value);
  }
}
