// The narrow blocks at which the recursive factorisations and solves end. A unit is one matrix of a batch.
import { scratch } from "../runtime/context";

/** y −= factor · x, over so many `bytes`. */
function subtractMultiple<T>(y: usize, x: usize, factor: T, bytes: usize): void {
  const factors = v128.splat<T>(factor);
  const end = y + bytes;
  for (; y + 16 <= end; y += 16, x += 16) v128.store(y, v128.sub<T>(v128.load(y), v128.mul<T>(factors, v128.load(x))));
  for (; y < end; y += sizeof<T>(), x += sizeof<T>()) store<T>(y, load<T>(y) - factor * load<T>(x));
}

function divide<T>(y: usize, divisor: T, bytes: usize): void {
  const end = y + bytes;
  for (; y + 16 <= end; y += 16) v128.store(y, v128.div<T>(v128.load(y), v128.splat<T>(divisor)));
  for (; y < end; y += sizeof<T>()) store<T>(y, load<T>(y) / divisor);
}

function swap<T>(a: usize, b: usize): void {
  const held = load<T>(a);
  store<T>(a, load<T>(b));
  store<T>(b, held);
}

/** Solves by forward substitution, in place of B. Strides are in bytes, and negative for an upper triangle. */
@unmanaged
export class Substitution {
  width: usize;
  size: usize;
  triangle: usize;
  triangleBatch: usize;
  down: usize;
  across: usize;
  /** Not 0 if the diagonal is taken to be ones. */
  unit: i32;
  b: usize;
  bBatch: usize;
  bDown: usize;
  rowBytes: usize;

  run(first: usize, end: usize): void {
    for (; first < end; first++) {
      const triangle = this.triangle + first * this.triangleBatch;
      const b = this.b + first * this.bBatch;
      if (this.width == 4) this.solve<f32>(triangle, b);
      else this.solve<f64>(triangle, b);
    }
  }

  solve<T>(triangle: usize, b: usize): void {
    for (let i: usize = 0; i < this.size; i++) {
      const row = b + i * this.bDown;
      let factor = triangle + i * this.down;
      for (let j: usize = 0; j < i; j++, factor += this.across) {
        subtractMultiple<T>(row, b + j * this.bDown, load<T>(factor), this.rowBytes);
      }
      if (!this.unit) divide<T>(row, load<T>(factor), this.rowBytes);
    }
  }
}

/** Steps `start` to `stop` of factorising dense n × n matrices in place. The earlier steps have been subtracted. */
@unmanaged
export class Elimination {
  width: usize;
  n: usize;
  start: usize;
  stop: usize;
  a: usize;
  /** For LU, which row of the original each row is, as int32. For Cholesky, 0. */
  order: usize;

  run(first: usize, end: usize): void {
    for (; first < end; first++) {
      const a = this.a + first * this.n * this.n * this.width;
      const order = this.order + (first * this.n << 2);
      if (!this.order) this.width == 4 ? this.cholesky<f32>(a) : this.cholesky<f64>(a);
      else if (this.width == 4) this.lu<f32>(a, order, f32.EPSILON);
      else this.lu<f64>(a, order, f64.EPSILON);
    }
  }

  /** Rows of U, where A = UᵀU. A pivot that is not positive leaves NaN on the diagonal. */
  cholesky<T>(a: usize): void {
    const down = this.n * sizeof<T>();
    for (let i = this.start; i < this.stop; i++) {
      const before = i * sizeof<T>();
      const diagonal = a + i * down + before;
      for (let above = a + this.start * down + before; above < diagonal; above += down) {
        subtractMultiple<T>(diagonal, above, load<T>(above), down - before);
      }
      divide<T>(diagonal, sqrt<T>(load<T>(diagonal)), down - before);
      memory.fill(diagonal - before, 0, before);
    }
  }

  /** Columns of L and U. Each is worked on in the scratch, where it is contiguous. */
  lu<T>(a: usize, order: usize, epsilon: T): void {
    const width = sizeof<T>();
    const down = this.n * width;
    const start = this.start;
    for (let j = start; j < this.stop; j++) {
      const column = scratch + (j - start) * down;
      for (let i: usize = 0; i < this.n; i++) store<T>(column + i * width, load<T>(a + i * down + j * width));
      for (let k = start; k < j; k++) {
        const below = (k + 1) * width;
        const earlier = scratch + (k - start) * down;
        subtractMultiple<T>(column + below, earlier + below, load<T>(column + k * width), down - below);
      }

      let pivot = j;
      let largest: T = 0;
      for (let i = j; i < this.n; i++) {
        const size = abs<T>(load<T>(column + i * width));
        if (size > largest) {
          largest = size;
          pivot = i;
        }
      }
      swap<i32>(order + (j << 2), order + (pivot << 2));
      for (let at = scratch; at <= column; at += down) swap<T>(at + j * width, at + pivot * width);
      const row = a + j * down;
      const other = a + pivot * down;
      let at: usize = 0;
      for (; at + 16 <= down; at += 16) swap<v128>(row + at, other + at);
      for (; at < down; at += width) swap<T>(row + at, other + at);

      const diagonal = column + j * width;
      divide<T>(diagonal + width, load<T>(diagonal), down - (j + 1) * width);
      // A pivot within rounding of the terms that were subtracted from it is noise, and counts as 0.
      let subtracted: T = 0;
      for (let k: usize = 0; k < j; k++) subtracted += abs<T>(load<T>(row + k * width) * load<T>(column + k * width));
      if (largest <= epsilon * subtracted) store<T>(diagonal, 0);
      for (let i = start; i < this.n; i++) store<T>(a + i * down + j * width, load<T>(column + i * width));
    }
  }
}
