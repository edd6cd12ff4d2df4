// Launches the standardising of rows, alone or as layer normalisation.
import type { Storage } from "../../contract.ts";
import type { LayerNormKernels, StandardisationKernels } from "../../fused.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";
import { sumParts } from "./rows.ts";

/** The gradients of γ and β are summed over groups of up to this many rows, whatever the number of threads. */
const MAX_GROUP = 64;
const MIN_GROUPS = 8;

const costOf = (x: View, rows: number) => x.size * 0.4 + rows * 20;

/** The standardised rows and their scales, and with γ and β, the result of applying them. */
function standardise(x: View, epsilon: number, gamma?: View, beta?: View): [Storage, Storage, Storage] {
  const length = x.shape[x.shape.length - 1];
  const y = allocateLike(x);
  const scales = allocateLike(x, x.size / length);
  const output = gamma ? allocateLike(x) : y;
  const job = jobs.standardise({
    x: denseAddressOf(x),
    y: y.address,
    scales: scales.address,
    output: output.address,
    gamma: gamma ? denseAddressOf(gamma) : 0,
    beta: beta ? denseAddressOf(beta) : 0,
    length,
    epsilon,
    groupSize: 1,
  });
  launch(job, scales.size, costOf(x, scales.size));
  return [y, scales, output];
}

/** `gamma` and `sums` are addresses, for layer normalisation. */
function standardiseGradient(y: View, scales: View, dy: View, gamma = 0, sums = 0, groupSize = 1): Storage {
  const dx = allocateLike(y);
  const rows = scales.size;
  const job = jobs.standardiseGradient({
    x: dx.address,
    y: denseAddressOf(y),
    scales: denseAddressOf(scales),
    output: denseAddressOf(dy),
    gamma,
    beta: sums,
    length: y.size / rows,
    epsilon: 0,
    groupSize,
  });
  launch(job, rows, costOf(y, rows), groupSize);
  return dx;
}

function layerNormGradient(y: View, scales: View, dy: View, gamma: View): View[] {
  const groupSize = Math.min(MAX_GROUP, Math.ceil(scales.size / MIN_GROUPS));
  const groups = Math.ceil(scales.size / groupSize);
  const padded = Math.ceil(gamma.size / 4) * 4;
  const sums = allocateLike(y, groups * 2 * padded);
  const dx = standardiseGradient(y, scales, dy, denseAddressOf(gamma), sums.address, groupSize);
  const both = sumParts(sums, groups);
  return [new View(dx, y.shape), new View(both, gamma.shape), new View(both, gamma.shape, undefined, padded)];
}

export const standardisation: StandardisationKernels = { forward: standardise, backward: standardiseGradient };
export const layerNorm: LayerNormKernels = { forward: standardise, backward: layerNormGradient };
