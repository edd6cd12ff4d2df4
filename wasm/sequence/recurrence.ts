// Recurrent layers over whole sequences. Sequences are independent, so each group of them goes through every step on its own.

import { Cell, Opcode } from "../../src/backend/cpu/protocol";
import { finishRow } from "../product/matmul";
import { Matrix } from "../product/matrix";
import { gruStep, gruStepGradient, lstmStep, lstmStepGradient, rnnStepGradient } from "./gates";
import { Repeated } from "./repeated";

/** The weight has a block of `size` rows for each gate. Most operands are [sequences, steps, some blocks]. */
@unmanaged
export class Recurrence {
  cell: Cell;
  /** For the plain cell. */
  activation: Opcode;
  /** The projected inputs going forward, and their gradient going backward. */
  projected: usize;
  weight: usize;
  /** For the GRU, what is added to the state's projection, or 0. */
  bias: usize;
  /** The first states. */
  h: usize;
  c: usize;
  outputs: usize;
  cells: usize;
  /** Four blocks, for the LSTM and the GRU. */
  gates: usize;
  dOutputs: usize;
  /** 0 if there is none. */
  dCells: usize;
  /** The gradient of the state's projection. Only for the GRU is it not that of the input's. */
  dHidden: usize;
  /** These start at zero, and carry the states' gradients from step to step. */
  dh: usize;
  dc: usize;
  steps: usize;
  size: usize;
  blocks: usize;
  sequences: usize;
  /** A unit is this many sequences. */
  groupSize: usize;

  /** One step of the sequences from `first`, in an operand with this many blocks. */
  private stepOf(operand: usize, blocks: usize, first: usize, step: usize): v128 {
    const bytes = blocks * this.size << 2;
    return Matrix.of(operand + (first * this.steps + step) * bytes, this.steps * bytes);
  }

  /** The states that a step starts from. */
  private before(states: usize, initial: usize, first: usize, step: usize): v128 {
    const bytes = this.size << 2;
    return step > 0 ? this.stepOf(states, 1, first, step - 1) : Matrix.of(initial + first * bytes, bytes);
  }

  forward(first: usize, end: usize): void {
    const weight = Repeated.of(
      Matrix.of(this.weight, 4, this.size << 2),
      this.groupSize,
      this.size,
      this.size * this.blocks,
    );
    for (let group = first; group < end; group++) {
      for (let step: usize = 0; step < this.steps; step++) this.advance(weight, group * this.groupSize, step);
    }
  }

  private advance(weight: Repeated, first: usize, step: usize): void {
    const count = min(this.groupSize, this.sequences - first);
    const cell = this.cell;
    const size = this.size;
    const h = this.before(this.outputs, this.h, first, step);
    const c = this.before(this.cells, this.c, first, step);
    const projected = this.stepOf(this.projected, this.blocks, first, step);
    const gates = this.stepOf(this.gates, 4, first, step);
    const cells = this.stepOf(this.cells, 1, first, step);
    const outputs = this.stepOf(this.outputs, 1, first, step);
    if (cell == Cell.gru) weight.multiply(count, h, gates, this.bias ? Matrix.of(this.bias, 0) : Matrix.none());
    else weight.multiply(count, h, cell == Cell.lstm ? gates : outputs, projected);
    for (let i: usize = 0; i < count; i++) {
      const output = Matrix.row(outputs, i);
      if (cell == Cell.lstm) lstmStep(size, Matrix.row(gates, i), Matrix.row(c, i), Matrix.row(cells, i), output);
      else if (cell == Cell.gru) {
        gruStep(size, Matrix.row(gates, i), Matrix.row(projected, i), Matrix.row(h, i), output);
      } else finishRow(output, size, 0, this.activation);
    }
  }

  backward(first: usize, end: usize): void {
    const weight = Repeated.of(
      Matrix.of(this.weight, this.size << 2),
      this.groupSize,
      this.size * this.blocks,
      this.size,
    );
    for (let group = first; group < end; group++) {
      for (let step = this.steps; step-- > 0;) this.retreat(weight, group * this.groupSize, step);
    }
  }

  private retreat(weight: Repeated, first: usize, step: usize): void {
    const count = min(this.groupSize, this.sequences - first);
    const cell = this.cell;
    const size = this.size;
    const previous = cell == Cell.lstm
      ? this.before(this.cells, this.c, first, step)
      : this.before(this.outputs, this.h, first, step);
    const current = this.stepOf(cell == Cell.lstm ? this.cells : this.outputs, 1, first, step);
    const dProjected = this.stepOf(this.projected, this.blocks, first, step);
    const dHidden = this.stepOf(this.dHidden, this.blocks, first, step);
    const carried = Matrix.of(this.dh + (first * size << 2), size << 2);
    for (let i: usize = 0; i < count; i++) {
      const at = ((first + i) * this.steps + step) * size << 2;
      const gates = this.gates + 4 * at;
      const dh = Matrix.row(carried, i);
      const dc = this.dc + ((first + i) * size << 2);
      const to = Matrix.row(dProjected, i);
      finishRow(dh, size, this.dOutputs + at, Opcode.copy);
      if (this.dCells) finishRow(dc, size, this.dCells + at, Opcode.copy);
      if (cell == Cell.lstm) lstmStepGradient(size, gates, Matrix.row(previous, i), Matrix.row(current, i), dh, dc, to);
      else if (cell == Cell.gru) gruStepGradient(size, gates, Matrix.row(previous, i), dh, to, Matrix.row(dHidden, i));
      else rnnStepGradient(size, this.activation, Matrix.row(current, i), dh, to);
    }
    weight.multiply(count, dHidden, carried, cell == Cell.gru ? carried : Matrix.none());
  }
}
