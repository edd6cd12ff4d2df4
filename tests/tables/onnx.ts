// Operators that ONNX's installed cases do not cover: recent ones, ONNX Runtime's fused ones, and quantised layers.
// ONNX Runtime says what each gives.
import * as fx from "../../mod.ts";
import { BOOL, FLOAT, floats, graph, initialiser, INT32, INT64, int64s, modelAt, node } from "../support/onnx.ts";

const rng = new fx.Rng(3);
const random = (...shape) => fx.randn(shape, { rng });
const ints = (values) => fx.tensor(values, { dtype: "int32" });
const drawn = (Type, low, name, ...shape) =>
  initialiser(name, shape, Type.from(fx.randInt(low, low + 100, shape, { rng }).data()));
const scalar = (name, value) => floats(name, fx.tensor(value));
const byte = (Type, name, value) => initialiser(name, [], Type.of(value));

/** `weights` has the shapes of what should be learnt, or null for those among `stored`. The output is y. */
function row(name, nodes, inputs, weights = {}, stored = [], more = {}) {
  const ports = Object.entries(inputs).map(([name, x]) => [name, x.dtype === "int32" ? INT32 : FLOAT, x.shape]);
  const made = Object.entries(weights).filter(([, shape]) => shape).map(([name, shape]) =>
    floats(name, random(...shape))
  );
  const bytes = modelAt(more.opset ?? 21, ports, [["y", FLOAT]], nodes, [...made, ...stored]);
  return { name, bytes, inputs, weights: Object.keys(weights), ...more };
}

/** One node, which takes the inputs, the weights and then the constants, unless `order` says otherwise. */
function alone(operator, inputs, weights, attributes = {}, { order, constants = {}, ...more } = {}) {
  const names = order ?? Object.keys({ ...inputs, ...weights, ...constants });
  const stored = Object.entries(constants).map(([name, values]) =>
    values.dtype === "float32" ? floats(name, values) : int64s(name, values.data?.() ?? values, values.shape)
  );
  return row(
    `${operator} ${JSON.stringify(attributes)}`,
    [node(operator, names, more.outputs ?? ["y"], attributes)],
    inputs,
    weights,
    stored,
    more,
  );
}

const x = random(2, 5, 8);
const images = random(2, 4, 7, 6);
const padding = ints([[1, 1, 1, 0, 0], [1, 1, 1, 1, 1]]);
const withCache = (operator, order, attributes, opset = 21) =>
  row(
    `${operator} with a cache`,
    [
      node(operator, order, ["output", "keys", "values"], attributes),
      ...["output", "keys", "values"].map((name) => node("Flatten", [name], [`flat ${name}`])),
      node("Concat", ["flat output", "flat keys", "flat values"], ["y"], { axis: 1 }),
    ],
    { x, pastKeys: random(2, 2, 3, 4), pastValues: random(2, 2, 3, 4) },
    {},
    [],
    { opset },
  );
const dynamic = (operator) => [
  node("DynamicQuantizeLinear", ["x"], ["q", "qScale", "qZero"]),
  node(operator, ["q", "w", "qZero", "zero"], ["product"]),
  node("Cast", ["product"], ["real"], { to: FLOAT }),
  node("Mul", ["qScale", "scale"], ["scales"]),
  node("Mul", ["real", "scales"], ["y"]),
];

/** Signed ones have 7 bits, as with more ONNX Runtime's sums saturate on some processors. */
const anyBytes = (Type, name, ...shape) =>
  initialiser(name, shape, Type.from(fx.randInt(...Type === Int8Array ? [-64, 64] : [0, 256], shape, { rng }).data()));
const scales = (name, ...shape) => floats(name, fx.rand(shape, { rng }).add(0.5).div(100));
const wide = random(2, 5, 77);

/** `channels` is the shape of the scale and of the zero point. */
const integerRow = (name, nodes, Type, channels, { input = wide, shape = [77, 9], stored = [], ...more } = {}) =>
  row(
    `${name} by ${Type.name} with scales [${channels}]`,
    nodes,
    { x: input },
    { w: null, ...more.unbiased ? {} : { b: [9] } },
    [anyBytes(Type, "w", ...shape), scales("scale", ...channels), anyBytes(Type, "zero", ...channels), ...stored],
    { isCompact: true, ...more },
  );
