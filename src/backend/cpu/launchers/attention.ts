// Launches attention.

import type { Storage } from "../../contract.ts";
import type { Attended, AttentionKernels, Heads } from "../../fused.ts";
import { coalesce, type View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { SCRATCH_BYTES, SPAN_KEYS } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { addressOf, allocateLike, dense, denseAddressOf } from "./operands.ts";

/** Nanoseconds to normalise one score. */
const SOFTMAX_COST = 1;
/** Nanoseconds for a multiply-add of a lone query, which waits for memory. */
const ONE_QUERY_COST = 0.15;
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

/** The fields that say where the inputs are. */
function placesOf(inputs: Attended) {
  const q = denseAddressOf(inputs[0]);
  const [k, kBatchStride, kRowStride] = locate(inputs[1]);
  const [v, vBatchStride, vRowStride] = locate(inputs[2]);
  const bias = inputs[3] && dense(inputs[3]);
  const strideOf = (axis: number) => bias ? 4 * bias.broadcastStride(axis, 4) : 0;
  return {
    q,
    k,
    v,
    kBatchStride,
    kRowStride,
    vBatchStride,
    vRowStride,
    bias: bias ? addressOf(bias) : 0,
    biasBatchStride: strideOf(0),
    biasHeadStride: strideOf(1),
    biasQueryStride: strideOf(2),
  };
}

function launchAttention(
  kernel: typeof jobs.attention,
  inputs: Attended,
  layout: Heads,
  results: Partial<jobs.AttentionArguments>,
): void {
  const { p = 0, draw } = layout.dropout ?? {};
  const job = kernel({
    ...layout,
    ...placesOf(inputs),
    ...{ dropout: p, keyLow: draw?.key[0] ?? 0, keyHigh: draw?.key[1] ?? 0, draw: draw?.counter ?? 0 },
    ...{ weights: 0, output: 0, dq: 0, dk: 0, dv: 0, dBias: 0 },
    ...results,
  });
  const cost = countOf(layout) * ((layout.keySize + layout.valueSize) * MULTIPLY_COST + SOFTMAX_COST);
  // The heads of a group add to the same gradients, so one thread takes them all.
  const headsPerUnit = kernel === jobs.attentionGradient ? layout.group : 1;
  launch(job, layout.batch * layout.heads / headsPerUnit, cost);
}

function suitsOneQuery({ queries, heads, keySize, valueSize, dropout }: Heads): boolean {
  const scoresFit = 4 * heads * SPAN_KEYS < SCRATCH_BYTES;
  return queries === 1 && !dropout && keySize % 8 === 0 && valueSize % 8 === 0 && scoresFit;
}

function launchOneQuery(inputs: Attended, layout: Heads, output: number): void {
  const { batch, heads, group, keys, keySize, valueSize } = layout;
  const spans = batch * Math.ceil(keys / SPAN_KEYS);
  const parts = spans * heads;
  const sums = allocateLike(inputs[0], parts * (valueSize + 2)).address;
  const peaks = sums + 4 * parts * valueSize;
  const totals = peaks + 4 * parts;
  const fields = Object.assign(placesOf(inputs), {
    peaks,
    totals,
    sums,
    output,
    heads,
    group,
    keys,
    keySize,
    valueSize,
  });
  launch(jobs.attendToSpans(fields), spans, countOf(layout) * (keySize + valueSize) * ONE_QUERY_COST);
  launch(jobs.mergeSpans(fields), batch * heads, parts * valueSize * ONE_QUERY_COST);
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
    if (suitsOneQuery(layout)) {
      launchOneQuery(inputs, layout, output.address);
      return [output, lazyWeights(inputs, layout)];
    }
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
