// Attention of one query to a long past, as in decoding. The keys are cut into spans of a fixed length, which threads share
// however few heads there are, and each reads its rows of the cache once. A second kernel then merges the spans.
import { SPAN_KEYS } from "../../src/backend/cpu/protocol";
import { fillFloats } from "../numerics/element";
import { Elementary } from "../numerics/elementary";
import { maxRow } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { exponentiate, shiftAndScale } from "../reduction/softmax";
import { scratch } from "../runtime/context";
import { addBias, addPairs } from "./attention";

/** The heads of a group use each key and value this many at a time, which the registers have room for. */
const TOGETHER: usize = 3;
/** The bytes of one head's scores, in the scratch. */
const SCORES = <usize> SPAN_KEYS << 2;

/**
 * Brings rows into the cache by reading a word of each line, in four streams. Memory delivers those faster than it does
 * between the products' arithmetic, by a quarter or more of the whole kernel's time.
 */
function prefetch(rows: usize, count: usize, stride: usize, bytes: usize): void {
  const quarter = (count >> 2) * stride;
  let words = 0;
  for (let row = rows; row < rows + quarter; row += stride) {
    for (let at = row; at < row + bytes; at += 64) {
      words |= load<i32>(at) | load<i32>(at + quarter) | load<i32>(at + 2 * quarter) | load<i32>(at + 3 * quarter);
    }
  }
  // Loads that nothing uses would be optimised away.
  store<i32>(scratch, words);
}

/** `heads` is a constant from 1 to `TOGETHER`, so that each use compiles to a loop of its own. */
class Tile {
  /** The products of consecutive heads of `q` with two keys. */
  @inline
  static score(heads: usize, scores: usize, q: usize, key: usize, nextKey: usize, bytes: usize): void {
    let a0 = f32x4.splat(0);
    let a1 = a0;
    let b0 = a0;
    let b1 = a0;
    let c0 = a0;
    let c1 = a0;
    for (let at: usize = 0; at < bytes; at += 16) {
      const k0 = v128.load(key + at);
      const k1 = v128.load(nextKey + at);
      const a = v128.load(q + at);
      a0 = Simd.madd(a, k0, a0);
      a1 = Simd.madd(a, k1, a1);
      if (heads < 2) continue;
      const b = v128.load(q + bytes + at);
      b0 = Simd.madd(b, k0, b0);
      b1 = Simd.madd(b, k1, b1);
      if (heads < 3) continue;
      const c = v128.load(q + 2 * bytes + at);
      c0 = Simd.madd(c, k0, c0);
      c1 = Simd.madd(c, k1, c1);
    }
    const sums = addPairs(addPairs(a0, a1), addPairs(b0, b1));
    v128.store64_lane(scores, sums, 0);
    if (heads > 1) v128.store64_lane(scores + SCORES, sums, 1);
    if (heads < 3) return;
    const halves = addPairs(c0, c1);
    v128.store64_lane(scores + 2 * SCORES, addPairs(halves, halves), 0);
  }

  /** Eight features of the weighted sums of `keys` values, for consecutive heads whose results are `bytes` apart. */
  @inline
  static mix(heads: usize, to: usize, bytes: usize, weights: usize, values: usize, stride: usize, keys: usize): void {
    let a0 = f32x4.splat(0);
    let a1 = a0;
    let b0 = a0;
    let b1 = a0;
    let c0 = a0;
    let c1 = a0;
    for (const end = weights + (keys << 2); weights < end; weights += 4, values += stride) {
      const v1 = v128.load(values, 16);
      const v0 = v128.load(values);
      const a = v128.load32_splat(weights);
      a0 = Simd.madd(a, v0, a0);
      a1 = Simd.madd(a, v1, a1);
      if (heads < 2) continue;
      const b = v128.load32_splat(weights + SCORES);
      b0 = Simd.madd(b, v0, b0);
      b1 = Simd.madd(b, v1, b1);
      if (heads < 3) continue;
      const c = v128.load32_splat(weights + 2 * SCORES);
      c0 = Simd.madd(c, v0, c0);
      c1 = Simd.madd(c, v1, c1);
    }
    Tile.store(to, a0, a1);
    if (heads > 1) Tile.store(to + bytes, b0, b1);
    if (heads > 2) Tile.store(to + 2 * bytes, c0, c1);
  }

  @inline
  static store(to: usize, low: v128, high: v128): void {
    v128.store(to, low);
    v128.store(to, high, 16);
  }
}

/** q and the output are [batch, heads · size], and k and v are as in `Attention`. Both sizes are multiples of eight. */
@unmanaged
export class OneQuery {
  q: usize;
  k: usize;
  v: usize;
  kBatchStride: usize;
  kRowStride: usize;
  vBatchStride: usize;
  vRowStride: usize;
  /** 0 for none. Its keys are contiguous. */
  bias: usize;
  biasBatchStride: usize;
  biasHeadStride: usize;
  /** [batch, spans, heads]: a span's greatest score, which is −∞ if it has no key to see. */
  peaks: usize;
  /** [batch, spans, heads]: the sum of its weights, each e^(score − peak). */
  totals: usize;
  /** [batch, spans, heads, valueSize]: the sum of its values, so weighted. */
  sums: usize;
  output: usize;
  heads: usize;
  group: usize;
  keys: usize;
  keySize: usize;
  valueSize: usize;

