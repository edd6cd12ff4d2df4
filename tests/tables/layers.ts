// Every layer, built from the row's inputs, beside its counterpart in PyTorch.
import * as fx from "../../mod.ts";
import { below, exactly, mask, positive, row, within } from "../support/inputs.ts";

const set = (layer, fields) => Object.assign(layer, fields);
const small = (shape) => within(-0.6, 0.6, shape);
const python = (value) => Array.isArray(value) ? `(${value},)` : value;

/** `pad` is a before and an after for each axis, as PyTorch cannot say "uneven" any other way. */
function convolution(kind, x, w, options = {}, pad = options.pad ?? 0, activation = undefined) {
  const { stride = 1, dilation = 1, groups = 1, outpad = 0 } = options;
  const outputs = kind === "ConvTranspose" ? w[1] * groups : w[0];
  const call = `convolution("${kind}", a, b, c, ${[stride, pad, dilation, groups, outpad].map(python).join(", ")})`;
  const run = (x, w, b) => new fx[kind](w, b, activation, options)(x);
  return row(
    `${kind} ${JSON.stringify(options)} ${activation?.name ?? ""}`,
    run,
    activation ? `${call}.${activation.name}()` : call,
    [x, small(w), [outputs]],
  );
}

const convolutions = [
  ...["Conv", "CrossCor"].flatMap((kind) => [
    convolution(kind, [2, 2, 9], [3, 2, 3]),
    convolution(kind, [2, 2, 5, 7], [3, 2, 2, 3], { stride: [2, 1], pad: [1, 2], dilation: [1, 2] }),
    convolution(kind, [1, 4, 5, 5], [6, 2, 3, 3], { groups: 2, stride: 2, pad: [0, 1, 2, 0] }),
    convolution(kind, [1, 2, 3, 4, 5], [2, 2, 2, 3, 2], { pad: [1, 0, 1], stride: [1, 1, 3] }),
  ]),
  convolution("Conv", [1, 1, 9, 11], [2, 1, 3, 3], { pad: 1 }, 1, fx.relu),
  convolution("Conv", [2, 1, 6], [2, 1, 2], { stride: 3, pad: 4 }, 4, fx.tanh),
  convolution("Conv", [1, 1, 5, 4], [1, 1, 2, 4], { pad: "same" }, [1, 0, 2, 1]),
  convolution("Conv", [1, 1, 7], [1, 1, 3], { pad: "same", stride: 2, dilation: 2 }, [2, 2]),
  convolution("Conv", [2, 3, 2, 2], [2, 3, 1, 1]),
  convolution("Conv", [0, 2, 4], [3, 2, 3]),
  convolution("ConvTranspose", [2, 2, 5], [2, 3, 3]),
  convolution("ConvTranspose", [1, 4, 3, 4], [4, 1, 3, 2], {
    stride: 2,
    pad: 1,
    groups: 2,
    outpad: [1, 0],
    dilation: [1, 2],
  }),
  convolution("ConvTranspose", [1, 1, 2, 2, 3], [1, 2, 2, 2, 2], { stride: [1, 2, 1] }, 0, fx.sigmoid),
  convolution("ConvTranspose", [1, 2, 4], [2, 1, 5], { stride: 2, pad: "same" }, [2, 1]),
  convolution("ConvTranspose", [1, 1, 3], [1, 1, 1], { stride: 2, pad: "same" }, [0, -1]),
  row(
    "DepthwiseConv",
    (x, weight, bias) => set(new fx.DepthwiseConv([3, 2], 3, 6, { pad: 1 }), { weight, bias })(x),
    'convolution("Conv", a, b, c, 1, 1, 1, 3, 0)',
    [[2, 3, 3, 4], [6, 1, 3, 2], [6]],
  ),
];

const plain = (layer, torch, shape, note = "") =>
  row(`${layer.constructor.name} ${String(layer)}${note}`, (x) => layer(x), torch, [shape]);

