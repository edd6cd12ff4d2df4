// MatMulNBits: a product with a matrix of 4- or 8-bit integers, which has a scale for each block of a row.

import { checkCount, fail } from "../../errors.ts";
import { withValues } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, unsupported } from "../call.ts";
import type { Node } from "../graph.ts";
import { type Integers, multiplierOf, type Multiply } from "../integer_matrix.ts";

const ATTRIBUTES = { K: 0, N: 0, bits: 4, block_size: 0, accuracy_level: 0 };

/** The values of an input, or undefined if it is left out. */
function constantAt({ node }: Call, position: number, name: string, size: number): ArrayLike<number> | undefined {
  const value = node.inputs[position];
  const x = value && (value.constant ?? unsupported(`${name} that is not a constant`));
  if (x && x.size !== size) fail(name, `expected ${size} elements for K, N, bits and block_size, got ${x.size}`);
  return x?.data();
}

function integersOf(call: Call): Integers {
  const { K, N, bits, block_size } = call.attributes(ATTRIBUTES);
  if (bits !== 4 && bits !== 8) return unsupported(`weights of ${bits} bits`);
  for (const [name, count] of Object.entries({ K, N, block_size })) checkCount("its attributes", name, count);
  const groups = Math.ceil(K / block_size);
  const bytesFor = (count: number) => Math.ceil(count * bits / 8);
  /** Neighbours share a byte, from the low bits up. */
  const field = (bytes: ArrayLike<number>, start: number, i: number) =>
    bytes[start + (i * bits >> 3)] >> (i * bits & 7) & (1 << bits) - 1;

  if (block_size * bits % 8 !== 0) unsupported("blocks that end within a byte");
  const rowBytes = bytesFor(groups * block_size);
  const weights = constantAt(call, 1, "B", N * rowBytes) ?? fail("its inputs", "B is missing");
  const scales = constantAt(call, 2, "scales", N * groups) ?? fail("its inputs", "scales is missing");
  const arePacked = call.node.inputs[3]?.constant?.dtype === "uint8";
  const zeros = constantAt(call, 3, "zero_points", N * (arePacked ? bytesFor(groups) : groups));
  const order = call.node.inputs[4] && (call.node.inputs[4].constant ?? unsupported("g_idx that is not a constant"));
  if (order && (order.size < K || order.data().slice(0, K).some((group, i) => group !== Math.floor(i / block_size)))) {
    unsupported("g_idx that reorders the inputs; quantise the model without act-order");
  }
  const centre = 2 ** (bits - 1);
  return {
    outputs: N,
    inputs: K,
    groupSize: block_size,
    bits,
    centre,
    integer: (output, input) => field(weights, output * rowBytes, input),
    scale: (output, group) => scales[output * groups + group],
    zero(output, group) {
      if (!zeros) return centre;
      return arePacked ? field(zeros, output * bytesFor(groups), group) : zeros[output * groups + group];
    },
  };
}

const multipliers = new WeakMap<Node, Multiply>();

export function blockProduct(call: Call, x: Tensor, bias: Tensor | null = null): Tensor {
  call.hasReadAttributes = true;
  if (!multipliers.has(call.node)) multipliers.set(call.node, withValues(() => multiplierOf(integersOf(call))));
  return multipliers.get(call.node)!(x, bias);
}
