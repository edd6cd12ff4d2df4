// Dot-product attention, a band of one head's queries at a time, so that its scores are made, normalised and used while
// in cache. A weight that dropout removes is kept with its sign flipped, as the gradient of softmax needs it.

import { Distribution, Opcode, SCRATCH_BYTES } from "../../src/backend/cpu/protocol";
import { executeFloat32 } from "../elementwise/floats";
import { drawEight } from "../elementwise/random";
import { fillFloats } from "../numerics/element";
import { Simd } from "../numerics/simd";
import { gemm, GEMM_SCRATCH_BYTES } from "../product/gemm";
import { Matrix, partOf } from "../product/matrix";
import { shiftAndScale, softmaxGradientRow, softmaxRow } from "../reduction/softmax";
import { Flag, scratch } from "../runtime/context";

/** Queries handled together: 16 of the register kernel's blocks. */
const BAND: usize = 96;
/** With no more queries than this, a key is used too few times to repay packing it. */
const FEW_QUERIES: usize = 4;
/** After what the products use, a thread's scratch has room for two bands of scores. */
const ROOM = (<usize> SCRATCH_BYTES - GEMM_SCRATCH_BYTES) / 128 * 64;

function multiply(m: usize, n: usize, k: usize, a: v128, b: v128, c: v128, accumulate: bool): void {
  gemm(m, n, k, a, b, c, accumulate ? c : Matrix.none(), -Infinity);
}

/** scores = q·kᵀ for a size that is a multiple of four, reading four keys at a time where they lie. */
function scoreInPlace(queries: usize, keys: usize, size: usize, q: v128, k: v128, scores: v128): void {
  for (let key: usize = 0; key < keys; key += 4) {
    const k0 = Matrix.row(k, key);
    const k1 = Matrix.row(k, min(key + 1, keys - 1));
    const k2 = Matrix.row(k, min(key + 2, keys - 1));
    const k3 = Matrix.row(k, min(key + 3, keys - 1));
    for (let query: usize = 0; query < queries; query++) {
      const features = Matrix.row(q, query);
      let a = f32x4.splat(0);
      let b = a;
      let c = a;
      let d = a;
      for (let at: usize = 0; at < size << 2; at += 16) {
        const x = v128.load(features + at);
        a = Simd.madd(x, v128.load(k0 + at), a);
        b = Simd.madd(x, v128.load(k1 + at), b);
        c = Simd.madd(x, v128.load(k2 + at), c);
        d = Simd.madd(x, v128.load(k3 + at), d);
      }
      const sums = addPairs(addPairs(a, b), addPairs(c, d));
      Simd.storeFirst(Matrix.row(scores, query) + (key << 2), sums, <i32> (keys - key));
    }
  }
}

/** The sums of neighbouring lanes: two of `a`, and then two of `b`. */
export function addPairs(a: v128, b: v128): v128 {
  return f32x4.add(v128.shuffle<f32>(a, b, 0, 2, 4, 6), v128.shuffle<f32>(a, b, 1, 3, 5, 7));
}

/** row = scale·row + bias, where a bias of −∞ hides even a NaN. Returns whether any key is left to see. */
export function addBias(row: usize, bias: usize, count: usize, scale: f32): bool {
  const hidden = f32x4.splat(-Infinity);
  let sees = i32x4.splat(0);
  for (let left = <i32> count; left > 0; left -= 4, row += 16, bias += 16) {
    const offset = v128.load(bias);
    const score = Simd.select(f32x4.eq(offset, hidden), hidden, Simd.madd(v128.load(row), f32x4.splat(scale), offset));
    sees = v128.or(sees, v128.and(f32x4.ne(score, hidden), Simd.firstLanes(left)));
    Simd.storeFirst(row, score, left);
  }
  return v128.any_true(sees);
}

/** to = scale·from, but 0 wherever the weight is marked as dropped. */
function applyDropout(to: usize, from: usize, weights: usize, count: usize, scale: f32): void {
  for (let at: usize = 0; at < count << 2; at += 16) {
    const kept = v128.andnot(
      f32x4.mul(v128.load(from + at), f32x4.splat(scale)),
      i32x4.shr_s(v128.load(weights + at), 31),
    );
    Simd.storeFirst(to + at, kept, <i32> (count - (at >> 2)));
  }
}

/**
 * q, k, v and the output are [batch, length, heads · size], where k and v have `group` times fewer heads. A unit is one
 * head of one sequence: of the queries going forward, and of the keys going backward.
 */
