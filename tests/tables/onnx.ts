// Operators that ONNX's installed cases do not cover: recent ones, ONNX Runtime's fused ones, and quantised layers.
// ONNX Runtime says what each gives.
import * as fx from "../../mod.ts";
import { FLOAT, floats, initialiser, INT32, int64s, modelAt, node } from "../support/onnx.ts";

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

export const operatorRows = [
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
