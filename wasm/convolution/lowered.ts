// What turns a convolution into one large product: its patches as the columns of a matrix, and its bias afterwards.
import { Opcode } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { finishRow } from "../product/matmul";
import { Flag, scratch } from "../runtime/context";
import { CHUNK, Patches } from "./patches";

/** Followed by its three extents. A unit is a channel. The columns are some positions of each of some images. */
@unmanaged
export class Unfolding {
  x: usize;
  /** [channels · taps, images · positions], with room for a vector after each row. */
  matrix: usize;
  rowBytes: usize;
  flipped: Flag;
  channels: usize;
  images: usize;
  firstPosition: usize;
  positions: usize;

  unfold(first: usize, end: usize): void {
    this.transfer(false, first, end);
  }

  /** Adds the matrix to the images. */
  fold(first: usize, end: usize): void {
    this.transfer(true, first, end);
  }

  private transfer(adding: bool, first: usize, end: usize): void {
    const patches = Patches.of(scratch, changetype<usize>(this) + offsetof<Unfolding>(), this.flipped, this.rowBytes);
    const taps = patches.taps;
    let column = this.matrix + first * taps * this.rowBytes;
    for (let image: usize = 0; image < this.images; image++) {
      for (let done: usize = 0; done < this.positions; done += CHUNK) {
        const count = min(CHUNK, this.positions - done);
        patches.select(this.firstPosition + done, count);
        patches.transfer(
          adding,
          column,
          this.x + image * this.channels * patches.channelBytes,
          first * taps,
          end * taps,
        );
        column += count << 2;
      }
    }
  }
}

/** Adds a bias to each plane of [images, channels, positions], and applies an activation. A unit is a plane. */
@unmanaged
export class Finishing {
  y: usize;
  bias: usize;
  activation: Opcode;
  channels: usize;
  positions: usize;

  run(first: usize, end: usize): void {
    const bytes = this.positions << 2;
    for (let plane = first; plane < end; plane++) {
      const y = this.y + plane * bytes;
      const bias = v128.load32_splat(this.bias + (plane % this.channels << 2));
      for (let at: usize = 0; this.bias && at < bytes; at += 16) {
        Simd.storeFirst(y + at, f32x4.add(v128.load(y + at), bias), <i32> (bytes - at >> 2));
      }
      if (this.activation != Opcode.copy) finishRow(y, this.positions, 0, this.activation);
    }
  }
}