@unmanaged
export class Attention {
  q: usize;
  k: usize;
  v: usize;
  kBatchStride: usize;
  kRowStride: usize;
  vBatchStride: usize;
  vRowStride: usize;
  /** [batch, heads, queries, keys], or 0 if they are not stored. */
  weights: usize;
  /** The output going forward, and its gradient going backward. */
  output: usize;
  dq: usize;
  dk: usize;
  dv: usize;
  /** In the shape of the weights, or 0 if it is not wanted. */
  dBias: usize;
  /** 0 for none. Its keys are contiguous. */
  bias: usize;
  biasBatchStride: usize;
  biasHeadStride: usize;
  biasQueryStride: usize;
  causal: Flag;
  /** The probability of dropout, and the draw that decides it. */
  dropout: f32;
  keyLow: u32;
  keyHigh: u32;
  draw: u32;
  heads: usize;
  group: usize;
  queries: usize;
  keys: usize;
  keySize: usize;
  valueSize: usize;

  get scale(): f32 {
    return <f32> 1 / sqrt(<f32> this.keySize);
  }

  /** One of the two in the scratch. A row has room for a draw to overrun, and is an odd number of cache lines. */
  private spareBand(index: usize): v128 {
    return Matrix.of(scratch + GEMM_SCRATCH_BYTES + index * ROOM, (this.keys + 31 >> 4 | 1) << 6);
  }

  get bandRows(): usize {
    return min(BAND, ROOM / Matrix.down(this.spareBand(0)));
  }

  private bandOf(matrices: usize, unit: usize, row: usize): v128 {
    const rowBytes = this.keys << 2;
    return matrices ? Matrix.of(matrices + (unit * this.queries + row) * rowBytes, rowBytes) : this.spareBand(0);
  }

  /** A head's part of q, the output or their gradients. */
  private head(address: usize, unit: usize, size: usize): v128 {
    const stride = this.heads * size << 2;
    return Matrix.of(address + unit / this.heads * this.queries * stride + (unit % this.heads * size << 2), stride);
  }

  /** The part of k, v or their gradients that a head shares with its group. */
  private shared(address: usize, unit: usize, size: usize, batchStride: usize, rowStride: usize): v128 {
    const head = unit % this.heads / this.group;
    return Matrix.of(address + unit / this.heads * batchStride + (head * size << 2), rowStride);
  }

  private keysOf(unit: usize): v128 {
    return this.shared(this.k, unit, this.keySize, this.kBatchStride, this.kRowStride);
  }

  private valuesOf(unit: usize): v128 {
    return this.shared(this.v, unit, this.valueSize, this.vBatchStride, this.vRowStride);
  }

  private sharedGradient(address: usize, unit: usize, size: usize): v128 {
    const stride = this.heads / this.group * size << 2;
    return this.shared(address, unit, size, this.keys * stride, stride);
  }

  /** How many keys a query may see. Fewer queries than keys are the last ones. */
  private visibleTo(query: usize): usize {
    return this.causal ? min(this.keys, max(this.keys, this.queries) - this.queries + query + 1) : this.keys;
  }

  /** Writes a band's weights, for as many keys as its last query sees. */
  private weigh(weights: v128, unit: usize, row: usize, rows: usize): void {
    const seen = this.visibleTo(row + rows - 1);
    const q = partOf(this.head(this.q, unit, this.keySize), row, 0);
    const bias = this.bias + unit / this.heads * this.biasBatchStride + unit % this.heads * this.biasHeadStride;
    const k = this.keysOf(unit);
    if (rows <= FEW_QUERIES && this.keySize % 4 == 0) scoreInPlace(rows, seen, this.keySize, q, k, weights);
    else multiply(rows, seen, this.keySize, q, Matrix.transposed(k), weights, false);
    for (let query = row; query < row + rows; query++) {
      const at = Matrix.row(weights, query - row);
      let visible = this.visibleTo(query);
      if (!this.bias) softmaxRow(at, at, visible, this.scale);
      else if (addBias(at, bias + query * this.biasQueryStride, visible, this.scale)) softmaxRow(at, at, visible, 1);
      else visible = 0;
      if (visible < seen) fillFloats(at + (visible << 2), seen - visible, 0);
      if (this.dropout) this.markDropped(at, visible, (unit * this.queries + query) * this.keys);
    }
  }

  /** Uses the numbers from `index` that a draw for all of the weights would give. */
  private markDropped(row: usize, count: usize, index: usize): void {
    const chances = Matrix.address(this.spareBand(1));
    const odd = index & 1;
    for (let i: usize = 0; i < count + odd; i += 8) {
      drawEight(chances + (i << 2), index - odd + i, Distribution.uniform, this.keyLow, this.keyHigh, this.draw);
    }
    const probability = f32x4.splat(this.dropout);
    for (let i: usize = 0; i < count; i += 4) {
      const dropped = f32x4.lt(v128.load(chances + (i + odd << 2)), probability);
      Simd.storeFirst(
        row + (i << 2),
        Simd.withSignOf(f32x4.abs(v128.load(row + (i << 2))), dropped),
        <i32> (count - i),
      );
    }
  }

