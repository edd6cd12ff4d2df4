// Takes 3 × 3 filters to and from Winograd's domain, four at a time.
import { PANEL_COLUMNS } from "../../src/backend/cpu/protocol";
import { B_STEP_BYTES } from "../product/packing";
import { Flag, scratch, ZEROS } from "../runtime/context";
import { interleaveRow, separateRow } from "./quads";
import { gatherWeight, spreadWeight } from "./winograd_lines";

export const TAPS_BYTES: usize = 36;
// Two blocks of vectors in a thread's scratch: the taps, and the same transformed along one axis.
const ROW: usize = 128;
const HALFWAY: usize = 6 * ROW;

/** From four sets of taps, `apart` bytes from each other, to 36 vectors that are a `step` apart. */
function spreadTaps(points: usize, step: usize, taps: usize, apart: usize, flipped: Flag): void {
  const corner = scratch + (flipped ? 128 : 0);
  const tap = flipped ? <usize> 0 - 16 : <usize> 16;
  interleaveRow(scratch, 16, taps, apart, 9);
  spreadWeight(3, scratch + HALFWAY, 16, ROW, corner, tap, 3 * tap);
  spreadWeight(6, points, 6 * step, step, scratch + HALFWAY, ROW, 16);
}

/** The gradient of some neighbouring `channels` of one filter, from that of their points. */
export function gatherTaps(taps: usize, points: usize, step: usize, channels: usize, flipped: Flag): void {
  const corner = scratch + (flipped ? 128 : 0);
  const tap = flipped ? <usize> 0 - 16 : <usize> 16;
  for (; channels > 0; channels -= 4, points += 16, taps += 4 * TAPS_BYTES) {
    gatherWeight(6, scratch + HALFWAY, ROW, 16, points, 6 * step, step);
    gatherWeight(3, corner, tap, 3 * tap, scratch + HALFWAY, 16, ROW);
    separateRow(taps, TAPS_BYTES, scratch, 9);
  }
}

/** A unit is one filter: [channels, 3, 3] in the weight, and [36 points, channels] in the other domain. */
@unmanaged
export class WinogradWeight {
  weight: usize;
  points: usize;
  pointBytes: usize;
  filterBytes: usize;
  channels: usize;
  flipped: Flag;

  forward(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      for (let channel: usize = 0; channel < this.channels; channel += 4) {
        const points = this.points + unit * this.filterBytes + (channel << 2);
        const taps = this.weight + (unit * this.channels + channel) * TAPS_BYTES;
        spreadTaps(points, this.pointBytes, taps, TAPS_BYTES, this.flipped);
      }
    }
  }

  backward(first: usize, end: usize): void {
    for (let unit = first; unit < end; unit++) {
      const taps = this.weight + unit * this.channels * TAPS_BYTES;
      gatherTaps(taps, this.points + unit * this.filterBytes, this.pointBytes, this.channels, this.flipped);
    }
  }
}

/** Writes each point's [inputs, outputs] as the register kernel reads it. A unit is a panel of outputs. */
@unmanaged
export class WinogradPanels {
  weight: usize;
  /** The weight's strides. */
  inputBytes: usize;
  outputBytes: usize;
  points: usize;
  pointBytes: usize;
  inputs: usize;
  outputs: usize;
  flipped: Flag;

  run(first: usize, end: usize): void {
    const apart = this.outputBytes;
    for (let panel = first; panel < end; panel++) {
      const isFull = (panel + 1) * PANEL_COLUMNS <= this.outputs;
      for (let input: usize = 0; input < this.inputs; input++) {
        const points = this.points + (panel * this.inputs + input) * B_STEP_BYTES;
        const taps = this.weight + panel * PANEL_COLUMNS * apart + input * this.inputBytes;
        spreadTaps(points, this.pointBytes, taps, apart, this.flipped);
        spreadTaps(points + 16, this.pointBytes, isFull ? taps + 4 * apart : ZEROS, isFull ? apart : 0, this.flipped);
      }
    }
  }
}
