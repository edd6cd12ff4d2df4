// Launches attention.

import type { Storage } from "../../contract.ts";
import type { Attended, AttentionKernels, Heads } from "../../fused.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { SCRATCH_BYTES } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { addressOf, allocateLike, dense, denseAddressOf } from "./operands.ts";

/** Nanoseconds to normalise one score. */
const SOFTMAX_COST = 1;
/** With more keys than this, the gradient works out the weights again, so that memory is linear in the length. */
const MAX_STORED_KEYS = 256;

const countOf = ({ batch, heads, queries, keys }: Heads) => batch * heads * queries * keys;

function launchAttention(
  kernel: typeof jobs.attention,
  inputs: Attended,
  layout: Heads,
  results: Partial<jobs.AttentionArguments>,
): void {
  const [q, k, v] = inputs.slice(0, 3).map((x) => denseAddressOf(x!));
  const bias = inputs[3] && dense(inputs[3]);
  const [biasBatchStride, biasHeadStride, biasQueryStride] = [0, 1, 2].map((axis) =>
    4 * (bias?.broadcastStride(axis, 4) ?? 0)
  );
  const { p = 0, draw } = layout.dropout ?? {};
  const job = kernel({
    ...layout,
    ...{ q, k, v, bias: bias ? addressOf(bias) : 0, biasBatchStride, biasHeadStride, biasQueryStride },
    ...{ dropout: p, keyLow: draw?.key[0] ?? 0, keyHigh: draw?.key[1] ?? 0, draw: draw?.counter ?? 0 },
    ...{ weights: 0, output: 0, dq: 0, dk: 0, dv: 0, dBias: 0 },
    ...results,
  });
  const cost = countOf(layout) * ((layout.keySize + layout.valueSize) * MULTIPLY_COST + SOFTMAX_COST);
  launch(job, layout.batch * layout.heads, cost);
}

function lazyWeights([q, k, , bias]: Attended, layout: Heads): Storage {
  return new HeapStorage(q.storage.backend, "float32", countOf(layout), null, {
    inputs: [q, k, bias].flatMap((x) => x?.storage ?? []),
    fill: ({ address }) => launchAttention(jobs.attentionWeights, [q, k, k, bias], layout, { weights: address }),
  });
}

export const attention: AttentionKernels = {
  // Two rows of scores must fit in what the products leave of a thread's scratch.
  maxKeys: SCRATCH_BYTES / 16,

  forward(inputs, layout, willDifferentiate) {
    const [q] = inputs;
    const output = allocateLike(q, layout.batch * layout.heads * layout.queries * layout.valueSize);
    const stored = willDifferentiate && layout.keys <= MAX_STORED_KEYS ? allocateLike(q, countOf(layout)) : undefined;
    launchAttention(jobs.attention, inputs, layout, { output: output.address, weights: stored?.address ?? 0 });
    return [output, lazyWeights(inputs, layout), stored];
  },

  backward(inputs, layout, dy, stored, wantsScores) {
    const sizes = [inputs[0].size, inputs[1].size, inputs[2].size, ...wantsScores ? [countOf(layout)] : []];
    const gradients = sizes.map((size) => allocateLike(dy, size));
    const [dq, dk, dv, dBias = 0] = gradients.map(({ address }) => address);
    const given = { output: denseAddressOf(dy), weights: stored ? addressOf(stored) : 0 };
    launchAttention(jobs.attentionGradient, inputs, layout, { ...given, dq, dk, dv, dBias });
    return gradients;
  },
};
