// Takes images to and from Winograd's domain, where a tile of 4 × 4 outputs of a 3 × 3 convolution costs 36 products and
// not 144. There a tile is [36 points, channels]. Four channels of a run of neighbouring tiles are transformed at a time.
import { Simd } from "../numerics/simd";
import { scratch, ZEROS } from "../runtime/context";
import { Quad } from "./quads";
import { Line } from "./winograd_lines";

/** The points of a run of tiles stay in the L1 cache until the channels that share their lines have been done. */
const LONGEST_RUN: usize = 8;
/** Transformed along one axis only, a tile waits in a thread's scratch as six rows of four vectors. */
const ROW: usize = 64;
const HALFWAY: usize = 6 * ROW;

/** A unit is a tile. They are counted through the images, from `firstTile`. */
@unmanaged
export class WinogradTiles {
  images: usize;
  points: usize;
  pointBytes: usize;
  tileBytes: usize;
  firstTile: usize;
  channels: usize;
  height: i32;
  width: i32;
  tilesDown: usize;
  tilesAcross: usize;
  top: i32;
  left: i32;
  bias: usize;
  floor: f32;

  input(first: usize, end: usize): void {
    this.spread(true, this.points + first * this.tileBytes, this.firstTile + first, end - first, 0, this.channels);
  }

  outputGradient(first: usize, end: usize): void {
    this.spread(false, this.points + first * this.tileBytes, this.firstTile + first, end - first, 0, this.channels);
  }

  output(first: usize, end: usize): void {
    this.gather(this.points + first * this.tileBytes, this.firstTile + first, end - first);
  }

  private get planeBytes(): usize {
    return <usize> (this.height * this.width) << 2;
  }

  private rowOf(tile: usize): i32 {
    return <i32> (tile / this.tilesAcross % this.tilesDown << 2) - this.top;
  }

  private columnOf(tile: usize): i32 {
    return <i32> (tile % this.tilesAcross << 2) - this.left;
  }

  /** The tile's first pixel in the first channel, which may lie in the padding. */
  private cornerOf(tile: usize): usize {
    const image = tile / this.tilesAcross / this.tilesDown;
    return this.images + image * this.channels * this.planeBytes +
      <usize> (this.rowOf(tile) * this.width + this.columnOf(tile) << 2);
  }

  /** How many of `count` tiles to take together. */
  private runFrom(tile: usize, count: usize): usize {
    return min(min(count, LONGEST_RUN), this.tilesAcross - tile % this.tilesAcross);
  }

  /** Writes the points of `count` tiles of an input, or of an output's gradient, for `channels` from `firstChannel`. */
  spread(isInput: bool, points: usize, tile: usize, count: usize, firstChannel: usize, channels: usize): void {
    while (count > 0) {
      const run = this.runFrom(tile, count);
      const row = this.rowOf(tile);
      const column = this.columnOf(tile);
      let from = this.cornerOf(tile) + firstChannel * this.planeBytes;
      for (let to = points; to < points + (channels << 2); to += 16, from += 4 * this.planeBytes) {
        if (isInput) {
          // An input's tile reaches two pixels into the next.
          this.spreadDown(true, from, row, column, run + 1);
          this.spreadInputAcross(to, run);
        } else {
          this.spreadDown(false, from, row, column, run);
          this.spreadOutputAcross(to, run);
        }
      }
      tile += run;
      count -= run;
      points += run * this.tileBytes;
    }
  }

  /** Four pixels of a row, or zeros outside the image. */
  @inline
  private static fetch(from: usize, row: i32, height: u32, mask: v128): v128 {
    return v128.and(v128.load(select<usize>(from, ZEROS, <u32> row < height)), mask);
  }

  /** From four planes to the scratch, with neighbouring pixels in the lanes. */
  @inline
  private spreadDown(isInput: bool, corner: usize, row: i32, column: i32, tiles: usize): void {
    const rowBytes = <usize> this.width << 2;
    const planeBytes = this.planeBytes;
    for (let tile = scratch; tiles > 0; tiles--, tile += HALFWAY, corner += 16, column += 4) {
      const mask = i32x4.lt_u(i32x4.add(i32x4.splat(column), i32x4(0, 1, 2, 3)), i32x4.splat(this.width));
      const height = v128.any_true(mask) ? <u32> this.height : 0;
      let to = tile;
      let from = corner;
      do {
        const d0 = WinogradTiles.fetch(from, row, height, mask);
        const d1 = WinogradTiles.fetch(from + rowBytes, row + 1, height, mask);
        const d2 = WinogradTiles.fetch(from + 2 * rowBytes, row + 2, height, mask);
        const d3 = WinogradTiles.fetch(from + 3 * rowBytes, row + 3, height, mask);
        if (isInput) {
          const d4 = WinogradTiles.fetch(from + 4 * rowBytes, row + 4, height, mask);
          const d5 = WinogradTiles.fetch(from + 5 * rowBytes, row + 5, height, mask);
          Line.spreadInput(to, ROW, d0, d1, d2, d3, d4, d5);
        } else {
          Line.spreadOutput(to, ROW, d0, d1, d2, d3);
        }
        from += planeBytes;
        to += 16;
      } while (to != tile + ROW);
    }
  }

