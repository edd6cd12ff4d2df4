// Trigonometry, padding, scattering and summation, and the layers and losses of sequences and images, beside PyTorch's.
import * as fx from "../../mod.ts";
import { below, exactly, positive, row, within } from "../support/inputs.ts";

const valuesOnly = { gradients: false };
const special = exactly([NaN, Infinity, -Infinity, 0, -0, 1, -1, 0.5, -2.5, 1e-20, 89, -3e38]);
const small = (shape) => within(-0.6, 0.6, shape);

const DOMAINS = { tan: [-1.4, 1.4], asin: [-0.95, 0.95], acos: [-0.95, 0.95], acosh: [1.05, 9], atanh: [-0.95, 0.95] };
const trigonometry = ["tan", "asin", "acos", "atan", "sinh", "cosh", "asinh", "acosh", "atanh"].flatMap((name) => [
  row(name, (a) => a[name](), `a.${name}()`, [within(...DOMAINS[name] ?? [-4, 4], [3, 7])]),
  row(`${name} special`, (a) => a[name]().clamp(-1e38, 1e38), `a.${name}().clamp(-1e38, 1e38)`, [special], valuesOnly),
]);

const ends = exactly([Infinity, -Infinity, NaN, 0, 2, -2]);
const wholes = exactly([16777215, -16777215, 1e30, 7, -6, 0].map(Math.fround), [6, 1]);
const arithmetic = [
  row("atan2", (a, b) => [a.atan2(b), a.atan2(-0.5)], "a.atan2(b), a.atan2(torch.tensor(-0.5))", [[4, 5], [5]]),
  row("atan2 special", (a) => a.unsqueeze(1).atan2(a), "a[:, None].atan2(a)", [ends], valuesOnly),
  row("mod", (a, b) => [a.mod(b), a.mod(-0.75)], "a % b, a % -0.75", [[4, 5], positive([5])]),
  row("mod exact", (a, b) => a.mod(b), "torch.from_numpy(numpy.mod(a.detach().numpy(), b.detach().numpy()))", [
    wholes,
    exactly([3, -7, 0.25, 0]),
  ], valuesOnly),
  row("mod integers", (a) => [a.sub(50).mod(7), a.sub(50).mod(-7)], "(a - 50) % 7, (a - 50) % -7", [below(100, [30])], {
    dtype: "int32",
  }),
];

const REDUCTIONS = { sum: "sum", prod: "prod", max: "amax", min: "amin" };
const placing = [
  row("swapAxes", (a) => a.swapAxes(0, -1), "a.swapaxes(0, -1)", [[2, 3, 4]]),
  row(
    "roll",
    (a) => [a.roll(2, 1), a.roll(-7, 0), a.roll(5), a.roll(0, 1)],
    "a.roll(2, 1), a.roll(-7, 0), a.roll(5), a + 0",
    [[3, 4]],
  ),
  ...Object.entries({ reflect: "reflect", edge: "edge", circular: "wrap" }).map(([mode, name]) =>
    row(
      `pad ${mode}`,
      (a) => a.pad([[0, 2], [1, 0], [2, 4]], { mode }),
      `padded(a, [[0, 2], [1, 0], [2, 4]], "${name}")`,
      [[1, 2, 4]],
    )
  ),
  row("scatter", (a, b) => a.scatter([2, 0, 2], b, 1), "overwritten(a, (slice(None), [0, 2]), b[:, 1:])", [[2, 4], [
    2,
    3,
  ]]),
  row("scatter elements", (a, b, i) => a.scatter(i, b, 1), "a.scatter(1, c, b)", [
    [2, 4],
    [2, 2],
    exactly([3, 0, 1, 3], [2, 2], "int32"),
  ]),
  ...Object.entries(REDUCTIONS).map(([reduce, name]) =>
    row(
      `scatter ${reduce}`,
      (a, b, i) => a.scatter(i, b, 0, { reduce }),
      `a.scatter_reduce(0, c[:, None].expand(6, 3), b, "${name}")`,
      [[4, 3], [6, 3], below(3, [6])],
    )
  ),
  row(
    "scatter prod of zeros",
    (a, b) => a.scatter([0, 0, 1, 1, 2], b, 0, { reduce: "prod" }),
    'a.scatter_reduce(0, torch.tensor([0, 0, 1, 1, 2]), b, "prod")',
    [exactly([2, 3, 0]), exactly([0, 5, 0, 0, 7])],
    { smooth: false },
  ),
  row(
    "assignSlice",
    (a, b) => a.mul(2).assignSlice([1, [0, 4, 2]], b).assignSlice([-1], 3),
    "overwritten(overwritten(a * 2, (1, [0, 2]), b), -1, 3)",
    [[3, 4], [2]],
  ),
];