const dequantised = (axis) => node("DequantizeLinear", ["w", "scale", "zero"], ["matrix"], { axis });
const biased = node("Add", ["b", "unbiased"], ["y"]);
const quantiser = node("DynamicQuantizeLinear", ["x"], ["q", "qScale", "qZero"]);
const scaledProduct = (output) => [
  node("MatMulInteger", ["q", "w", "qZero", "zero"], [`${output} product`]),
  node("Cast", [`${output} product`], [`${output} real`], { to: FLOAT }),
  node("Mul", ["qScale", "scale"], [`${output} scales`]),
  node("Mul", [`${output} real`, `${output} scales`], [output]),
];
const plainProduct = (axis) => [dequantised(axis), node("MatMul", ["x", "matrix"], ["unbiased"]), biased];
const gemm = (axis, attributes) => [dequantised(axis), node("Gemm", ["x", "matrix", "b"], ["y"], attributes)];

function blockRow(bits, block_size, K, zeros, { bias = false, ordered = false, input = random(2, 5, K) } = {}) {
  const blocks = Math.ceil(K / block_size);
  const inputs = ["x", "w", "scale", zeros ? "zero" : "", ordered ? "order" : "", bias ? "b" : ""];
  return row(
    `MatMulNBits of [${input.shape}] at ${bits} bits in blocks of ${block_size}, with ${zeros ?? "no"} zero points`,
    [node("com.microsoft.MatMulNBits", inputs, ["y"], { K, N: 9, bits, block_size })],
    { x: input },
    bias ? { b: [9] } : {},
    [
      anyBytes(Uint8Array, "w", 9, blocks, block_size * bits / 8),
      scales("scale", 9, blocks),
      ...zeros === "packed" ? [anyBytes(Uint8Array, "zero", 9, Math.ceil(blocks * bits / 8))] : [],
      ...zeros === "float" ? [floats("zero", random(9, blocks).add(8))] : [],
      ...ordered ? [initialiser("order", [K], Int32Array.from({ length: K }, (_, i) => i / block_size))] : [],
    ],
    { isCompact: block_size >= 32 },
  );
}

/** Products with quantised matrices. `isCompact` says whether a prediction uses the compact kernels. */
export const quantisedRows = [
  ...[[Int8Array, []], [Int8Array, [9]], [Uint8Array, []], [Uint8Array, [9]]].flatMap((how) => [
    integerRow("MatMulInteger", [quantiser, ...scaledProduct("unbiased"), biased], ...how),
    integerRow("MatMul", plainProduct(1), ...how),
  ]),
  integerRow(
    "two products of one DynamicQuantizeLinear",
    [
      quantiser,
      ...scaledProduct("first"),
      node("Abs", ["first"], ["size"]),
      ...scaledProduct("second"),
      node("Add", ["size", "second"], ["y"]),
    ],
    Int8Array,
    [],
    { unbiased: true },
  ),
  integerRow(
    "MatMulInteger whose input's scale is read elsewhere",
    [quantiser, ...scaledProduct("first"), node("Add", ["first", "qScale"], ["y"])],
    Int8Array,
    [9],
    { unbiased: true, isCompact: false },
  ),
  integerRow("MatMul of a vector", plainProduct(1), Uint8Array, [9], { input: random(77) }),
  integerRow("MatMul, along its inputs,", plainProduct(0), Int8Array, [77], { isCompact: false }),
  integerRow("Gemm", gemm(1), Int8Array, [9], { input: random(6, 77) }),
  integerRow("transposed Gemm", gemm(0, { transB: 1 }), Uint8Array, [9], { input: random(6, 77), shape: [9, 77] }),
  integerRow("scaled Gemm", gemm(1, { alpha: { float: 2 } }), Int8Array, [], {
    input: random(6, 77),
    isCompact: false,
  }),
  integerRow(
    "MatMulIntegerToFloat",
    [quantiser, node("com.microsoft.MatMulIntegerToFloat", ["q", "w", "qScale", "scale", "qZero", "zero", "b"], ["y"])],
    Uint8Array,
    [9],
  ),
  integerRow(
    "QLinearMatMul",
    [
      quantiser,
      node("QLinearMatMul", ["q", "qScale", "qZero", "w", "scale", "zero", "yScale", "yZero"], ["product"]),
      node("DequantizeLinear", ["product", "yScale", "yZero"], ["y"]),
    ],
    Uint8Array,
    [],
    // A sum that lies between two steps may take either.
    { unbiased: true, stored: [scalar("yScale", 0.3), byte(Uint8Array, "yZero", 120)], fraction: 0.02 },
  ),
  blockRow(4, 32, 96),
  blockRow(4, 32, 77, "packed", { bias: true }),
  blockRow(4, 64, 300, "float", { input: random(1, 300) }),
  blockRow(4, 16, 77, "packed", { bias: true }),
  // With packed zero points, even a plain g_idx changes what ONNX Runtime gives.
  blockRow(4, 128, 256, undefined, { ordered: true }),
  blockRow(8, 32, 77),
  blockRow(8, 64, 130, "packed", { bias: true }),
];