  /** From the scratch to the points, with the channels in the lanes. */
  private spreadInputAcross(points: usize, tiles: usize): void {
    const step = this.pointBytes;
    const tileBytes = this.tileBytes;
    for (let row = scratch; row != scratch + HALFWAY; row += ROW, points += 6 * step) {
      const end = row + tiles * HALFWAY;
      let from = row;
      let to = points;
      let d0 = WinogradTiles.pixel(0, from);
      let d1 = WinogradTiles.pixel(1, from);
      do {
        const d2 = WinogradTiles.pixel(2, from);
        const d3 = WinogradTiles.pixel(3, from);
        from += HALFWAY;
        const d4 = WinogradTiles.pixel(0, from);
        const d5 = WinogradTiles.pixel(1, from);
        Line.spreadInput(to, step, d0, d1, d2, d3, d4, d5);
        d0 = d4;
        d1 = d5;
        to += tileBytes;
      } while (from != end);
    }
  }

  private spreadOutputAcross(points: usize, tiles: usize): void {
    const step = this.pointBytes;
    const tileBytes = this.tileBytes;
    for (let row = scratch; row != scratch + HALFWAY; row += ROW, points += 6 * step) {
      const end = row + tiles * HALFWAY;
      let from = row;
      let to = points;
      do {
        const y0 = WinogradTiles.pixel(0, from);
        const y1 = WinogradTiles.pixel(1, from);
        const y2 = WinogradTiles.pixel(2, from);
        const y3 = WinogradTiles.pixel(3, from);
        Line.spreadOutput(to, step, y0, y1, y2, y3);
        from += HALFWAY;
        to += tileBytes;
      } while (from != end);
    }
  }

  /** The four channels of pixel `i` of a row in the scratch. */
  @inline
  private static pixel(i: i32, row: usize): v128 {
    return Simd.column(i, v128.load(row), v128.load(row, 16), v128.load(row, 32), v128.load(row, 48));
  }

  /** Writes `count` tiles of an output from their points. */
  gather(points: usize, tile: usize, count: usize): void {
    while (count > 0) {
      const run = this.runFrom(tile, count);
      const rows = min(4, this.height - this.rowOf(tile));
      const columns = this.width - this.columnOf(tile);
      let to = this.cornerOf(tile);
      for (let at: usize = 0; at < this.channels << 2; at += 16, to += 4 * this.planeBytes) {
        const bias = v128.load(this.bias ? this.bias + at : ZEROS);
        for (let i: usize = 0; i < run; i++) {
          this.gatherDown(points + i * this.tileBytes + at);
          this.gatherAcross(to + (i << 4), rows, columns - <i32> (i << 2), bias);
        }
      }
      tile += run;
      count -= run;
      points += run * this.tileBytes;
    }
  }

  /** From the points to the scratch, where each of six columns has a vector for each row of pixels. */
  @inline
  private gatherDown(from: usize): void {
    const next = this.pointBytes;
    const step = next * 6;
    let to = scratch;
    const end = to + HALFWAY;
    do {
      const m0 = v128.load(from);
      const m1 = v128.load(from + step);
      const m2 = v128.load(from + 2 * step);
      const m3 = v128.load(from + 3 * step);
      const m4 = v128.load(from + 4 * step);
      const m5 = v128.load(from + 5 * step);
      v128.store(to, Line.pixel(0, m0, m1, m2, m3, m4, m5));
      v128.store(to, Line.pixel(1, m0, m1, m2, m3, m4, m5), 16);
      v128.store(to, Line.pixel(2, m0, m1, m2, m3, m4, m5), 32);
      v128.store(to, Line.pixel(3, m0, m1, m2, m3, m4, m5), 48);
      from += next;
      to += ROW;
    } while (to != end);
  }

  /** From the scratch to four planes. */
  @inline
  private gatherAcross(to: usize, rows: i32, columns: i32, bias: v128): void {
    const floor = f32x4.splat(this.floor);
    const rowBytes = <usize> this.width << 2;
    const planeBytes = this.planeBytes;
    let from = scratch;
    do {
      const m0 = v128.load(from);
      const m1 = v128.load(from, ROW);
      const m2 = v128.load(from, 2 * ROW);
      const m3 = v128.load(from, 3 * ROW);
      const m4 = v128.load(from, 4 * ROW);
      const m5 = v128.load(from, 5 * ROW);
      const a = f32x4.pmax(f32x4.add(Line.pixel(0, m0, m1, m2, m3, m4, m5), bias), floor);
      const b = f32x4.pmax(f32x4.add(Line.pixel(1, m0, m1, m2, m3, m4, m5), bias), floor);
      const c = f32x4.pmax(f32x4.add(Line.pixel(2, m0, m1, m2, m3, m4, m5), bias), floor);
      const d = f32x4.pmax(f32x4.add(Line.pixel(3, m0, m1, m2, m3, m4, m5), bias), floor);
      Quad.separate(to, planeBytes, columns, a, b, c, d);
      from += 16;
      to += rowBytes;
    } while (--rows);
  }
}