const resampling = [
  ...[["MaxPool", "max"], ["MeanPool", "avg"]].flatMap(([kind, torch]) => [
    plain(new fx[kind]([2, 2]), `F.${torch}_pool2d(a, 2)`, [2, 3, 5, 4]),
    plain(new fx[kind]([3], { stride: 1, pad: "same" }), `F.${torch}_pool1d(a, 3, 1, 1)`, [1, 2, 7]),
    plain(new fx[kind]([3, 2], { stride: [2, 1], pad: [1, 0] }), `F.${torch}_pool2d(a, (3, 2), (2, 1), (1, 0))`, [
      1,
      1,
      5,
      4,
    ]),
    plain(new fx[kind]([2, 1, 2], { pad: [1, 0, 0] }), `F.${torch}_pool3d(a, (2, 1, 2), None, (1, 0, 0))`, [
      1,
      2,
      3,
      2,
      4,
    ]),
    plain(new fx[`Adaptive${kind}`]([3, 2]), `F.adaptive_${torch}_pool2d(a, (3, 2))`, [1, 2, 7, 5]),
    plain(new fx[`Adaptive${kind}`]([5]), `F.adaptive_${torch}_pool1d(a, 5)`, [2, 1, 3]),
    plain(new fx[`Global${kind}`](), `F.adaptive_${torch}_pool2d(a, 1)`, [2, 3, 3, 2]),
  ]),
  plain(new fx.Upsample([2, 3]), "F.interpolate(a, scale_factor=(2, 3))", [1, 2, 2, 3]),
  plain(new fx.Upsample({ size: 6 }), "F.interpolate(a, size=6)", [2, 1, 3]),
  plain(new fx.Upsample(2, "linear"), 'F.interpolate(a, size=6, mode="linear", align_corners=True)', [2, 1, 3]),
  plain(
    new fx.Upsample("bilinear", { scale: 1.5 }),
    'F.interpolate(a, size=(4, 7), mode="bilinear", align_corners=True)',
    [1, 2, 3, 5],
  ),
  plain(
    new fx.Upsample("trilinear", { size: [3, 1, 5] }),
    'F.interpolate(a, size=(3, 1, 5), mode="trilinear", align_corners=True)',
    [1, 1, 1, 2, 3],
  ),
  plain(new fx.PixelShuffle(2), "F.pixel_shuffle(a, 2)", [2, 8, 2, 3]),
  plain(new fx.PixelShuffle(3), "a.reshape(1, 2, 3, 2).transpose(2, 3).reshape(1, 2, 6)", [1, 6, 2]),
];

/** The output, then the running statistics after the call. */
const running = (make) => (x, gamma, beta, mean, variance) => {
  const layer = set(make(), { gamma, beta, mean: mean.detach(), variance: variance.detach() });
  return [layer(x), layer.mean, layer.variance];
};
const statistics = [[3], [3], [3], positive([3])];

