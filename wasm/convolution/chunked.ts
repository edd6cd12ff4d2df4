// Convolution and its two gradients, for a small weight. Patches pass through a thread's scratch, a chunk at a time.
import { Opcode } from "../../src/backend/cpu/protocol";
import { fillFloats } from "../numerics/element";
import { gemmByBlas, multiplyByBlas } from "../product/blas";
import { gemm, GEMM_SCRATCH_BYTES } from "../product/gemm";
import { DEPTH, multiplyPanels } from "../product/gemm_dense";
import { finishRow } from "../product/matmul";
import { Matrix } from "../product/matrix";
import { pack } from "../product/packing";
import { Flag, scratch } from "../runtime/context";
import { CHUNK, Patches, PATCHES_BYTES, ROW_BYTES } from "./patches";

const PATCHES = GEMM_SCRATCH_BYTES;
const MATRIX = PATCHES + PATCHES_BYTES;
const PACKED = MATRIX + DEPTH * ROW_BYTES;
/** Output channels whose gradients are packed at a time. */
const BAND: usize = 512;

/** Followed by its three extents. Counts of channels are for one group, and a slab is one group of one image. */
@unmanaged
export class Convolution {
  x: usize;
  weight: usize;
  y: usize;
  bias: usize;
  activation: Opcode;
  flipped: Flag;
  images: usize;
  groups: usize;
  inputs: usize;
  outputs: usize;
  /** Output positions in a channel. */
  positions: usize;
  /** For the weight's gradient: how many partial sums the images are dealt into. */
  parts: usize;

  patches(): Patches {
    return Patches.of(scratch + PATCHES, changetype<usize>(this) + offsetof<Convolution>(), this.flipped, ROW_BYTES);
  }

  get chunks(): usize {
    return (this.positions + CHUNK - 1) / CHUNK;
  }

  /** A unit is one chunk of one slab. */
  forward(first: usize, end: usize): void {
    const patches = this.patches();
    const k = this.inputs * patches.taps;
    const outputs = this.outputs;
    const matrix = scratch + MATRIX;
    const yStride = this.positions << 2;
    const relu = this.activation == Opcode.relu;
    for (let unit = first; unit < end; unit++) {
      const slab = unit / this.chunks;
      const start = unit % this.chunks * CHUNK;
      const count = min(CHUNK, this.positions - start);
      const channel = slab % this.groups * outputs;
      const y = this.y + slab * outputs * yStride + (start << 2);
      patches.select(start, count);
      for (let i: usize = 0; i < outputs; i++) {
        fillFloats(y + i * yStride, count, this.bias ? load<f32>(this.bias + ((channel + i) << 2)) : 0);
      }
      for (let done: usize = 0; done < k; done += DEPTH) {
        const depth = min(DEPTH, k - done);
        const floor: f32 = relu && done + depth == k ? 0 : -Infinity;
        patches.transfer(false, matrix, this.x + slab * this.inputs * patches.channelBytes, done, done + depth);
        const weight = Matrix.of(this.weight + ((channel * k + done) << 2), k << 2);
        const sums = Matrix.of(y, yStride);
        const columns = Matrix.of(matrix, ROW_BYTES);
        if (gemmByBlas(outputs, count, depth, weight, columns, sums, sums, floor)) continue;
        multiplyPanels(outputs, count, depth, weight, columns, sums, sums, floor);
      }
      if (relu || this.activation == Opcode.copy) continue;
      for (let i: usize = 0; i < outputs; i++) finishRow(y + i * yStride, count, 0, this.activation);
    }
  }

  /** From the gradient at `y` to that at `x`. A unit is a whole slab, as its chunks' patches overlap. */
  inputGradient(first: usize, end: usize): void {
    const patches = this.patches();
    const k = this.inputs * patches.taps;
    const outputs = this.outputs;
    const matrix = scratch + MATRIX;
    const yStride = this.positions << 2;
    const slabBytes = this.inputs * patches.channelBytes;
    for (let slab = first; slab < end; slab++) {
      const x = this.x + slab * slabBytes;
      const weight = this.weight + (slab % this.groups * outputs * k << 2);
      fillFloats(x, slabBytes >> 2, 0);
      for (let start: usize = 0; start < this.positions; start += CHUNK) {
        const count = min(CHUNK, this.positions - start);
        const y = this.y + slab * outputs * yStride + (start << 2);
        patches.select(start, count);
        for (let done: usize = 0; done < k; done += DEPTH) {
          const depth = min(DEPTH, k - done);
          const taps = Matrix.of(weight + (done << 2), 4, k << 2);
          const dy = Matrix.of(y, yStride);
          gemm(depth, count, outputs, taps, dy, Matrix.of(matrix, ROW_BYTES), Matrix.none(), -Infinity);
          patches.transfer(true, matrix, x, done, done + depth);
        }
      }
    }
  }

  /**
   * Writes partial sums at `weight`, as [parts, groups, inputs · taps, outputs rounded up to a panel].
   * A unit is one slice of the rows of one group of one part.
   */
  weightGradient(first: usize, end: usize): void {
    const patches = this.patches();
    const k = this.inputs * patches.taps;
    const slices = (k + DEPTH - 1) / DEPTH;
    const stride = ((this.outputs + 7) & ~7) << 2;
    const all = <u64> this.images * this.chunks;
    for (let unit = first; unit < end; unit++) {
      const done = unit % slices * DEPTH;
      const depth = min(DEPTH, k - done);
      const part = <u64> (unit / slices / this.groups);
      const sums = this.weight + (unit / slices * k + done) * stride;
      fillFloats(sums, depth * stride >> 2, 0);
      for (let chunk = <usize> (part * all / this.parts); chunk < <usize> ((part + 1) * all / this.parts); chunk++) {
        const slab = chunk / this.chunks * this.groups + unit / slices % this.groups;
        this.addChunk(patches, sums, stride, slab, chunk % this.chunks * CHUNK, done, depth);
      }
    }
  }

  private addChunk(
    patches: Patches,
    sums: usize,
    stride: usize,
    slab: usize,
    start: usize,
    done: usize,
    rows: usize,
  ): void {
    const count = min(CHUNK, this.positions - start);
    const yStride = this.positions << 2;
    const matrix = scratch + MATRIX;
    patches.select(start, count);
    patches.transfer(false, matrix, this.x + slab * this.inputs * patches.channelBytes, done, done + rows);
    for (let channel: usize = 0; channel < this.outputs; channel += BAND) {
      const width = min(BAND, this.outputs - channel);
      const to = Matrix.of(sums + (channel << 2), stride);
      const dy = Matrix.of(this.y + (slab * this.outputs + channel) * yStride + (start << 2), 4, yStride);
      if (multiplyByBlas(4, rows, width, count, Matrix.of(matrix, ROW_BYTES), dy, to, true)) continue;
      const panels = pack(scratch + PACKED, dy, count, width);
      multiplyPanels(rows, (width + 7) & ~7, count, Matrix.of(matrix, ROW_BYTES), panels, to, to, -Infinity);
    }
  }
}