const EQUATIONS = [
  ["bij,bjk->bik", [2, 3, 4], [2, 4, 5]],
  ["ij,kj", [2, 3], [4, 3]],
  ["ii", [3, 3]],
  ["iji->ji", [3, 2, 3]],
  ["i,j->ji", [2], [3]],
  ["...ij,...j->...i", [2, 1, 3, 4], [5, 4]],
  ["bi,oij,bj->bo", [2, 3], [5, 3, 4], [2, 4]],
  ["ab, cd, bc -> ", [2, 3], [4, 2], [3, 4]],
  ["i,->i", [3], []],
];
const summation = EQUATIONS.map(([equation, ...shapes]) =>
  row(
    `einsum ${equation}`,
    (...xs) => fx.einsum(equation, ...xs),
    `torch.einsum("${equation}", ${[..."abc"].slice(0, shapes.length)})`,
    shapes,
  )
);

const images = [
  ...Object.entries({ reflect: "reflect", edge: "replicate", circular: "circular" }).map(([padMode, name]) =>
    row(
      `CrossCor ${padMode}`,
      (x, w) => new fx.CrossCor(w, false, { pad: [1, 2], padMode, stride: 2 })(x),
      `F.conv2d(F.pad(a, [2, 2, 1, 1], "${name}"), b, stride=2)`,
      [[2, 2, 4, 5], small([3, 2, 3, 3])],
    )
  ),
  ...[[3, 2, 0], [3, 2, 1], [2, 3, 1]].flatMap(([size, stride, pad]) =>
    Object.entries({ MaxPool: "max", MeanPool: "avg" }).map(([kind, name]) =>
      row(
        `${kind} ceil ${[size, stride, pad]}`,
        (x) => new fx[kind]([size, size], { stride, pad, ceil: true })(x),
        `F.${name}_pool2d(a, ${size}, ${stride}, ${pad}, ceil_mode=True)`,
        [[1, 2, 6, 5]],
      )
    )
  ),
  row("resize nearest", (x) => fx.resize(x, [7, 3], { mode: "nearest" }), "F.interpolate(a, [7, 3])", [[1, 2, 4, 5]]),
  ...["bilinear", "bicubic"].flatMap((mode) =>
    [false, true].map((alignCorners) =>
      row(
        `resize ${mode} ${alignCorners}`,
        (x) => fx.resize(x, [7, 3], { mode, alignCorners }),
        `F.interpolate(a, [7, 3], mode="${mode}", align_corners=${alignCorners ? "True" : "False"})`,
        [[1, 2, 4, 5]],
      )
    )
  ),
  row("PReLU", (x, weight) => Object.assign(new fx.PReLU(3), { weight })(x), "F.prelu(a, b)", [[2, 3, 4], [3]]),
];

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

const lengths = [2, 5, 1];
const projections = [[8, 8], [4, 8], [4, 8], [8, 8]].map(small);
const sequences = [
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

const labels = exactly([2, -100, 0, 3, 2, -100], [6], "int32");
const losses = [
  ...["mean", "sum", "none"].map((agg) =>
    row(
      `logitCrossEntropy weighted, ignored and smoothed ${agg}`,
      (p, y, weight) => fx.logitCrossEntropy(p, y, { weight: weight.detach(), ignoreIndex: -100, smoothing: 0.1, agg }),
      `F.cross_entropy(a, b, c.double(), label_smoothing=0.1, reduction="${agg}")`,
      [[6, 4], labels, exactly([1, 3, 0, 2], [4], "int32")],
    )
  ),
  row(
    "logitCrossEntropy ignored",
    (p, y) => fx.logitCrossEntropy(p, y, { ignoreIndex: -100 }),
    "F.cross_entropy(a, b)",
    [[6, 4], labels],
  ),
  row(
    "logitCrossEntropy all ignored",
    (p, y) => fx.logitCrossEntropy(p, y, { ignoreIndex: 1, smoothing: 0.2 }),
    "(a * 0).sum()",
    [[2, 4], exactly([1, 1], [2], "int32")],
  ),
  row(
    "logitCrossEntropy weighted on axis 1",
    (p, y) => fx.logitCrossEntropy(p, y, { weight: [1, 0.5, 2], smoothing: 0.3, axis: 1 }),
    "F.cross_entropy(a, b, torch.tensor([1, 0.5, 2]), label_smoothing=0.3)",
    [[2, 3, 4], below(3, [2, 4])],
  ),
  row(
    "logitCrossEntropy weighted probabilities",
    (p, y) => fx.logitCrossEntropy(p, y, { weight: [1, 0.5, 2], smoothing: 0.3 }),
    "F.cross_entropy(a, b, torch.tensor([1, 0.5, 2]), label_smoothing=0.3)",
    [[5, 3], within(0, 1, [5, 3])],
  ),
  row(
    "logitBinaryCrossEntropy weighted",
    (p, y) => fx.logitBinaryCrossEntropy(p, y, { positiveWeight: [3, 0.5] }),
    "F.binary_cross_entropy_with_logits(a, b.double(), pos_weight=torch.tensor([3, 0.5]))",
    [[5, 2], below(2, [5, 2])],
  ),
];

export const toolkit = [...trigonometry, ...arithmetic, ...placing, ...summation, ...images, ...sequences, ...losses];
