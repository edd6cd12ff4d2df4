// Launches the LSTM's passes over whole sequences.
import type { Storage } from "../contract.ts";
import type { View } from "../view.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf, denseCopy, storageOf } from "./operands.ts";
import { launch, threadsFor } from "./pool.ts";
import { Kernel } from "./protocol.ts";

/** Nanoseconds for the gates of one unit. */
const GATES_COST = 6;
/** Each group of sequences packs the weight and walks all the steps, so there is one for each thread until they pass this. */
const MAX_GROUP = 48;

function launchLstm(kernel: Kernel, addresses: number[], [sequences, steps, size]: readonly number[]): void {
  const cost = sequences * steps * size * (4 * size * MULTIPLY_COST + GATES_COST), threads = threadsFor(cost);
  const groupSize = Math.ceil(sequences / threads / Math.ceil(sequences / threads / MAX_GROUP));
  launch(kernel, [...addresses, steps, size, sequences, groupSize], Math.ceil(sequences / groupSize), cost);
}

export function lstm(projected: View, weight: View, h: View, c: View): [Storage, Storage, Storage] {
  const [sequences, steps, width] = projected.shape, gates = allocateLike(projected);
  const cells = allocateLike(projected, gates.size / 4), outputs = allocateLike(projected, gates.size / 4);
  const given = [projected, weight, h, c].map(denseAddressOf);
  launchLstm(Kernel.lstm, [...given, gates.address, cells.address, outputs.address, 0], [sequences, steps, width / 4]);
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
  const dProjected = allocateLike(gates), dh = allocateLike(c), dc = storageOf(denseCopy(dLastCell));
  dh.values.fill(0);
  const given = [gates, cells, dOutputs, c].map(denseAddressOf);
  launchLstm(
    Kernel.lstmGradient,
    [dProjected.address, denseAddressOf(weight), dh.address, dc.address, ...given],
    cells.shape,
  );
  return [dProjected, dh, dc];
}