  /** `from` after dropout. That is `from` itself if there is none, and otherwise `to`. */
  private dropped(to: v128, from: v128, weights: v128, rows: usize, seen: usize): v128 {
    if (!this.dropout) return from;
    for (let i: usize = 0; i < rows; i++) {
      applyDropout(Matrix.row(to, i), Matrix.row(from, i), Matrix.row(weights, i), seen, 1 / (1 - this.dropout));
    }
    return to;
  }

  forward(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      const v = this.valuesOf(unit);
      const output = this.head(this.output, unit, this.valueSize);
      for (let row: usize = 0; row < this.queries; row += this.bandRows) {
        const rows = min(this.bandRows, this.queries - row);
        const seen = this.visibleTo(row + rows - 1);
        const weights = this.bandOf(this.weights, unit, row);
        this.weigh(weights, unit, row, rows);
        const kept = this.dropped(this.spareBand(0), weights, weights, rows, seen);
        multiply(rows, this.valueSize, seen, kept, v, partOf(output, row, 0), false);
      }
    }
  }

  /** Writes all of the weights, as the caller sees them. */
  reveal(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      for (let row: usize = 0; row < this.queries; row += BAND) {
        const rows = min(BAND, this.queries - row);
        const seen = this.visibleTo(row + rows - 1);
        const weights = this.bandOf(this.weights, unit, row);
        this.weigh(weights, unit, row, rows);
        this.dropped(weights, weights, weights, rows, seen);
        for (let i: usize = 0; i < rows; i++) fillFloats(Matrix.row(weights, i) + (seen << 2), this.keys - seen, 0);
      }
    }
  }

  /** The last band of a group's first head goes first, as it sees every key and so writes all of dk and dv. */
  backward(first: usize, end: usize): void {
    const band = this.bandRows;
    for (let unit = first * this.group; unit < end * this.group; unit++) {
      for (let left = (this.queries + band - 1) / band; left-- > 0;) {
        this.pullBand(unit, left * band, min(band, this.queries - left * band));
      }
    }
  }

  private pullBand(unit: usize, row: usize, rows: usize): void {
    const keySize = this.keySize;
    const valueSize = this.valueSize;
    const seen = this.visibleTo(row + rows - 1);
    const adds = row + rows < this.queries || unit % this.group > 0;
    const dy = partOf(this.head(this.output, unit, valueSize), row, 0);
    const weights = this.bandOf(this.weights, unit, row);
    const scores = this.spareBand(1);
    if (!this.weights) this.weigh(weights, unit, row, rows);
    const kept = this.dropped(scores, weights, weights, rows, seen);
    multiply(seen, valueSize, rows, Matrix.transposed(kept), dy, this.sharedGradient(this.dv, unit, valueSize), adds);
    multiply(rows, seen, valueSize, dy, Matrix.transposed(this.valuesOf(unit)), scores, false);
    this.dropped(scores, scores, weights, rows, seen);
    for (let i: usize = 0; i < rows; i++) {
      this.pullSoftmax(Matrix.row(scores, i), Matrix.row(weights, i), seen, unit, row + i);
    }
    const dq = partOf(this.head(this.dq, unit, keySize), row, 0);
    const q = partOf(this.head(this.q, unit, keySize), row, 0);
    multiply(rows, keySize, seen, scores, this.keysOf(unit), dq, false);
    multiply(seen, keySize, rows, Matrix.transposed(scores), q, this.sharedGradient(this.dk, unit, keySize), adds);
  }

  /** Turns the gradient of a query's weights into that of its products with the keys. */
  private pullSoftmax(gradient: usize, weights: usize, seen: usize, unit: usize, query: usize): void {
    const unmarked = this.dropout ? Matrix.address(this.spareBand(0)) : weights;
    if (this.dropout) executeFloat32(Opcode.abs, unmarked, weights, 0, 0, 0, 0, seen);
    softmaxGradientRow(gradient, unmarked, gradient, seen, this.scale);
    if (!this.dBias) return;
    const dBias = Matrix.address(this.bandOf(this.dBias, unit, query));
    shiftAndScale(dBias, gradient, seen, 0, 1 / this.scale);
    fillFloats(dBias + (seen << 2), this.keys - seen, 0);
  }
}