  get spans(): usize {
    return (this.keys + SPAN_KEYS - 1) / SPAN_KEYS;
  }

  /** A unit is one span of one sequence. */
  attend(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      const sequence = unit / this.spans;
      const start = unit % this.spans * SPAN_KEYS;
      const keys = min<usize>(SPAN_KEYS, this.keys - start);
      const q = this.q + (sequence * this.heads * this.keySize << 2);
      const k = this.k + sequence * this.kBatchStride + start * this.kRowStride;
      const v = this.v + sequence * this.vBatchStride + start * this.vRowStride;
      prefetch(k, keys, this.kRowStride, this.heads / this.group * this.keySize << 2);
      prefetch(v, keys, this.vRowStride, this.heads / this.group * this.valueSize << 2);
      this.score(q, k, keys);
      this.weigh(unit, this.bias + sequence * this.biasBatchStride + (start << 2), keys);
      this.mix(unit, v, keys);
    }
  }

  private score(q: usize, k: usize, keys: usize): void {
    const heads = this.heads;
    const group = this.group;
    const stride = this.kRowStride;
    const bytes = this.keySize << 2;
    for (let i: usize = 0; i < keys; i += 2) {
      const toNext = i + 1 < keys ? stride : 0;
      let key = k + i * stride;
      for (let end = group; end <= heads; end += group, key += bytes) {
        for (let head = end - group; head < end; head += TOGETHER) {
          const scores = scratch + head * SCORES + (i << 2);
          if (end - head == 1) Tile.score(1, scores, q + head * bytes, key, key + toNext, bytes);
          else if (end - head == 2) Tile.score(2, scores, q + head * bytes, key, key + toNext, bytes);
          else Tile.score(3, scores, q + head * bytes, key, key + toNext, bytes);
        }
      }
    }
  }

  private weigh(unit: usize, bias: usize, keys: usize): void {
    const scale = <f32> 1 / sqrt(<f32> this.keySize);
    for (let head: usize = 0; head < this.heads; head++) {
      const scores = scratch + head * SCORES;
      if (this.bias) addBias(scores, bias + head * this.biasHeadStride, keys, scale);
      else shiftAndScale(scores, scores, keys, 0, scale);
      const peak = maxRow(scores, keys, 1);
      let total: f32 = 0;
      if (peak == -Infinity) fillFloats(scores, keys, 0);
      else total = exponentiate(scores, scores, keys, peak, 1);
      store<f32>(this.peaks + (unit * this.heads + head << 2), peak);
      store<f32>(this.totals + (unit * this.heads + head << 2), total);
    }
  }

  private mix(unit: usize, v: usize, keys: usize): void {
    const heads = this.heads;
    const group = this.group;
    const stride = this.vRowStride;
    const bytes = this.valueSize << 2;
    for (let end = group; end <= heads; end += group, v += bytes) {
      for (let head = end - group; head < end; head += TOGETHER) {
        const sums = this.sums + (unit * heads + head) * bytes;
        const weights = scratch + head * SCORES;
        for (let at: usize = 0; at < bytes; at += 32) {
          if (end - head == 1) Tile.mix(1, sums + at, bytes, weights, v + at, stride, keys);
          else if (end - head == 2) Tile.mix(2, sums + at, bytes, weights, v + at, stride, keys);
          else Tile.mix(3, sums + at, bytes, weights, v + at, stride, keys);
        }
      }
    }
  }

  /** A unit is one head of one sequence. */
  merge(first: usize, end: usize): void {
    const heads = this.heads;
    const bytes = this.valueSize << 2;
    for (let unit = first; unit < end; unit++) {
      const firstPart = unit / heads * this.spans * heads + unit % heads;
      const endPart = firstPart + this.spans * heads;
      const output = this.output + unit * bytes;
      let peak: f32 = -Infinity;
      for (let part = firstPart; part < endPart; part += heads) peak = max(peak, load<f32>(this.peaks + (part << 2)));
      fillFloats(output, this.valueSize, 0);
      // A query that the bias blinds gets zeros.
      if (this.bias && peak == -Infinity) continue;
      let total: f32 = 0;
      for (let part = firstPart; part < endPart; part += heads) {
        const share = Elementary.expNegative(f32x4.splat(load<f32>(this.peaks + (part << 2)) - peak));
        const sums = this.sums + part * bytes;
        total += f32x4.extract_lane(share, 0) * load<f32>(this.totals + (part << 2));
        for (let at: usize = 0; at < bytes; at += 16) {
          v128.store(output + at, Simd.madd(v128.load(sums + at), share, v128.load(output + at)));
        }
      }
      shiftAndScale(output, output, this.valueSize, 0, 1 / total);
    }
  }
}
