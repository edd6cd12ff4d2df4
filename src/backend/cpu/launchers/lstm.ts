// Launches the LSTM's passes over whole sequences.
import type { Storage } from "../../contract.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch, threadsFor } from "../pool.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf, denseCopy, storageOf } from "./operands.ts";

/** Nanoseconds for the gates of one unit. */
const GATES_COST = 6;
/** Each group of sequences packs the weight and walks all the steps, so there is one for each thread until they pass this. */
const MAX_GROUP = 48;

type Addresses = Omit<jobs.LstmArguments, "steps" | "size" | "sequences" | "groupSize">;

function launchLstm(kernel: typeof jobs.lstm, [sequences, steps, size]: readonly number[], addresses: Addresses): void {
  const cost = sequences * steps * size * (4 * size * MULTIPLY_COST + GATES_COST);
  const threads = threadsFor(cost);
  const groupSize = Math.ceil(sequences / threads / Math.ceil(sequences / threads / MAX_GROUP));
  launch(kernel({ ...addresses, steps, size, sequences, groupSize }), Math.ceil(sequences / groupSize), cost);
}

export function lstm(projected: View, weight: View, h: View, c: View): [Storage, Storage, Storage] {
  const [sequences, steps, width] = projected.shape;
  const gates = allocateLike(projected);
  const cells = allocateLike(projected, gates.size / 4);
  const outputs = allocateLike(projected, gates.size / 4);
  launchLstm(jobs.lstm, [sequences, steps, width / 4], {
    projected: denseAddressOf(projected),
    weight: denseAddressOf(weight),
    h: denseAddressOf(h),
    c: denseAddressOf(c),
    gates: gates.address,
    cells: cells.address,
    outputs: outputs.address,
    firstCells: 0,
  });
  return [outputs, cells, gates];
}

export function lstmGradient(
  gates: View,
  cells: View,
  weight: View,
  c: View,
  dOutputs: View,
  dLastCell: View,
): [Storage, Storage, Storage] {
  const dProjected = allocateLike(gates);
  const dh = allocateLike(c);
  const dc = storageOf(denseCopy(dLastCell));
  dh.values.fill(0);
  launchLstm(jobs.lstmGradient, cells.shape, {
    projected: dProjected.address,
    weight: denseAddressOf(weight),
    h: dh.address,
    c: dc.address,
    gates: denseAddressOf(gates),
    cells: denseAddressOf(cells),
    outputs: denseAddressOf(dOutputs),
    firstCells: denseAddressOf(c),
  });
  return [dProjected, dh, dc];
}
