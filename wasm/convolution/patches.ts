// Moves image patches to and from the columns of a matrix, which turns a convolution into a product.
import { CHUNK_POSITIONS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";

export const CHUNK: usize = CHUNK_POSITIONS;
/** A row of the matrix, with room for its last vector to overrun. */
export const ROW_BYTES = CHUNK * 4 + 32;

/** One spatial axis. Convolutions with fewer than three get axes of length 1. */
@unmanaged
export class Extent {
  input: i32;
  output: i32;
  kernel: i32;
  stride: i32;
  dilation: i32;
  padding: i32;

  /** Whether every tap of `count` windows, the first at `corner`, is inside the image. */
  covers(corner: i32, count: i32): bool {
    return corner >= 0 && corner + (count - 1) * this.stride + (this.kernel - 1) * this.dilation < this.input;
  }
}

/** Up to four neighbouring output positions in one row. */
@unmanaged
export class Group {
  /** For the tap in hand: all ones in the lanes that fall inside the image, which run from `first` to `end`. */
  mask: v128;
  /** For the tap in hand: the first lane's place in a channel, in bytes. */
  offset: i32;
  first: i32;
  end: i32;
  /** The first lane's place in a row of the matrix, in bytes. */
  column: usize;
  count: i32;
  /** The corner of the first lane's window. */
  z: i32;
  y: i32;
  x: i32;
}

const GROUP_BYTES: usize = 48;
export const PATCHES_BYTES: usize = 64 + CHUNK * GROUP_BYTES;

/** A chunk of output positions, followed by its groups. */
@unmanaged
export class Patches {
  depth: Extent;
  height: Extent;
  width: Extent;
  flipped: i32;
  /** From one row of the matrix to the next. */
  rowBytes: usize;
  groupsEnd: usize;
  /** Whether no window of the chunk reaches the padding. */
  inside: bool;

  /** In the thread's scratch at `at`, for the three extents at `extents`. */
  static of(at: usize, extents: usize, flipped: i32, rowBytes: usize): Patches {
    const patches = changetype<Patches>(at);
    patches.depth = changetype<Extent>(extents);
    patches.height = changetype<Extent>(extents + offsetof<Extent>());
    patches.width = changetype<Extent>(extents + 2 * offsetof<Extent>());
    patches.flipped = flipped;
    patches.rowBytes = rowBytes;
    return patches;
  }

  get groups(): usize {
    return changetype<usize>(this) + 64;
  }

  get taps(): usize {
    return this.depth.kernel * this.height.kernel * this.width.kernel;
  }

  get channelBytes(): usize {
    return <usize> (this.depth.input * this.height.input * this.width.input) << 2;
  }

  select(start: usize, count: usize): void {
    const depth = this.depth;
    const height = this.height;
    const width = this.width;
    let x = <i32> start % width.output;
    let y = <i32> start / width.output % height.output;
    let z = <i32> start / width.output / height.output;
    let at = this.groups;
    let inside = true;
    for (let done: usize = 0; done < count; at += GROUP_BYTES) {
      const group = changetype<Group>(at);
      const lanes = min(4, min(width.output - x, <i32> (count - done)));
      group.column = done << 2;
      group.count = lanes;
      group.z = z * depth.stride - depth.padding;
      group.y = y * height.stride - height.padding;
      group.x = x * width.stride - width.padding;
      inside = inside && depth.covers(group.z, 1) && height.covers(group.y, 1) && width.covers(group.x, lanes);
      this.aim(group, 0, 0, 0);
      done += lanes;
      if ((x += lanes) < width.output) continue;
      x = 0;
      if (++y < height.output) continue;
      y = 0;
      z++;
    }
    this.groupsEnd = at;
    this.inside = inside;
  }

  private aim(group: Group, dz: i32, dy: i32, dx: i32): void {
    const z = group.z + dz;
    const y = group.y + dy;
    const x = group.x + dx;
    const width = this.width;
    const inRow = <u32> z < <u32> this.depth.input && <u32> y < <u32> this.height.input;
    const places = i32x4.add(i32x4.splat(x), i32x4.mul(i32x4(0, 1, 2, 3), i32x4.splat(width.stride)));
    const mask = v128.and(i32x4.lt_u(places, i32x4.splat(width.input)), Simd.firstLanes(inRow ? group.count : 0));
    const lanes = i32x4.bitmask(mask);
    group.mask = mask;
    group.first = ctz(lanes);
    group.end = 32 - clz(lanes);
    group.offset = lanes ? ((z * this.height.input + y) * width.input + x) << 2 : 0;
  }

  /**
   * Rows `first` to `end` of the matrix, where a row is a channel and a tap: fills them from the image, or with
   * `adding`, adds them to it.
   */
  transfer(adding: bool, matrix: usize, image: usize, first: usize, end: usize): void {
    const depth = this.depth;
    const height = this.height;
    const width = this.width;
    const taps = this.taps;
    const channelBytes = this.channelBytes;
    let tap: usize = this.flipped ? taps - 1 : 0;
    for (let kz = 0; kz < depth.kernel; kz++) {
      for (let ky = 0; ky < height.kernel; ky++) {
        for (let kx = 0; kx < width.kernel; kx++, tap = this.flipped ? tap - 1 : tap + 1) {
          const dz = kz * depth.dilation;
          const dy = ky * height.dilation;
          const dx = kx * width.dilation;
          const channel: usize = first <= tap ? 0 : (first - tap + taps - 1) / taps;
          let plane = image + channel * channelBytes;
          if (this.inside) plane += ((dz * height.input + dy) * width.input + dx) << 2;
          else {for (let at = this.groups; at < this.groupsEnd; at += GROUP_BYTES) {
              this.aim(changetype<Group>(at), dz, dy, dx);
            }}
          for (let row = channel * taps + tap; row < end; row += taps, plane += channelBytes) {
            if (adding) this.addRow(plane, matrix + (row - first) * this.rowBytes);
            else this.fillRow(matrix + (row - first) * this.rowBytes, plane);
          }
        }
      }
    }
  }

  private fillRow(row: usize, plane: usize): void {
    const step = this.width.stride << 2;
    const end = this.groupsEnd;
    if (step == 4) {
      for (let at = this.groups; at < end; at += GROUP_BYTES) {
        const group = changetype<Group>(at);
        v128.store(row + group.column, v128.and(v128.load(plane + group.offset), group.mask));
      }
      return;
    }
    if (step == 8) {
      for (let at = this.groups; at < end; at += GROUP_BYTES) {
        const group = changetype<Group>(at);
        const from = plane + group.offset;
        const evens = v128.shuffle<f32>(v128.load(from), v128.load(from + 16), 0, 2, 4, 6);
        v128.store(row + group.column, v128.and(evens, group.mask));
      }
      return;
    }
    for (let at = this.groups; at < end; at += GROUP_BYTES) {
      const group = changetype<Group>(at);
      const to = row + group.column;
      const from = plane + group.offset;
      v128.store(to, f32x4.splat(0));
      for (let lane = group.first; lane < group.end; lane++) {
        store<f32>(to + (lane << 2), load<f32>(from + lane * step));
      }
    }
  }

  private addRow(plane: usize, row: usize): void {
    const step = this.width.stride << 2;
    const end = this.groupsEnd;
    for (let at = this.groups; at < end; at += GROUP_BYTES) {
      const group = changetype<Group>(at);
      const to = plane + group.offset;
      const from = row + group.column;
      if (step == 4 && group.end - group.first == 4) {
        v128.store(to, f32x4.add(v128.load(to), v128.load(from)));
        continue;
      }
      for (let lane = group.first; lane < group.end; lane++) {
        store<f32>(to + lane * step, load<f32>(to + lane * step) + load<f32>(from + (lane << 2)));
      }
    }
  }
}