const norms = [
  ...[[5, 3], [2, 3, 3, 2]].flatMap((shape) => [
    row(
      "BatchNorm training",
      (x, gamma, beta) => set(new fx.BatchNorm(3, fx.tanh, { active: true, trackStats: false }), { gamma, beta })(x),
      "F.batch_norm(a, None, None, b, c, True).tanh()",
      [shape, [3], [3]],
    ),
    ...[true, false].map((active) =>
      row(
        `BatchNorm statistics ${active}`,
        running(() => new fx.BatchNorm(3, { active, momentum: 0.3, eps: 0.01 })),
        `tracked(F.batch_norm, a, b, c, d, e, ${active ? "True" : "False"}, 0.3, 0.01)`,
        [shape, ...statistics],
        { smooth: false },
      )
    ),
  ]),
  row(
    "BatchNorm plain",
    (x) => new fx.BatchNorm(3, { affine: false, trackStats: false })(x),
    "F.batch_norm(a, None, None, training=True)",
    [[4, 3, 2]],
  ),
  row("InstanceNorm", (x) => new fx.InstanceNorm(3)(x), "F.instance_norm(a)", [[2, 3, 3, 3]]),
  ...[true, false].map((active) =>
    row(
      `InstanceNorm statistics ${active}`,
      running(() => new fx.InstanceNorm(3, { active })),
      `tracked(F.instance_norm, a, b, c, d, e, ${active ? "True" : "False"}, 0.1, 1e-5)`,
      [[2, 3, 5], ...statistics],
      { smooth: false },
    )
  ),
  row(
    "GroupNorm",
    (x, gamma, beta) => set(new fx.GroupNorm(6, 2, fx.relu), { gamma, beta })(x),
    "F.group_norm(a, 2, b, c).relu()",
    [[2, 6, 3], [6], [6]],
  ),
  row("LayerNorm", (x, gamma, beta) => set(new fx.LayerNorm(7), { gamma, beta })(x), "F.layer_norm(a, (7,), b, c)", [
    [2, 3, 7],
    [7],
    [7],
  ]),
  row(
    "LayerNorm axes",
    (x, gamma, beta) => set(new fx.LayerNorm([2, 3], { eps: 0.1 }), { gamma, beta })(x),
    "F.layer_norm(a, (2, 3), b, c, 0.1)",
    [[3, 2, 3], [2, 3], [2, 3]],
  ),
  row("LayerNorm plain", (x) => new fx.LayerNorm(5, { affine: false })(x), "F.layer_norm(a, (5,))", [[5]]),
  ...[["Dense", [2, 3], [4, 3], [4, 1], "F.linear(a, W)", 0], [
    "CrossCor",
    [1, 2, 5],
    [3, 2, 2],
    [3, 1, 1],
    "F.conv1d(a, W)",
    0,
  ], ["ConvTranspose", [1, 2, 3], [2, 3, 2], [1, 3, 1], "F.conv_transpose1d(a, W.flip(2))", 1]]
    .map(([kind, x, v, g, torch, axis]) =>
      row(
        `WeightNorm ${kind}`,
        (x, v, g) => set(new fx.WeightNorm(new fx[kind](v, false)), { g })(x),
        torch.replace("W", `torch._weight_norm(b, c, ${axis})`),
        [x, v, g],
      )
    ),
];

const cellWeights = (
  blocks,
  inputs = 3,
  size = 5,
) => [small([blocks * size, inputs]), small([blocks * size, size]), small([blocks * size])];
const withCell = (layer, Wi, Wh, bias, others) => (set(layer.cell ?? layer, { Wi, Wh, bias, ...others }), layer);
const STATE = { returnState: true };

const recurrent = [
  ...[["RNN", 1], ["GRU", 3]].flatMap(([kind, blocks]) => [
    row(kind, (x, ...weights) => withCell(new fx[kind](3, 5), ...weights)(x), `recurrent("${kind}", a, b, c, d)[0]`, [[
      2,
      4,
      3,
    ], ...cellWeights(blocks)]),
    row(
      `${kind} state`,
      (x, h, ...weights) => withCell(new fx[kind](3, 5, STATE), ...weights)(x, h),
      `recurrent("${kind}", a, c, d, e, b)`,
      [[4, 3], [5], ...cellWeights(blocks)],
    ),
    row(
      `${kind}Cell`,
      (x, h, ...weights) => withCell(new fx[`${kind}Cell`](3, 5), ...weights)(x, h)[0],
      `recurrent("${kind}", a[:, None], c, d, e, b)[1]`,
      [[2, 3], [2, 5], ...cellWeights(blocks)],
    ),
  ]),
  row(
    "RNN relu",
    (x, Wi, Wh) => withCell(new fx.RNN(3, 5, fx.relu), Wi, Wh, null)(x),
    'recurrent("RNN", a, b, c, None, nonlinearity="relu")[0]',
    [[2, 3, 3], ...cellWeights(1).slice(0, 2)],
  ),
  row(
    "GRU two biases",
    (x, Wi, Wh, bias, hiddenBias) =>
      withCell(new fx.GRU(3, 5, { recurrentBias: true }), Wi, Wh, bias, { hiddenBias })(x),
    'recurrent("GRU", a, b, c, d, hidden_bias=e)[0]',
    [[2, 3, 3], ...cellWeights(3), [15]],
  ),
  row(
    "GRUv3",
    (x, Wi, Wh, bias, Wn) => withCell(new fx.GRUv3(3, 5), Wi, Wh, bias, { Wn })(x),
    "gru_v3(a, b, c, d, e)",
    [[2, 3, 3], small([15, 3]), small([10, 5]), [15], small([5, 5])],
  ),
  row("LSTM", (x, ...weights) => withCell(new fx.LSTM(3, 5), ...weights)(x), 'recurrent("LSTM", a, b, c, d)[0]', [[
    3,
    4,
    3,
  ], ...cellWeights(4)]),
  ...[[2, 5], [5]].map((state) =>
    row(
      "LSTM state",
      (x, h, c, ...weights) => withCell(new fx.LSTM(3, 5, STATE), ...weights)(x, [h, c]),
      'recurrent("LSTM", a, d, e, f, b, c)',
      [[2, 3, 3], state, state, ...cellWeights(4)],
    )
  ),
  row(
    "LSTM last cell",
    (x, ...weights) => withCell(new fx.LSTM(3, 5, STATE), ...weights)(x)[1][1],
    'recurrent("LSTM", a, b, c, d)[2]',
    [[1, 3], ...cellWeights(4)],
  ),
  row(
    "LSTMCell",
    (x, h, c, ...weights) => withCell(new fx.LSTMCell(3, 5), ...weights)(x, [h, c])[1],
    'recurrent("LSTM", a[:, None], d, e, f, b, c)[1:]',
    [[2, 3], [2, 5], [2, 5], ...cellWeights(4)],
  ),
  row("Recurrence", (x) => new fx.Recurrence((x, total) => [total = x.add(total ?? 0), total])(x), "a.cumsum(1)", [[
    2,
    3,
    2,
  ]]),
  row(
    "Recur",
    (x, ...weights) => {
      const recur = withCell(new fx.Recur(new fx.LSTMCell(3, 5)), ...weights);
      return fx.stack(fx.unstack(x, 1).map((step) => recur(step)), 1);
    },
    'recurrent("LSTM", a, b, c, d)[0]',
    [[2, 3, 3], ...cellWeights(4)],
  ),
];

