// Padded and two-way recurrence, and the parts of a decoder.
import * as fx from "../../mod.ts";
import { below, mask, row, within } from "../support/inputs.ts";

const valuesOnly = { gradients: false };
const small = (shape) => within(-0.6, 0.6, shape);

const BLOCKS = { RNN: 1, GRU: 3, LSTM: 4 };
const cellWeights = (kind) => [[BLOCKS[kind] * 4, 2], [BLOCKS[kind] * 4, 4], [BLOCKS[kind] * 4]].map(small);

function recurrent(kind, Wi, Wh, bias) {
  const layer = new fx[kind](2, 4, { returnState: true });
  Object.assign(layer.cell, { Wi, Wh, bias });
  return layer;
}

function grouped(...weights) {
  const layer = new fx.MultiHeadAttention(8, { nHeads: 4, nKvHeads: 2, rotary: true });
  ["qProj", "kProj", "vProj", "outProj"].forEach((name, i) => layer[name].weight = weights[i]);
  return layer;
}

function decoded(x, layer) {
  const cache = new fx.KvCache();
  return fx.concat(x.split([2, 1, 2], 1).map((part) => layer(part, { causal: true, cache })[0]), 1);
}

const GROUPED = { nHeads: 6, nKvHeads: 2, causal: true };

/** Each call's mask covers all the keys so far. */
function attendedInParts(q, k, v, seen) {
  const cache = new fx.KvCache();
  const outputs = [[0, 2], [2, 3], [3, 4], [4, 6]].map((span) => {
    const mask = seen.slice(null, null, null, [0, span[1]]);
    return fx.dotProductAttention(...[q, k, v].map((x) => x.slice(null, span)), { ...GROUPED, cache, mask })[0];
  });
  return fx.concat(outputs, 1);
}

const lengths = [2, 5, 1];
const projections = [[8, 8], [4, 8], [4, 8], [8, 8]].map(small);
export const sequences = [
  ...Object.keys(BLOCKS).flatMap((kind) => [
    row(
      `${kind} lengths`,
      (x, ...w) => recurrent(kind, ...w)(x, { lengths }),
      `packed("${kind}", a, [${lengths}], b, c, d)`,
      [[3, 5, 2], ...cellWeights(kind)],
    ),
    row(
      `Bidirectional ${kind}`,
      (x, ...w) =>
        new fx.Bidirectional(recurrent(kind, ...w.slice(0, 3)), recurrent(kind, ...w.slice(3)))(x, { lengths }),
      `packed("${kind}", a, [${lengths}], b, c, d, e, f, g)`,
      [[3, 5, 2], ...cellWeights(kind), ...cellWeights(kind)],
    ),
  ]),
  row(
    "Recurrence lengths, with the user's cell",
    (x, ...w) =>
      new fx.Recurrence((x, state) => recurrent("LSTM", ...w).cell(x, state), { returnState: true })(x, { lengths }),
    `packed("LSTM", a, [${lengths}], b, c, d)`,
    [[3, 5, 2], ...cellWeights("LSTM")],
  ),
  row(
    "RMSNorm",
    (x, gamma) => Object.assign(new fx.RMSNorm(5), { gamma })(x),
    "b * a / (a.square().mean(-1, True) + 1e-5).sqrt()",
    [[2, 3, 5], [5]],
  ),
  row("RMSNorm huge", (x) => new fx.RMSNorm(5, { affine: false })(x), "a / a.square().mean(-1, True).sqrt()", [
    within(-1e30, 1e30, [2, 5]),
  ], valuesOnly),
  row(
    "rotaryEmbedding",
    (x) => fx.rotaryEmbedding(x, { nHeads: 2, offset: 70_000, base: 500 }),
    "rotary(a, 2, 70000, 500)",
    [[2, 3, 12]],
  ),
  ...[[3], [2, 3]].map((shape) =>
    row(
      "rotaryEmbedding at positions",
      (x, positions) => fx.rotaryEmbedding(x, { nHeads: 2, positions, frequencies: [1, 0.375, 0.001] }),
      "rotary_at(a, 2, b, [1, 0.375, 0.001])",
      [[2, 3, 12], below(2000, shape)],
    )
  ),
  row(
    "rotaryEmbedding at positions, from a base",
    (x, positions) => fx.rotaryEmbedding(x, { positions, base: 16 }),
    "rotary_at(a, 1, b, [1, 0.25])",
    [[2, 3, 4], below(50, [2, 3])],
  ),
  row(
    "rotaryEmbedding with frequencies",
    (x) => fx.rotaryEmbedding(x, { offset: 5, frequencies: [0.5, 0.3] }),
    "rotary_at(a, 1, torch.arange(5, 8), [0.5, 0.3])",
    [[3, 4]],
  ),
  ...[1, 3].map((queries) =>
    row(
      "dotProductAttention grouped",
      (q, k, v, bias) => fx.dotProductAttention(q, k, v, { ...GROUPED, bias }),
      "decoder_attention(a, b, c, 6, 2, d)",
      [[2, queries, 24], [2, 5, 8], [2, 5, 6], [6, queries, 5]],
    )
  ),
  row("dotProductAttention with a cache", attendedInParts, "decoder_attention(a, b, c, 6, 2, mask=d)[0]", [
    [2, 6, 12],
    [2, 6, 4],
    [2, 6, 2],
    mask([2, 1, 1, 6]),
  ]),
  row(
    "MultiHeadAttention grouped and rotary",
    (x, ...w) => grouped(...w)(x, { causal: true })[0],
    "grouped(a, 4, 2, b, c, d, e)",
    [[2, 5, 8], ...projections],
  ),
  row("KvCache", (x, ...w) => decoded(x, grouped(...w)), "grouped(a, 4, 2, b, c, d, e)", [[2, 5, 8], ...projections]),
  row(
    "recompute",
    (x, w) => fx.recompute(new fx.Chain(new fx.Dense(w, false, fx.tanh), fx.softmax))(x),
    "(a @ b.T).tanh().softmax(-1)",
    [[2, 3], [4, 3]],
  ),
];
