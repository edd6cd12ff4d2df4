// Winograd's method for a small weight. A thread takes a block of tiles through every stage, within its own cache.
import { PANEL_COLUMNS, WINOGRAD_POINTS } from "../../src/backend/cpu/protocol";
import { multiplyPanels, PANELS_SCRATCH_BYTES } from "../product/gemm_dense";
import { Matrix } from "../product/matrix";
import { packedAt } from "../product/packing";
import { Flag, scratch } from "../runtime/context";
import { WinogradTiles } from "./winograd";
import { gatherTaps, TAPS_BYTES } from "./winograd_filters";

/** Followed by the tiles of the input and of the output, whose points lie in the scratch, each as [36, block, channels]. */
@unmanaged
export class WinogradBlocks {
  /** Going forward, its panels. Going backward, its gradient's parts: [parts, outputs, inputs, 3, 3]. */
  weight: usize;
  /** From one of the weight's points to the next. */
  pointBytes: usize;
  flipped: Flag;
  blockTiles: usize;
  /** Going backward, how many there are in all, and in a part. */
  tiles: usize;
  partTiles: usize;

  private get x(): WinogradTiles {
    return changetype<WinogradTiles>(changetype<usize>(this) + offsetof<WinogradBlocks>());
  }

  private get y(): WinogradTiles {
    return changetype<WinogradTiles>(changetype<usize>(this.x) + offsetof<WinogradTiles>());
  }

  /** A unit is a tile. */
  forward(first: usize, end: usize): void {
    const x = this.x;
    const y = this.y;
    const inputs = scratch + PANELS_SCRATCH_BYTES;
    const outputs = inputs + x.pointBytes * WINOGRAD_POINTS;
    for (let tile = first; tile < end; tile += this.blockTiles) {
      const count = min(this.blockTiles, end - tile);
      x.spread(true, inputs, tile, count, 0, x.channels);
      for (let point: usize = 0; point < <usize> WINOGRAD_POINTS; point++) {
        const pixels = Matrix.of(inputs + point * x.pointBytes, x.tileBytes);
        const filters = packedAt(this.weight + point * this.pointBytes, x.channels);
        const sums = Matrix.of(outputs + point * y.pointBytes, y.tileBytes);
        multiplyPanels(count, y.tileBytes >> 2, x.channels, pixels, filters, sums, Matrix.none(), -Infinity);
      }
      y.gather(outputs, tile, count);
    }
  }

  /** A unit is a panel of the inputs, for one part of the tiles. */
  weightGradient(first: usize, end: usize): void {
    const inputs = this.x.channels;
    const panels = (inputs + PANEL_COLUMNS - 1) / PANEL_COLUMNS;
    for (let unit = first; unit < end;) {
      const panel = unit % panels;
      const count = min(end - unit, panels - panel);
      const channel = panel * PANEL_COLUMNS;
      this.sumPart(unit / panels, channel, min(count * PANEL_COLUMNS, inputs - channel));
      unit += count;
    }
  }

  private sumPart(part: usize, firstChannel: usize, channels: usize): void {
    const x = this.x;
    const y = this.y;
    const inputs = scratch + PANELS_SCRATCH_BYTES;
    const outputs = inputs + x.pointBytes * WINOGRAD_POINTS;
    const totals = outputs + y.pointBytes * WINOGRAD_POINTS;
    const first = part * this.partTiles;
    const end = min(first + this.partTiles, this.tiles);
    for (let tile = first; tile < end; tile += this.blockTiles) {
      const count = min(this.blockTiles, end - tile);
      x.spread(true, inputs, tile, count, firstChannel, channels);
      y.spread(false, outputs, tile, count, 0, y.channels);
      for (let point: usize = 0; point < <usize> WINOGRAD_POINTS; point++) {
        const gradients = Matrix.of(outputs + point * y.pointBytes, 4, y.tileBytes);
        const pixels = Matrix.of(inputs + point * x.pointBytes, x.tileBytes);
        const sums = Matrix.of(totals + point * this.pointBytes, x.tileBytes);
        const start = tile == first ? Matrix.none() : sums;
        multiplyPanels(y.channels, channels, count, gradients, pixels, sums, start, -Infinity);
      }
    }
    for (let filter: usize = 0; filter < y.channels; filter++) {
      const taps = this.weight + ((part * y.channels + filter) * x.channels + firstChannel) * TAPS_BYTES;
      gatherTaps(taps, totals + filter * x.tileBytes, this.pointBytes, channels, this.flipped);
    }
  }
}