const projections = (
  layer,
  weights,
  biases = [],
) => (["qProj", "kProj", "vProj", "outProj"].forEach((name, i) =>
  layer[name] = new fx.Dense(weights[i], biases[i] ?? false)
),
  layer);
const qkv = [[2, 3, 4], [2, 5, 4], [2, 5, 6]];
const square = small([4, 4]);

const attention = [
  row("dotProductAttention", (q, k, v) => fx.dotProductAttention(q, k, v, { nHeads: 2 }), "attention(a, b, c, 2)", qkv),
  row("dotProductAttention unbatched", (q, k, v) => fx.dotProductAttention(q, k, v), "attention(a, b, c, 1)", [[3, 4], [
    5,
    4,
  ], [5, 2]]),
  row(
    "dotProductAttention masked",
    (q, k, v, bias, mask) => fx.dotProductAttention(q, k, v, { nHeads: 2, bias, mask }),
    "attention(a, b, c, 2, d, e)",
    [...qkv, [2, 3, 5], mask([2, 1, 3, 5])],
  ),
  row(
    "dotProductAttention causal",
    (
      x,
    ) => [
      fx.dotProductAttention(x, x, x, { causal: true }),
      fx.dotProductAttention(x, x, x, { mask: fx.makeCausalMask(x) }),
    ],
    "2 * attention(a, a, a, 1, mask=torch.ones(3, 3).tril().bool())",
    [[2, 3, 4]],
  ),
  row(
    "MultiHeadAttention",
    (x, ...rest) => projections(new fx.MultiHeadAttention(4, { nHeads: 2 }), rest, rest.slice(4))(x),
    "multi_head(a, a, a, 2, (b, c, d, e), (f, g, h, i))",
    [[2, 3, 4], square, square, square, square, [4], [4], [4], [4]],
  ),
  row(
    "MultiHeadAttention cross",
    (q, k, v, mask, ...weights) =>
      projections(new fx.MultiHeadAttention([[4, 4, 6], 4, 4], { nHeads: 2 }), weights)(q, k, v, { mask }),
    "multi_head(a, b, c, 2, (e, f, g, h), mask=d.expand(3, 5))",
    [...qkv, exactly([1, 0, 1, 1, 0], [5], "bool"), square, square, small([4, 6]), square],
  ),
];

const add = (a, b) => a.add(b);
const dense = (w) => new fx.Dense(w, false);

