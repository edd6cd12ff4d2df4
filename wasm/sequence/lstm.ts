// An LSTM over whole sequences. Sequences are independent, so each group of them goes through every step on its own.
import { Opcode, SCRATCH_BYTES } from "../../src/backend/cpu/protocol";
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";
import { gemm, GEMM_SCRATCH_BYTES } from "../product/gemm";
import { DEPTH, multiplyPanels } from "../product/gemm_dense";
import { finishRow } from "../product/matmul";
import { Matrix, partOf } from "../product/matrix";
import { pack, packedAt } from "../product/packing";
import { scratch } from "../runtime/context";

/** The right operand of a product that is repeated at every step. It is packed once, if it fits the scratch. */
@unmanaged
export class Repeated {
  b: v128;
  n: usize;
  k: usize;

  static of(b: v128, k: usize, n: usize): Repeated {
    const self = changetype<Repeated>(scratch + GEMM_SCRATCH_BYTES);
    self.b = b;
    self.n = n;
    self.k = k;
    for (let done: usize = 0; self.fits && done < k; done += DEPTH) {
      pack(self.slice(done), partOf(b, done, 0), min(DEPTH, k - done), n);
    }
    return self;
  }

  get fits(): bool {
    return <u64> (this.n + 8) * this.k * 4 + GEMM_SCRATCH_BYTES + 64 <= <u64> SCRATCH_BYTES;
  }

  slice(done: usize): usize {
    return changetype<usize>(this) + 64 + (done * ((this.n + 7) & ~7) << 2);
  }

  /** C = start + A·B for `m` rows of A. */
  multiply(m: usize, a: v128, c: v128, start: v128): void {
    if (!this.fits) return gemm(m, this.n, this.k, a, this.b, c, start, -Infinity);
    for (let done: usize = 0; done < this.k; done += DEPTH, start = c) {
      const depth = min(DEPTH, this.k - done);
      multiplyPanels(m, this.n, depth, partOf(a, 0, done), packedAt(this.slice(done), depth), c, start, -Infinity);
    }
  }
}

/** Gates are [sequences, steps, 4 · size] in the order i, f, g, o; states are [sequences, steps, size]. */
@unmanaged
export class Lstm {
  /** The projected inputs going forward, and their gradient going backward. */
  projected: usize;
  weight: usize;
  /** The first states going forward. Going backward, these carry the states' gradients from step to step. */
  h: usize;
  c: usize;
  gates: usize;
  cells: usize;
  /** The outputs going forward, and their gradient going backward. */
  outputs: usize;
  /** Going backward: the first cell state. */
  firstCells: usize;
  steps: usize;
  size: usize;
  sequences: usize;
  /** A unit is this many sequences. */
  groupSize: usize;

  forward(first: usize, end: usize): void {
    for (let group = first; group < end; group++) this.forwardFrom(group * this.groupSize);
  }

  private forwardFrom(first: usize): void {
    const count = min(this.groupSize, this.sequences - first);
    const bytes = this.size << 2;
    const stride = this.steps * bytes;
    const weight = Repeated.of(Matrix.of(this.weight, 4, bytes), this.size, this.size * 4);
    let h = this.h + first * bytes;
    let c = this.c + first * bytes;
    let stateStride = bytes;
    for (let step: usize = 0; step < this.steps; step++) {
      const at = first * stride + step * bytes;
      const gates = Matrix.of(this.gates + at * 4, stride * 4);
      const projected = Matrix.of(this.projected + at * 4, stride * 4);
      weight.multiply(count, Matrix.of(h, stateStride), gates, projected);
      for (let i: usize = 0; i < count; i++) this.activate(at + i * stride, c + i * stateStride);
      h = this.outputs + at;
      c = this.cells + at;
      stateStride = stride;
    }
  }

