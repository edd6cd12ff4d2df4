// Launches attention.

import type { Storage } from "../../contract.ts";
import type { Attended, AttentionKernels, Heads } from "../../fused.ts";
import { coalesce, type View } from "../../view.ts";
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

/** The address of keys or values, and the bytes between sequences and between rows. A cache's are read where they lie. */
function locate(x: View): [address: number, batchStride: number, rowStride: number] {
  const [rows, width] = x.shape.slice(-2);
  if (x.dense) return [addressOf(x), 4 * rows * width, 4 * width];
  const [rowStride, step] = x.strides.slice(-2);
  const [, batchStride = 0, ...otherAxes] = coalesce(x.batch.shape, [x.batch]);
  const isRegular = step === 1 && rowStride >= width && batchStride >= 0 && otherAxes.length === 0;
  return isRegular ? [addressOf(x), 4 * batchStride, 4 * rowStride] : locate(dense(x));
}

/** With one query, the heads of a group are taken for the queries of one head, so that its keys are read once. */
function arrange(layout: Heads, bias: View | undefined) {
  const { heads, group, queries } = layout;
  const [biasBatchStride, head, query] = [0, 1, 2].map((axis) => 4 * (bias?.broadcastStride(axis, 4) ?? 0));
  const plain = { ...layout, byHead: false, biasBatchStride, biasHeadStride: head, biasQueryStride: query };
  if (queries > 1) return plain;
  const folded = { heads: heads / group, group: 1, queries: group, causal: false, byHead: true };
  return { ...plain, ...folded, biasHeadStride: group * head, biasQueryStride: head };
}

function launchAttention(
  kernel: typeof jobs.attention,
  inputs: Attended,
  layout: Heads,
  results: Partial<jobs.AttentionArguments>,
): void {
  const q = denseAddressOf(inputs[0]);
  const [k, kBatchStride, kRowStride] = locate(inputs[1]);
  const [v, vBatchStride, vRowStride] = locate(inputs[2]);
  const bias = inputs[3] && dense(inputs[3]);
  const arranged = arrange(layout, bias);
  const { p = 0, draw } = layout.dropout ?? {};
  const job = kernel({
    ...arranged,
    ...{ q, k, kBatchStride, kRowStride, v, vBatchStride, vRowStride, bias: bias ? addressOf(bias) : 0 },
    ...{ dropout: p, keyLow: draw?.key[0] ?? 0, keyHigh: draw?.key[1] ?? 0, draw: draw?.counter ?? 0 },
    ...{ weights: 0, output: 0, dq: 0, dk: 0, dv: 0, dBias: 0 },
    ...results,
  });
  const cost = countOf(layout) * ((layout.keySize + layout.valueSize) * MULTIPLY_COST + SOFTMAX_COST);
  // The heads of a group add to the same gradients, so one thread takes them all.
  const headsPerUnit = kernel === jobs.attentionGradient ? arranged.group : 1;
  launch(job, layout.batch * arranged.heads / headsPerUnit, cost);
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