export const layers = [
  ...[[3], [4, 3], [2, 1, 2, 3], [0, 3]].map((shape) =>
    row("Dense", (x, w, b) => new fx.Dense(w, b, fx.gelu)(x), 'F.gelu(F.linear(a, b, c), approximate="tanh")', [shape, [
      5,
      3,
    ], [5]])
  ),
  row("Scale", (x, s, b) => new fx.Scale(s, b, fx.tanh)(x), "(a * b + c).tanh()", [[3, 2, 3], [2, 3], [2, 3]]),
  row("Bilinear", (x, y, w, b) => new fx.Bilinear(w, b)(x, y), "F.bilinear(a, b, c, d)", [[3, 2], [3, 4], [5, 2, 4], [
    5,
  ]]),
  row("Bilinear alone", (x, w) => new fx.Bilinear(w, false, fx.tanh)(x), "F.bilinear(a, a, b).tanh()", [
    [3],
    small([2, 3, 3]),
  ]),
  row("Embedding", (w, i) => new fx.Embedding(w)(i), "F.embedding(b, a)", [[5, 3], below(5, [2, 4])]),
  row("Embedding one-hot", (w, hot) => new fx.Embedding(w)(hot), "b.double() @ a", [
    [3, 2],
    exactly([0, 0, 1, 1, 0, 0], [2, 3], "bool"),
  ]),
  row(
    "Embedding padded",
    (w) => new fx.Embedding(w, { paddingIdx: 1 })([1, 0, 1, 2]),
    "a[[1, 0, 1, 2]] * torch.tensor([[0], [1], [0], [1]])",
    [[3, 2]],
  ),
  ...["mean", "sum", "max"].flatMap((reduction) => {
    const bags = `F.embedding_bag(torch.tensor([0, 2, 1, 4, 3, 2]), a, torch.tensor([0, 2, 3]), mode="${reduction}")`;
    return [
      row(
        `EmbeddingBag ${reduction}`,
        (w) => new fx.EmbeddingBag(w, { reduction })([[0, 1], [3, 1]]),
        `F.embedding_bag(torch.tensor([[0, 1], [3, 1]]), a, mode="${reduction}")`,
        [[5, 3]],
      ),
      row(
        `EmbeddingBag ragged ${reduction}`,
        (w) => new fx.EmbeddingBag(w, { reduction })([[0, 2], [1], [4, 3, 2]]),
        bags,
        [[5, 3]],
      ),
      row(
        `EmbeddingBag offsets ${reduction}`,
        (w) => new fx.EmbeddingBag(w, { reduction })([0, 2, 1, 4, 3, 2], [0, 2, 3]),
        bags,
        [[5, 3]],
      ),
    ];
  }),
  row("Maxout", (x, v, w) => new fx.Maxout(dense(v), dense(w))(x), "torch.maximum(a @ b.T, a @ c.T)", [[4, 3], [2, 3], [
    2,
    3,
  ]]),
  row("SkipConnection", (x, w) => new fx.SkipConnection(dense(w), (fx, x) => fx.sub(x))(x), "a @ b.T - a", [[4, 3], [
    3,
    3,
  ]]),
  row(
    "Parallel",
    (
      x,
      y,
      w,
    ) => [
      new fx.Parallel(add, dense(w), fx.tanh)(x),
      new fx.Chain(new fx.Parallel(add, { first: dense(w), second: fx.tanh }))(x, y),
      new fx.Parallel(add, dense(w))(x, y),
    ],
    "a @ c.T + a.tanh(), a @ c.T + b.tanh(), (a + b) @ c.T",
    [[2, 3], [2, 3], [3, 3]],
  ),
  row(
    "PairwiseFusion",
    (
      x,
      y,
      w,
    ) => [new fx.PairwiseFusion(add, dense(w), fx.tanh)(x, y), new fx.PairwiseFusion(add, dense(w), fx.tanh)(x)[1]],
    "a @ c.T, (a @ c.T + b).tanh(), (a @ c.T + a).tanh()",
    [[2, 3], [2, 3], [3, 3]],
  ),
  row("flatten", fx.flatten, "a.flatten(1)", [[2, 3, 2]]),
  ...convolutions,
  ...resampling,
  ...norms,
  ...recurrent,
  ...attention,
];
