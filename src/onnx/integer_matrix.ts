// A file's matrix of small integers, in the compact form that kernels read. Nothing is rounded again.

import type { Backend } from "../backend/contract.ts";
import { BLOCK_WEIGHTS } from "../backend/cpu/protocol.ts";
import { fail, showList } from "../errors.ts";
import { CompactMatrix, compactProduct } from "../nn/ops/compact.ts";
import type { Bits } from "../nn/ops/compact_blocks.ts";
import { fromValues } from "../tensor/create.ts";
import { keep } from "../tensor/handle.ts";
import { baseOf, uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { product } from "./operators/products.ts";

/** Each output's inputs are cut into groups, and a weight is (integer − its group's zero)·its group's scale. */
export interface Integers {
  readonly outputs: number;
  readonly inputs: number;
  readonly groupSize: number;
  readonly bits: Bits;
  /** The middle of the integers' range: 0 if they are signed. */
  readonly centre: number;
  integer(output: number, input: number): number;
  scale(output: number, group: number): number;
  zero(output: number, group: number): number;
}

/** factor·x·Wᵀ + bias. The factor is one number, kept apart so that `x` can be whole numbers. */
export type Multiply = (x: Tensor, bias: Tensor | null, factor?: Tensor) => Tensor;

function table(rows: number, columns: number, entry: (row: number, column: number) => number): Tensor {
  const values = new Float32Array(rows * columns);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) values[row * columns + column] = entry(row, column);
  }
  return fromValues(values, [rows, columns], "float32");
}

function codesOf({ outputs, inputs, bits, centre, integer }: Integers): Tensor {
  const blocks = Math.ceil(inputs / BLOCK_WEIGHTS);
  const words = new Int32Array(outputs * blocks * bits);
  const mask = 2 ** bits - 1;
  for (let output = 0; output < outputs; output++) {
    const first = output * blocks * bits;
    for (let input = 0; input < inputs; input++) {
      const bit = input * bits;
      words[first + (bit >> 5)] |= (integer(output, input) - centre & mask) << (bit & 31);
    }
  }
  return fromValues(words, [outputs, blocks, bits], "int32");
}

/** Gives the tensors on the device of `x`, where they are then kept. */
function resident(tensors: readonly Tensor[]): (x: Tensor) => readonly Tensor[] {
  const copies = new WeakMap<Backend, readonly Tensor[]>();
  keep(tensors);
  return (x) => {
    const backend = baseOf(x);
    if (!copies.has(backend)) copies.set(backend, keep(tensors.map((tensor) => uploaded(tensor, backend))));
    return copies.get(backend)!;
  };
}

function groupSums(x: Tensor, groupSize: number): Tensor {
  const groups = Math.ceil(x.shape.at(-1)! / groupSize);
  const spare = groups * groupSize - x.shape.at(-1)!;
  const padded = spare > 0 ? x.pad(x.shape.map((_, axis) => [0, axis === x.rank - 1 ? spare : 0])) : x;
  return padded.reshape([...x.shape.slice(0, -1), groups, groupSize]).sum(-1);
}

/** Codes count from the centre. A zero point elsewhere shifts its whole group, which adds a multiple of the group's sum. */
function inCompactForm(integers: Integers): Multiply {
  const { outputs, inputs, groupSize, centre, scale, zero } = integers;
  const groupOf = (block: number) => Math.floor(block * BLOCK_WEIGHTS / groupSize);
  const scales = table(outputs, Math.ceil(inputs / BLOCK_WEIGHTS), (output, block) => scale(output, groupOf(block)));
  const shiftOf = (group: number, output: number) => (centre - zero(output, group)) * scale(output, group);
  const shifts = table(Math.ceil(inputs / groupSize), outputs, shiftOf);
  const partsNear = resident([
    codesOf(integers),
    scales,
    ...shifts.data().some((shift) => shift !== 0) ? [shifts] : [],
  ]);
  return (x, bias, factor) => {
    const [codes, ...floats] = partsNear(x);
    const [scales, shifts] = factor ? floats.map((part) => part.mul(factor)) : floats;
    const isRow = bias && sameShape(bias.shape, [outputs]) && bias.dtype === x.dtype;
    const centred = compactProduct(x, new CompactMatrix(codes, scales, inputs), isRow ? bias : null);
    const y = shifts ? centred.add(groupSums(x, groupSize).matmul(shifts)) : centred;
    return bias && !isRow ? y.add(bias) : y;
  };
}

function inFloats({ outputs, inputs, groupSize, integer, scale, zero }: Integers): Multiply {
  const weightNear = resident([table(outputs, inputs, (output, input) => {
    const group = Math.floor(input / groupSize);
    return (integer(output, input) - zero(output, group)) * scale(output, group);
  })]);
  return (x, bias, factor) => product(factor ? x.mul(factor) : x, weightNear(x)[0].T, bias);
}

/** It uses floats only if one of the compact form's blocks would need two scales. */
export function multiplierOf(integers: Integers): Multiply {
  const { inputs, groupSize } = integers;
  const multiply = groupSize % BLOCK_WEIGHTS === 0 || groupSize >= inputs
    ? inCompactForm(integers)
    : inFloats(integers);
  return (x, bias, factor) =>
    x.shape.at(-1) === inputs
      ? multiply(x, bias, factor)
      : fail("matmul", `expected an input of shape [..., ${inputs}], got ${showList(x.shape)}`);
}
