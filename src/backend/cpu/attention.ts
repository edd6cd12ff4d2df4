// Launches attention.
import type { Storage } from "../contract.ts";
import type { Heads } from "../fused.ts";
import type { View } from "../view.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";
import { launch } from "./pool.ts";
import { Kernel } from "./protocol.ts";

/** Nanoseconds to normalise one score. */
const SOFTMAX_COST = 1;

function launchAttention(
  kernel: Kernel,
  addresses: number[],
  { batch, heads, queries, keys, keySize, valueSize, causal }: Heads,
): void {
  const cost = batch * heads * queries * keys * ((keySize + valueSize) * MULTIPLY_COST + SOFTMAX_COST);
  launch(kernel, [...addresses, Number(causal), heads, queries, keys, keySize, valueSize], batch * heads, cost);
}

export function attend(q: View, k: View, v: View, layout: Heads): [Storage, Storage] {
  const rows = layout.batch * layout.heads * layout.queries;
  const output = allocateLike(q, rows * layout.valueSize), weights = allocateLike(q, rows * layout.keys);
  launchAttention(
    Kernel.attention,
    [...[q, k, v].map(denseAddressOf), weights.address, output.address, 0, 0, 0],
    layout,
  );
  return [output, weights];
}

export function attentionGradient(q: View, k: View, v: View, weights: View, dy: View, layout: Heads): Storage[] {
  const gradients = [q, k, v].map((x) => allocateLike(x));
  launchAttention(Kernel.attentionGradient, [
    ...[q, k, v, weights, dy].map(denseAddressOf),
    ...gradients.map(({ address }) => address),
  ], layout);
  return gradients;
}
