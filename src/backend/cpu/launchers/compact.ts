// Launches the kernels that read compact matrices.
import type { Storage } from "../../contract.ts";
import type { Compact, CompactKernels } from "../../fused.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { BLOCK_WEIGHTS, PANEL_COLUMNS, ROUNDED_ROWS, SCRATCH_BYTES } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

// Nanoseconds for each: multiply-add in the register kernel, weight that is read from memory, and input that is rounded.
const MULTIPLY_COST = 0.03;
const READ_COST = 0.08;
const ROUND_COST = 0.4;
/** Up to this many rows, widening the weights costs more than reading them once for each. */
const FEW_ROWS = 3;
/** A band of rounded rows stays in L2 while the panels pass, unless that would leave too few rows to repay widening them. */
const BAND_BYTES = 256 << 10;
const MIN_BAND_ROWS = 64;

function weightsOf({ codes, scales }: Compact) {
  const [outputs, blocks, bits] = codes.shape;
  return { codes: denseAddressOf(codes), scales: denseAddressOf(scales), outputs, blocks, bits };
}

/** The rows in each of as few equal bands as will do. */
function bandRowsFor(rows: number, inputs: number): number {
  const bands = Math.ceil(rows / Math.max(MIN_BAND_ROWS, BAND_BYTES / (2 * inputs)));
  return Math.ceil(rows / bands / ROUNDED_ROWS) * ROUNDED_ROWS;
}

function product(input: View, matrix: Compact, offset?: View): Storage {
  const inputs = input.shape.at(-1)!;
  const rows = input.size / inputs;
  const x = denseAddressOf(input);
  const { codes, scales, outputs, blocks, bits } = weightsOf(matrix);
  const bias = offset ? denseAddressOf(offset) : 0;
  const result = allocateLike(input, rows * outputs);
  const y = result.address;
  const cost = outputs * inputs * (READ_COST + rows * MULTIPLY_COST);
  if (rows <= FEW_ROWS) {
    launch(jobs.compactDots({ x, rows, inputs, codes, scales, bits, blocks, outputs, bias, y }), outputs, cost);
    return result;
  }
  const groups = Math.ceil(rows / ROUNDED_ROWS);
  const rounded = allocateLike(input, groups * ROUNDED_ROWS * (1 + blocks * BLOCK_WEIGHTS / 2), "int32").address;
  launch(jobs.rounding({ x, rows, inputs, blocks, bits, to: rounded }), groups, input.size * ROUND_COST);
  const bandRows = bandRowsFor(rows, inputs);
  const units = Math.ceil(rows / bandRows) * Math.ceil(outputs / PANEL_COLUMNS);
  launch(jobs.compactProduct({ rounded, rows, bandRows, codes, scales, bits, blocks, outputs, bias, y }), units, cost);
  return result;
}

/** The floats are made only if they are read, as a layer's `weight` is often asked for its shape alone. */
function expand(matrix: Compact): Storage {
  const { codes, scales } = matrix;
  const size = scales.size * BLOCK_WEIGHTS;
  return new HeapStorage(scales.storage.backend, "float32", size, null, {
    inputs: [codes.storage, scales.storage],
    fill: ({ address }) =>
      launch(jobs.expansion({ ...weightsOf(matrix), to: address }), scales.size, size * 2 * READ_COST),
  });
}

function pack(blocks: View, bits: number): [codes: Storage, scales: Storage] {
  const count = blocks.size / BLOCK_WEIGHTS;
  const from = denseAddressOf(blocks);
  const [codes, scales] = [allocateLike(blocks, count * bits, "int32"), allocateLike(blocks, count)];
  launch(jobs.packing({ from, bits, codes: codes.address, scales: scales.address }), count, blocks.size * ROUND_COST);
  return [codes, scales];
}

/** A panel takes 17 bytes of a thread's scratch for each input. */
export const compact: CompactKernels = { maxInputs: SCRATCH_BYTES / 32, product, expand, pack };