/** Two rows of `count` tokens, with 4 heads of 16 over 2. `lengths` count those and the past, which has room for `held`. */
function groupedRow(count, held, lengths, attributes = {}, { isPacked = false } = {}) {
  const inputs = {
    q: random(2, count, isPacked ? 128 : 64),
    ...isPacked ? {} : { k: random(2, count, 32), v: random(2, count, 32) },
    ...held === null ? {} : { pastKeys: random(2, 2, held, 16), pastValues: random(2, 2, held, 16) },
    lasts: ints(lengths).sub(1),
    ...attributes.do_rotary ? { cos: random(12, 8), sin: random(12, 8) } : {},
  };
  const order = ["q", "k", "v", "pastKeys", "pastValues", "lasts", "total", "cos", "sin"];
  const outputs = ["output", "keys", "values"];
  return row(
    `GroupQueryAttention of ${count} after ${held}, to lengths ${lengths}, ${JSON.stringify(attributes)}`,
    [
      node(
        "com.microsoft.GroupQueryAttention",
        order.map((name) => name in inputs || name === "total" ? name : ""),
        outputs,
        { num_heads: 4, kv_num_heads: 2, ...attributes },
      ),
      ...outputs.map((name) => node("Flatten", [name], [`flat ${name}`])),
      node("Concat", outputs.map((name) => `flat ${name}`), ["y"], { axis: 1 }),
    ],
    inputs,
    {},
    [initialiser("total", [], Int32Array.of(Math.max(...lengths)))],
  );
}

/** `inputs` are quantised on the way in. In `order`, each stands for its integers, its scale and its zero point. */
function linearRow(operator, inputs, attributes = {}, more = {}) {
  const { Type = Uint8Array, order, weights = {}, stored = [], nodes = [], title = operator } = more;
  const gridOf = (name) => [`${name} scale`, `${name} zero`];
  const names = Object.keys(inputs);
  const partsOf = (name) => name === "y" ? gridOf(name) : name in inputs ? [`${name} steps`, ...gridOf(name)] : name;
  return row(
    `${title}, in ${Type.name}, ${JSON.stringify(attributes)}`,
    [
      ...nodes,
      ...names.map((name) => node("QuantizeLinear", [name, ...gridOf(name)], [`${name} steps`])),
      node(`com.microsoft.${operator}`, (order ?? [...names, "y"]).flatMap(partsOf), ["y steps"], attributes),
      node("DequantizeLinear", ["y steps", ...gridOf("y")], ["y"]),
    ],
    inputs,
    weights,
    [
      ...[...names, "y"].flatMap((name, i) => [
        scalar(`${name} scale`, operator === "QLinearSoftmax" && name === "y" ? 1 / 256 : 0.0213 + 0.00717 * i),
        byte(Type, `${name} zero`, (Type === Int8Array ? -9 : 110) + i),
      ]),
      ...stored,
    ],
  );
}

const quantisedGemm = (attributes, channels) =>
  linearRow("QGemm", { x: random(6, 6).div(4) }, attributes, {
    order: ["x", "w", "scale", "zero", "b", "y"],
    weights: { w: null, b: null },
    stored: [
      anyBytes(Int8Array, "w", 6, 6),
      scales("scale", ...channels),
      initialiser("zero", channels, new Int8Array(channels[0] ?? 1)),
      initialiser("b", [6], Int32Array.of(900, -2000, 0, 40, 3000, -700)),
    ],
  });

function recurrentRow(operator, gates, attributes) {
  const ways = attributes.direction ? 2 : 1;
  const weights = { w: [ways, 3 * gates, 8], r: [ways, 3 * gates, 3], b: [ways, 6 * gates] };
  return alone(operator, { x: x.div(3) }, weights, { hidden_size: 3, ...attributes });
}