  private activate(at: usize, previous: usize): void {
    const size = this.size;
    const bytes = size << 2;
    const gates = this.gates + at * 4;
    const cells = this.cells + at;
    const outputs = this.outputs + at;
    // A loop for each function: one for all would run out of registers.
    finishRow(gates, size * 2, 0, Opcode.sigmoid);
    finishRow(gates + bytes * 2, size, 0, Opcode.tanh);
    finishRow(gates + bytes * 3, size, 0, Opcode.sigmoid);
    for (let j: usize = 0; j < bytes; j += 16) {
      const gate = gates + j;
      const left = <i32> (size - (j >> 2));
      const c = Simd.madd(
        v128.load(gate + bytes),
        v128.load(previous + j),
        f32x4.mul(v128.load(gate), v128.load(gate + bytes * 2)),
      );
      Simd.storeFirst(cells + j, c, left);
      Simd.storeFirst(outputs + j, f32x4.mul(v128.load(gate + bytes * 3), Elementary.tanh(c)), left);
    }
  }

  backward(first: usize, end: usize): void {
    for (let group = first; group < end; group++) this.backwardFrom(group * this.groupSize);
  }

  private backwardFrom(first: usize): void {
    const count = min(this.groupSize, this.sequences - first);
    const bytes = this.size << 2;
    const stride = this.steps * bytes;
    const weight = Repeated.of(Matrix.of(this.weight, bytes), this.size * 4, this.size);
    for (let step = this.steps; step-- > 0;) {
      const at = first * stride + step * bytes;
      for (let i: usize = 0; i < count; i++) {
        const state = (first + i) * bytes;
        const here = at + i * stride;
        this.differentiate(
          here,
          step > 0 ? this.cells + here - bytes : this.firstCells + state,
          this.h + state,
          this.c + state,
        );
      }
      const dGates = Matrix.of(this.projected + at * 4, stride * 4);
      weight.multiply(count, dGates, Matrix.of(this.h + first * bytes, bytes), Matrix.none());
    }
  }

  private differentiate(at: usize, previous: usize, hCarried: usize, cCarried: usize): void {
    const size = this.size;
    const bytes = size << 2;
    const one = f32x4.splat(1);
    const zero = f32x4.splat(0);
    for (let j: usize = 0; j < bytes; j += 16) {
      const gate = this.gates + at * 4 + j;
      const to = this.projected + at * 4 + j;
      const left = <i32> (size - (j >> 2));
      const squashed = Elementary.tanh(v128.load(this.cells + at + j));
      const o = v128.load(gate + bytes * 3);
      const incoming = f32x4.add(v128.load(this.outputs + at + j), v128.load(hCarried + j));
      const carried = v128.load(cCarried + j);
      // Where no gradient comes in, none goes out, whatever the gates hold.
      const live = v128.or(f32x4.ne(incoming, zero), f32x4.ne(carried, zero));
      const dh = f32x4.mul(incoming, o);
      Simd.storeFirst(to + bytes * 3, v128.and(live, f32x4.mul(f32x4.mul(dh, squashed), f32x4.sub(one, o))), left);
      const dc = Simd.madd(dh, f32x4.sub(one, f32x4.mul(squashed, squashed)), carried);
      const i = v128.load(gate);
      const g = v128.load(gate + bytes * 2);
      const admitted = f32x4.mul(dc, i);
      Simd.storeFirst(to, v128.and(live, f32x4.mul(f32x4.mul(admitted, g), f32x4.sub(one, i))), left);
      Simd.storeFirst(to + bytes * 2, v128.and(live, f32x4.mul(admitted, f32x4.sub(one, f32x4.mul(g, g)))), left);
      const f = v128.load(gate + bytes);
      const kept = v128.and(live, f32x4.mul(dc, f));
      const forgotten = f32x4.mul(f32x4.mul(kept, v128.load(previous + j)), f32x4.sub(one, f));
      Simd.storeFirst(to + bytes, v128.and(live, forgotten), left);
      // A gradient that has faded over many steps would go on through the slow denormals.
      Simd.storeFirst(cCarried + j, Simd.flush(kept), left);
    }
  }
}
