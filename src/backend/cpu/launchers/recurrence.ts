// Launches the passes of recurrent layers over whole sequences.

import type { RecurrenceKernels, Recurring } from "../../fused.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch, threadsFor } from "../pool.ts";
import { Cell, Opcode } from "../protocol.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf, fillWithZeros } from "./operands.ts";

/** Nanoseconds for one gate of one unit. */
const GATE_COST = 1.5;
/** Each group of sequences walks all the steps, so there is one for each thread until they pass this. */
const MAX_GROUP = 48;

type Operands = Partial<jobs.RecurrenceArguments> & { projected: number };

const addressIfAny = (view?: View) => view ? denseAddressOf(view) : 0;

function launchRecurrence(
  kernel: typeof jobs.recurrence,
  cell: Recurring,
  results: readonly View[],
  operands: Operands,
): void {
  const { kind } = cell;
  const [sequences, steps, size] = results[0].shape;
  const [outputs, gates = 0, cells = 0] = results.map(denseAddressOf);
  const [weight, h, c, bias] = [cell.weight, cell.h, cell.c, cell.bias].map(addressIfAny);
  const blocks = cell.weight.shape[0] / size;
  const cost = sequences * steps * size * blocks * (size * MULTIPLY_COST + GATE_COST);
  const threads = threadsFor(cost);
  const groupSize = Math.ceil(sequences / threads / Math.ceil(sequences / threads / MAX_GROUP));
  const isGated = kind === "lstm" || kind === "gru";
  const job = kernel({
    cell: Cell[isGated ? kind : "rnn"],
    activation: Opcode[isGated ? "copy" : kind],
    ...{ weight, bias, h, c, outputs, cells, gates, steps, size, blocks, sequences, groupSize },
    ...{ dOutputs: 0, dCells: 0, dHidden: 0, dh: 0, dc: 0 },
    ...operands,
  });
  launch(job, Math.ceil(sequences / groupSize), cost);
}

export const recurrence: RecurrenceKernels = {
  forward(projected, cell) {
    const [sequences, steps] = projected.shape;
    const size = cell.weight.shape[1];
    const widths = cell.kind === "lstm" ? [size, 4 * size, size] : cell.kind === "gru" ? [size, 4 * size] : [size];
    const results = widths.map((width) =>
      new View(allocateLike(projected, sequences * steps * width), [sequences, steps, width])
    );
    launchRecurrence(jobs.recurrence, cell, results, { projected: denseAddressOf(projected) });
    return results.map(({ storage }) => storage);
  },

  backward(results, cell, dOutputs, dCells) {
    const [sequences, steps] = dOutputs.shape;
    const dProjected = allocateLike(dOutputs, sequences * steps * cell.weight.shape[0]);
    const dHidden = cell.kind === "gru" ? allocateLike(dOutputs, dProjected.size) : dProjected;
    const dStates = (cell.c ? [cell.h, cell.c] : [cell.h]).map((state) => fillWithZeros(allocateLike(state)));
    const [dh, dc = 0] = dStates.map(({ address }) => address);
    launchRecurrence(jobs.recurrenceGradient, cell, results, {
      projected: dProjected.address,
      dHidden: dHidden.address,
      dOutputs: denseAddressOf(dOutputs),
      dCells: addressIfAny(dCells),
      dh,
      dc,
    });
    return [dProjected, dHidden, ...dStates];
  },
};