const place = (name, value) => int64s(name, [value], []);

const sequenceRows = [
  row(
    "a sequence that is split, edited and stacked",
    [
      node("SplitToSequence", ["x"], ["steps"], { axis: 1, keepdims: 0 }),
      node("SequenceAt", ["steps", "late"], ["step"]),
      node("Mul", ["step", "gain"], ["scaled"]),
      node("SequenceInsert", ["steps", "scaled", "one"], ["longer"]),
      node("SequenceErase", ["longer", "late"], ["shorter"]),
      node("SequenceErase", ["shorter"], ["shortest"]),
      node("ConcatFromSequence", ["shortest"], ["y"], { axis: 2, new_axis: 1 }),
    ],
    { x },
    { gain: [8] },
    [place("late", -2), place("one", 1)],
  ),
  row(
    "a sequence that a loop fills, from uneven parts",
    [
      node("SplitToSequence", ["x", "three"], ["parts"], { axis: 2 }),
      node("SequenceLength", ["parts"], ["count"]),
      node("SequenceConstruct", ["x", "extra"], ["first"]),
      node("Loop", ["count", "", "first"], ["all"], {
        body: {
          graph: graph([["i", INT64, []], ["go", BOOL, []], "before"], [["again", BOOL, []], "after"], [
            node("Identity", ["go"], ["again"]),
            node("SequenceAt", ["parts", "i"], ["part"]),
            node("Tanh", ["part"], ["bent"]),
            node("SequenceInsert", ["before", "bent"], ["after"]),
          ]),
        },
      }),
      node("ConcatFromSequence", ["all"], ["joined"], { axis: 2 }),
      node("Sin", ["joined"], ["y"]),
    ],
    { x },
    { extra: [2, 5, 1] },
    [place("three", 3)],
  ),
];

