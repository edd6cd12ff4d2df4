// Dot-product attention, a head at a time, so that its scores are made, normalised and used while in cache.
import { SCRATCH_BYTES } from "../src/backend/cpu/protocol";
import { fillFloats } from "./element";
import { gemm, GEMM_SCRATCH_BYTES } from "./gemm";
import { softmaxGradientRow, softmaxRow } from "./softmax";
import { scratch } from "./thread";

/** Queries handled together: 16 of the register kernel's blocks. */
const BAND: usize = 96;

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
  causal: i32;
  heads: usize;
  queries: usize;
  keys: usize;
  keySize: usize;
  valueSize: usize;
  units: usize;
  unitsPerTile: usize;

  get scale(): f32 {
    return <f32> 1 / sqrt(<f32> this.keySize);
  }

  /** Where a row of one head of one sequence starts, in bytes. */
  private offsetOf(unit: usize, length: usize, row: usize, size: usize): usize {
    return ((unit / this.heads * length + row) * this.heads + unit % this.heads) * size << 2;
  }

  forward(tile: i32): void {
    const first = <usize> tile * this.unitsPerTile, end = min(this.units, first + this.unitsPerTile);
    const keys = this.keys, keySize = this.keySize, valueSize = this.valueSize, rowBytes = keys << 2;
    const keyStride = this.heads * keySize << 2, valueStride = this.heads * valueSize << 2;
    for (let unit = first; unit < end; unit++) {
      const k = this.k + this.offsetOf(unit, keys, 0, keySize), v = this.v + this.offsetOf(unit, keys, 0, valueSize);
      for (let row: usize = 0; row < this.queries; row += BAND) {
        const rows = min(BAND, this.queries - row), seen = this.causal ? min(keys, row + rows) : keys;
        const q = this.q + this.offsetOf(unit, this.queries, row, keySize),
          weights = this.weights + (unit * this.queries + row) * rowBytes;
        gemm(rows, seen, keySize, q, keyStride, 4, k, keyStride, 4, weights, rowBytes, 0, 0, -Infinity);
        for (let i: usize = 0, at = weights; i < rows; i++, at += rowBytes) {
          const visible = this.causal ? min(keys, row + i + 1) : keys;
          softmaxRow(at, at, visible, this.scale);
          if (visible < keys) fillFloats(at + (visible << 2), keys - visible, 0);
        }
        const output = this.output + this.offsetOf(unit, this.queries, row, valueSize);
        gemm(rows, valueSize, seen, weights, rowBytes, 4, v, 4, valueStride, output, valueStride, 0, 0, -Infinity);
      }
    }
  }

  /** The launcher has made sure that a row of scores fits the scratch. */
  backward(tile: i32): void {
    const first = <usize> tile * this.unitsPerTile, end = min(this.units, first + this.unitsPerTile);
    const keys = this.keys, keySize = this.keySize, valueSize = this.valueSize, rowBytes = keys << 2;
    const keyStride = this.heads * keySize << 2, valueStride = this.heads * valueSize << 2;
    const scores = scratch + GEMM_SCRATCH_BYTES,
      band = min(BAND, (<usize> SCRATCH_BYTES - GEMM_SCRATCH_BYTES) / rowBytes);
    for (let unit = first; unit < end; unit++) {
      const key = this.offsetOf(unit, keys, 0, keySize), value = this.offsetOf(unit, keys, 0, valueSize);
      const dk = this.dk + key, dv = this.dv + value;
      for (let row: usize = 0; row < this.queries; row += band) {
        const rows = min(band, this.queries - row), query = this.offsetOf(unit, this.queries, row, keySize);
        const weights = this.weights + (unit * this.queries + row) * rowBytes,
          dy = this.output + this.offsetOf(unit, this.queries, row, valueSize);
        gemm(
          keys,
          valueSize,
          rows,
          weights,
          4,
          rowBytes,
          dy,
          4,
          valueStride,
          dv,
          valueStride,
          row ? dv : 0,
          row ? valueStride : 0,
          -Infinity,
        );
        gemm(
          rows,
          keys,
          valueSize,
          dy,
          valueStride,
          4,
          this.v + value,
          valueStride,
          4,
          scores,
          rowBytes,
          0,
          0,
          -Infinity,
        );
        for (let at: usize = 0; at < rows * rowBytes; at += rowBytes) {
          softmaxGradientRow(scores + at, weights + at, scores + at, keys, this.scale);
        }
        gemm(
          rows,
          keySize,
          keys,
          scores,
          rowBytes,
          4,
          this.k + key,
          4,
          keyStride,
          this.dq + query,
          keyStride,
          0,
          0,
          -Infinity,
        );
        gemm(
          keys,
          keySize,
          rows,
          scores,
          4,
          rowBytes,
          this.q + query,
          4,
          keyStride,
          dk,
          keyStride,
          row ? dk : 0,
          row ? keyStride : 0,
          -Infinity,
        );
      }
    }
  }
}
