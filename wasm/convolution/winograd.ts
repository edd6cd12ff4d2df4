// Takes 3 × 3 convolutions to and from Winograd's domain, where a tile of 4 × 4 outputs costs 36 products and not 144.
// There a tile, or a filter, is [36 points, channels]. Four channels are transformed at a time.
import { Flag, scratch, ZEROS } from "../runtime/context";
import { interleaveRow, Quad, separateRow } from "./quads";
import { gatherOutput, gatherWeight, spreadInput, spreadOutput, spreadWeight } from "./winograd_lines";

// Two blocks of vectors in a thread's scratch: pixels or taps, and the same transformed along one axis.
const ROW: usize = 128;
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

  get planeBytes(): usize {
    return <usize> (this.height * this.width) << 2;
  }

  private rowOf(unit: usize): i32 {
    return <i32> ((this.firstTile + unit) / this.tilesAcross % this.tilesDown << 2) - this.top;
  }

  private columnOf(unit: usize): i32 {
    return <i32> ((this.firstTile + unit) % this.tilesAcross << 2) - this.left;
  }

  /** The tile's first pixel in the first channel, which may lie in the padding. */
  private cornerOf(unit: usize): usize {
    const image = (this.firstTile + unit) / this.tilesAcross / this.tilesDown;
    return this.images + image * this.channels * this.planeBytes +
      <usize> (this.rowOf(unit) * this.width + this.columnOf(unit) << 2);
  }

  /** Fills the first block with `side` rows of four pixels from `column`, with zeros outside the image. */
  private fetch(to: usize, from: usize, row: i32, column: i32, side: i32): void {
    const mask = i32x4.lt_u(i32x4.add(i32x4.splat(column), i32x4(0, 1, 2, 3)), i32x4.splat(this.width));
    const rowBytes = <usize> this.width << 2;
    const planeBytes = this.planeBytes;
    const height = v128.any_true(mask) ? <u32> this.height : 0;
    for (const end = row + side; row < end; row++, to += ROW, from += rowBytes) {
      const isInside = <u32> row < height;
      Quad.interleave(to, 16, isInside ? from : ZEROS, isInside ? planeBytes : 0, mask);
    }
  }

  input(first: usize, end: usize): void {
    this.spread(first, end, true);
  }

  outputGradient(first: usize, end: usize): void {
    this.spread(first, end, false);
  }

  private spread(first: usize, end: usize, isInput: bool): void {
    const step = this.pointBytes;
    for (let unit = first; unit < end; unit++) {
      const row = this.rowOf(unit);
      const column = this.columnOf(unit);
      let from = this.cornerOf(unit);
      let to = this.points + unit * this.tileBytes;
      for (const last = to + (this.channels << 2); to != last; to += 16, from += 4 * this.planeBytes) {
        this.fetch(scratch, from, row, column, isInput ? 6 : 4);
        if (isInput) {
          this.fetch(scratch + 64, from + 16, row, column + 4, 6);
          spreadInput(6, scratch + HALFWAY, 16, ROW, scratch, 16, ROW);
          spreadInput(6, to, 6 * step, step, scratch + HALFWAY, ROW, 16);
        } else {
          spreadOutput(4, scratch + HALFWAY, 16, ROW, scratch, 16, ROW);
          spreadOutput(6, to, 6 * step, step, scratch + HALFWAY, ROW, 16);
        }
      }
    }
  }

  output(first: usize, end: usize): void {
    const step = this.pointBytes;
    for (let unit = first; unit < end; unit++) {
      const rows = min(4, this.height - this.rowOf(unit));
      const columns = this.width - this.columnOf(unit);
      let to = this.cornerOf(unit);
      for (let at: usize = 0; at < this.channels << 2; at += 16, to += 4 * this.planeBytes) {
        gatherOutput(6, scratch + HALFWAY, ROW, 16, this.points + unit * this.tileBytes + at, 6 * step, step);
        gatherOutput(rows, scratch, 16, ROW, scratch + HALFWAY, 16, ROW);
        this.deliver(to, rows, columns, v128.load(this.bias ? this.bias + at : ZEROS));
      }
    }
  }

  private deliver(to: usize, rows: i32, columns: i32, bias: v128): void {
    const floor = f32x4.splat(this.floor);
    for (let from = scratch; rows > 0; rows--, from += ROW, to += <usize> this.width << 2) {
      const a = f32x4.pmax(f32x4.add(v128.load(from), bias), floor);
      const b = f32x4.pmax(f32x4.add(v128.load(from, 16), bias), floor);
      const c = f32x4.pmax(f32x4.add(v128.load(from, 32), bias), floor);
      const d = f32x4.pmax(f32x4.add(v128.load(from, 48), bias), floor);
      Quad.separate(to, this.planeBytes, columns, a, b, c, d);
    }
  }
}

/** A unit is one filter: [channels, 3, 3]. */
@unmanaged
export class WinogradWeight {
  weight: usize;
  points: usize;
  pointBytes: usize;
  filterBytes: usize;
  channels: usize;
  flipped: Flag;

  forward(first: usize, end: usize): void {
    const step = this.pointBytes;
    const corner = scratch + (this.flipped ? 128 : 0);
    const tap = this.flipped ? <usize> 0 - 16 : <usize> 16;
    for (let unit = first; unit < end; unit++) {
      for (let channel: usize = 0; channel < this.channels; channel += 4) {
        interleaveRow(scratch, 16, this.weight + (unit * this.channels + channel) * 36, 36, 9);
        spreadWeight(3, scratch + HALFWAY, 16, ROW, corner, tap, 3 * tap);
        spreadWeight(
          6,
          this.points + unit * this.filterBytes + (channel << 2),
          6 * step,
          step,
          scratch + HALFWAY,
          ROW,
          16,
        );
      }
    }
  }

  backward(first: usize, end: usize): void {
    const step = this.pointBytes;
    const corner = scratch + (this.flipped ? 128 : 0);
    const tap = this.flipped ? <usize> 0 - 16 : <usize> 16;
    for (let unit = first; unit < end; unit++) {
      for (let channel: usize = 0; channel < this.channels; channel += 4) {
        gatherWeight(
          6,
          scratch + HALFWAY,
          ROW,
          16,
          this.points + unit * this.filterBytes + (channel << 2),
          6 * step,
          step,
        );
        gatherWeight(3, corner, tap, 3 * tap, scratch + HALFWAY, 16, ROW);
        separateRow(this.weight + (unit * this.channels + channel) * 36, 36, scratch, 9);
      }
    }
  }
}