export const operatorRows = [
  ...quantisedRows,
  ...sequenceRows,
  row(
    "the boxes that NonMaxSuppression keeps",
    [
      node("NonMaxSuppression", ["boxes", "scores", "limit", "overlap", "least"], ["kept"]),
      node("Cast", ["kept"], ["places"], { to: FLOAT }),
      node("Mul", ["places", "x"], ["y"]),
    ],
    { x: random(3) },
    {},
    [
      floats("boxes", random(2, 40, 4)),
      floats("scores", random(2, 3, 40)),
      ...[place("limit", 9), scalar("overlap", 0.1), scalar("least", 0.3)],
    ],
  ),
  groupedRow(5, null, [5, 5]),
  groupedRow(5, 0, [3, 5], { do_rotary: 1 }),
  groupedRow(1, 4, [3, 5], { do_rotary: 1, rotary_interleaved: 1, scale: { float: 0.1 } }),
  groupedRow(1, 9, [7, 4], { local_window_size: 3 }),
  groupedRow(6, 0, [6, 6], { do_rotary: 1, local_window_size: 2 }, { isPacked: true }),
  linearRow("QLinearAdd", { x, other: random(8) }),
  linearRow("QLinearMul", { x, other: random(5, 1) }, {}, { Type: Int8Array }),
  linearRow("QLinearSigmoid", { x }),
  linearRow("QLinearLeakyRelu", { x }, { alpha: { float: 0.23 } }, { Type: Int8Array }),
  linearRow("QLinearSoftmax", { x }, { axis: 1, opset: 13 }),
  linearRow("QLinearGlobalAveragePool", { images }, { channels_last: 1 }),
  linearRow("QLinearAveragePool", { images }, { kernel_shape: [3, 2], strides: [2, 2] }),
  linearRow("QLinearConcat", { x, other: random(2, 3, 8) }, { axis: 1 }, { order: ["y", "x", "other"] }),
  linearRow("QLinearAdd", { x }, {}, {
    order: ["w", "scale", "zero", "x", "y"],
    weights: { w: null },
    stored: [anyBytes(Uint8Array, "w", 8), scales("scale"), byte(Uint8Array, "zero", 99)],
    title: "QLinearAdd of a bias",
  }),
  linearRow("QLinearWhere", { x, other: random(2, 5, 8) }, {}, {
    order: ["isLarge", "x", "other", "y"],
    nodes: [node("Greater", ["x", "other"], ["isLarge"])],
  }),
  row(
    "QAttention",
    [
      quantiser,
      node("com.microsoft.QAttention", ["q", "w", "b", "qScale", "scale", "padding", "qZero", "zero"], ["y"], {
        num_heads: 2,
      }),
    ],
    { x, padding },
    { w: null, b: [24] },
    [anyBytes(Int8Array, "w", 8, 24), scales("scale"), byte(Int8Array, "zero", 0)],
  ),
  quantisedGemm({ transB: 1 }, [6]),
  quantisedGemm({ transA: 1, alpha: { float: 0.5 } }, []),
  recurrentRow("LSTM", 4, { activations: ["Sigmoid", "Relu", "Softsign"] }),
  recurrentRow("LSTM", 4, {
    direction: "bidirectional",
    activations: ["HardSigmoid", "Tanh", "LeakyRelu", "Sigmoid", "ScaledTanh", "Elu"],
    activation_alpha: { floats: [0.3, 0.1, 1.5, 0.7] },
    activation_beta: { floats: [0.4, 0.6] },
  }),
  recurrentRow("GRU", 3, { activations: ["HardSigmoid", "Relu"], linear_before_reset: 1 }),
  recurrentRow("GRU", 3, { activations: ["Sigmoid", "Softplus"] }),
  recurrentRow("RNN", 1, { activations: ["Softsign"] }),
  alone("Gelu", { x }, {}, { approximate: "tanh" }),
  alone("Mish", { x }, {}),
  alone("GroupNormalization", { images }, { gamma: [4], beta: [4] }, { num_groups: 2 }),
  alone("RMSNormalization", { x }, { gamma: [8] }, {}, { opset: 23 }),
  alone("ReduceMax", { x }, {}, { keepdims: 0 }, { constants: { axes: [0, -1] } }),
  alone("Pad", { x }, {}, { mode: "wrap" }, {
    constants: { pads: [1, 2], axes: [-1] },
    order: ["x", "pads", "", "axes"],
  }),
  alone("Resize", { images }, {}, { mode: "linear", axes: [2, 3] }, {
    constants: { sizes: [9, 4] },
    order: ["images", "", "", "sizes"],
  }),
  alone("Upsample", { images }, {}, { mode: "linear" }, { constants: { scales: fx.tensor([1, 1, 2, 1.5]) }, opset: 9 }),
  alone("AveragePool", { images }, {}, { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1], ceil_mode: 1 }),
  alone("Softmax", { x }, {}, {}, { opset: 11 }),
  alone(
    "Attention",
    { q: random(2, 4, 3, 6), k: random(2, 2, 5, 6), v: random(2, 2, 5, 4), mask: random(3, 5) },
    {},
    {},
    { opset: 23 },
  ),
  alone("Attention", { q: x, k: random(2, 5, 4), v: random(2, 5, 4) }, {}, {
    q_num_heads: 2,
    kv_num_heads: 1,
    is_causal: 1,
    scale: { float: 0.3 },
  }, { opset: 23 }),
  alone("RotaryEmbedding", { x, cos: random(2, 5, 2), sin: random(2, 5, 2) }, {}, { num_heads: 2 }, { opset: 23 }),

  alone("RotaryEmbedding", { x: random(2, 3, 5, 6), cos: random(6, 2), sin: random(6, 2) }, {}, {
    interleaved: 1,
    rotary_embedding_dim: 4,
  }, { constants: { places: padding }, opset: 23 }),
  withCache("Attention", ["x", "x", "x", "", "pastKeys", "pastValues"], {
    q_num_heads: 2,
    kv_num_heads: 2,
    is_causal: 1,
  }, 23),

  withCache("com.microsoft.MultiHeadAttention", ["x", "x", "x", "", "", "", "pastKeys", "pastValues"], {
    num_heads: 2,
    unidirectional: 1,
  }),
  alone("com.microsoft.RotaryEmbedding", { x, cos: random(9, 2), sin: random(9, 2) }, {}, {}, {
    constants: { start: [3] },
    order: ["x", "start", "cos", "sin"],
  }),
  alone("com.microsoft.BiasGelu", { x }, { bias: [8] }),
  alone("com.microsoft.FastGelu", { x }, { bias: [8] }),
  alone("com.microsoft.QuickGelu", { x }, {}, { alpha: { float: 1.5 } }),
  alone("com.microsoft.FusedMatMul", { x }, { w: [3, 8] }, { transB: 1, alpha: { float: 0.5 } }),
  alone("com.microsoft.FusedMatMul", { a: random(5, 2, 3, 8), b: random(4, 2, 3, 8) }, {}, {
    transBatchA: 1,
    transBatchB: 1,
    transB: 1,
  }),
  alone("com.microsoft.FusedGemm", { x: random(3, 8) }, { w: [8, 2], b: [2] }, {
    activation: "LeakyRelu",
    activation_alpha: { float: 0.2 },
  }),
  alone("com.microsoft.FusedConv", { images }, { w: [2, 4, 3, 3], b: [2] }, { activation: "Tanh" }),
  alone("com.microsoft.SkipLayerNormalization", { x, skip: random(2, 5, 8) }, { gamma: [8], beta: [8], bias: [8] }),
  alone("com.microsoft.SkipSimplifiedLayerNormalization", { x, skip: random(2, 5, 8) }, { gamma: [8] }),
  alone(
    "com.microsoft.EmbedLayerNormalization",
    { ids: padding.mul(3), segments: padding },
    {
      words: [4, 8],
      places: [6, 8],
      kinds: [2, 8],
      gamma: [8],
      beta: [8],
    },
    {},
    { outputs: ["y", "lengths"] },
  ),
  alone("com.microsoft.Attention", { x, padding }, { w: [8, 24], b: [24] }, { num_heads: 2 }, {
    order: ["x", "w", "b", "padding"],
  }),
  alone("com.microsoft.Attention", { x, lengths: ints([3, 5]) }, { w: [8, 24], b: [24] }, {
    num_heads: 4,
    unidirectional: 1,
  }, { order: ["x", "w", "b", "lengths"] }),
  alone("com.microsoft.MultiHeadAttention", { q: random(2, 3, 8), x, padding }, { b: [24] }, { num_heads: 2 }, {
    order: ["q", "x", "x", "b", "padding"],
  }),

  row("attention with a cache", [
    node("Concat", ["past", "k"], ["keys"], { axis: 2 }),
    node("Transpose", ["keys"], ["swapped"], { perm: [0, 1, 3, 2] }),
    node("MatMul", ["k", "swapped"], ["scores"]),
    node("Softmax", ["scores"], ["weights"]),
    node("MatMul", ["weights", "keys"], ["y"]),
  ], { past: random(1, 2, 0, 4), k: random(1, 2, 3, 4) }),
  row("a dynamically quantised product", dynamic("MatMulInteger"), { x }, { w: null }, [
    drawn(Int8Array, -50, "w", 8, 3),
    floats("scale", fx.tensor([0.1, 0.02, 0.3])),
    initialiser("zero", [3], new Int8Array(3)),
  ]),
  ...[3, 7].map((length) =>
    alone("DFT", { x: random(2, 5, 3, 2) }, {}, { inverse: Number(length > 5) }, {
      constants: { length: ints(length), axis: ints(1) },
    })
  ),
  alone("DFT", { x: random(2, 3, 6, 1) }, {}, { onesided: 1 }),
  ...[[2, 20], [2, 20, 1]].map((shape) =>
    alone("STFT", { x: random(...shape) }, {}, { onesided: Number(shape.length === 2) }, {
      order: ["x", "step", "window"],
      constants: { step: ints(3), window: random(8) },
    })
  ),
  row("a dynamically quantised convolution", dynamic("ConvInteger"), { x: images }, { w: null }, [
    drawn(Uint8Array, 80, "w", 2, 4, 3, 3),
    scalar("scale", 0.01),
    byte(Uint8Array, "zero", 128),
  ]),
  row(
    "a quantised embedding",
    [node("Gather", ["w", "ids"], ["rows"]), node("DequantizeLinear", ["rows", "scale", "zero"], ["y"])],
    { ids: padding },
    { w: null },
    [
      drawn(Uint8Array, 0, "w", 2, 6),
      scalar("scale", 0.01),
      byte(Uint8Array, "zero", 50),
    ],
  ),
  row(
    "ONNX Runtime's quantised product",
    [node("com.microsoft.DynamicQuantizeMatMul", ["x", "w", "scale", "zero", "b"], ["y"])],
    { x },
    { w: null, b: [3] },
    [
      drawn(Uint8Array, 0, "w", 8, 3),
      scalar("scale", 0.01),
      byte(Uint8Array, "zero", 50),
    ],
  ),
];
