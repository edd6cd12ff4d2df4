// Dot-product attention, a head at a time, so that its scores are made, normalised and used while in cache.
import { SCRATCH_BYTES } from "../../src/backend/cpu/protocol";
import { fillFloats } from "../numerics/element";
import { gemm, GEMM_SCRATCH_BYTES } from "../product/gemm";
import { Matrix, partOf } from "../product/matrix";
import { softmaxGradientRow, softmaxRow } from "../reduction/softmax";
import { Flag, scratch } from "../runtime/context";

/** Queries handled together: 16 of the register kernel's blocks. */
const BAND: usize = 96;

function multiply(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, accumulate: bool): void {
  gemm(m, n, k, a, b, c, accumulate ? c : Matrix.none(), -Infinity);
}

/** q, k, v and the output are [batch, length, heads · size]; the weights are [batch, heads, queries, keys]. */
@unmanaged
export class Attention {
  q: usize;
  k: usize;
  v: usize;
  weights: usize;
  /** The output going forward, and its gradient going backward. */
  output: usize;
  dq: usize;
  dk: usize;
  dv: usize;
  causal: Flag;
  heads: usize;
  queries: usize;
  keys: usize;
  keySize: usize;
  valueSize: usize;

  get scale(): f32 {
    return <f32> 1 / sqrt(<f32> this.keySize);
  }

  /** One head of one sequence, from [batch, length, heads · size]. */
  private head(address: usize, unit: usize, length: usize, size: usize): v128 {
    const stride = this.heads * size << 2;
    return Matrix.of(address + unit / this.heads * length * stride + (unit % this.heads * size << 2), stride);
  }

  forward(first: usize, end: usize): void {
    const queries = this.queries;
    const keys = this.keys;
    const keySize = this.keySize;
    const valueSize = this.valueSize;
    const rowBytes = keys << 2;
    const scale = this.scale;
    // The keys before the first query's own position.
    const past = this.causal ? max(keys, queries) - queries : keys;
    for (let unit = first; unit < end; unit++) {
      const q = this.head(this.q, unit, queries, keySize);
      const k = this.head(this.k, unit, keys, keySize);
      const v = this.head(this.v, unit, keys, valueSize);
      const output = this.head(this.output, unit, queries, valueSize);
      for (let row: usize = 0; row < queries; row += BAND) {
        const rows = min(BAND, queries - row);
        const seen = min(keys, past + row + rows);
        const weights = Matrix.of(this.weights + (unit * queries + row) * rowBytes, rowBytes);
        multiply(rows, seen, keySize, partOf(q, row, 0), Matrix.transposed(k), weights, false);
        let at = Matrix.address(weights);
        for (let i: usize = 0; i < rows; i++, at += rowBytes) {
          const visible = min(keys, past + row + i + 1);
          softmaxRow(at, at, visible, scale);
          if (visible < keys) fillFloats(at + (visible << 2), keys - visible, 0);
        }
        multiply(rows, valueSize, seen, weights, v, partOf(output, row, 0), false);
      }
    }
  }

  /** The launcher has made sure that a row of scores fits the scratch. */
  backward(first: usize, end: usize): void {
    const queries = this.queries;
    const keys = this.keys;
    const keySize = this.keySize;
    const valueSize = this.valueSize;
    const rowBytes = keys << 2;
    const scale = this.scale;
    const scores = Matrix.of(scratch + GEMM_SCRATCH_BYTES, rowBytes);
    const band = min(BAND, (<usize> SCRATCH_BYTES - GEMM_SCRATCH_BYTES) / rowBytes);
    for (let unit = first; unit < end; unit++) {
      const q = this.head(this.q, unit, queries, keySize);
      const dq = this.head(this.dq, unit, queries, keySize);
      const k = this.head(this.k, unit, keys, keySize);
      const dk = this.head(this.dk, unit, keys, keySize);
      const v = this.head(this.v, unit, keys, valueSize);
      const dv = this.head(this.dv, unit, keys, valueSize);
      for (let row: usize = 0; row < queries; row += band) {
        const rows = min(band, queries - row);
        const dy = partOf(this.head(this.output, unit, queries, valueSize), row, 0);
        const weights = Matrix.of(this.weights + (unit * queries + row) * rowBytes, rowBytes);
        multiply(keys, valueSize, rows, Matrix.transposed(weights), dy, dv, row > 0);
        multiply(rows, keys, valueSize, dy, Matrix.transposed(v), scores, false);
        for (let at: usize = 0; at < rows * rowBytes; at += rowBytes) {
          const score = Matrix.address(scores) + at;
          softmaxGradientRow(score, Matrix.address(weights) + at, score, keys, scale);
        }
        multiply(rows, keySize, keys, scores, k, partOf(dq, row, 0), false);
        multiply(keys, keySize, rows, Matrix.transposed(scores), partOf(q, row, 0), dk, row > 0);
      }
    }
  }
}
