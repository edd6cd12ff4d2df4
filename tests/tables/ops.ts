// Every tensor operation, beside its counterpart in PyTorch.
import { concat, fuse, linear, logSoftmax, relu, sigmoid, softmax, stack, tanh, unstack, where } from "../../mod.ts";
import { below, exactly, mask, positive, row, within } from "../support/inputs.ts";

const SPECIAL = [NaN, Infinity, -Infinity, 0, 1, -1, 0.5, -2.5, 3];
const special = exactly(SPECIAL);
const specialColumn = exactly(SPECIAL, [SPECIAL.length, 1]);
const rough = { smooth: false };
const valuesOnly = { gradients: false };
const asBool = { dtype: "bool" };
const asInt = { dtype: "int32" };
const asFloat = { dtype: "float32" };

const unary = (name, torch = `a.${name}()`, domain = (shape) => shape, run = (a) => a[name](), options = {}) => [
  ...[[], [0, 3], [3, 7]].map((shape) => row(name, run, torch, [domain(shape)], options)),
  row(`${name} transposed`, (a) => run(a.T).T, torch, [domain([3, 2])], options),
  row(`${name} special`, run, torch, [special], { ...valuesOnly, ...options }),
];

const BROADCASTS = [[[3, 5], [3, 5]], [[2, 1, 3], [4, 1]], [[], [3]], [[0, 3], [1, 3]]];
const binary = (name, torch = `torch.${name}(a, b)`, options = {}, domain = (shape) => shape) => [
  ...BROADCASTS.map(([a, b]) => row(name, (a, b) => a[name](b), torch, [domain(a), domain(b)], options)),
  row(
    `${name} number`,
    (a) => a[name](0.75),
    torch.replace(/\bb\b/, "torch.tensor(0.75).double()"),
    [domain([5])],
    options,
  ),
  row(`${name} special`, (a, b) => a[name](b), torch, [specialColumn, special], { ...valuesOnly, ...options }),
];

const AXES = [[null, [0, 1, 2]], [0, [0]], [-1, [2]], [1, [1]], [[0, 2], [0, 2]], [[2, 1], [1, 2]]];
const reduction = (name, torch, options = {}, spec = [3, 2, 5]) => {
  const call = (axes, keep = "False") => torch.replace("AXES", `(${axes},)`).replace("KEEP", keep);
  return [
    ...AXES.map(([axes, dims]) => row(`${name} ${axes}`, (a) => a[name](axes), call(dims), [spec], options)),
    row(`${name} keepDims`, (a) => a[name]([0, 2], { keepDims: true }), call([0, 2], "True"), [spec], options),
    row(`${name} transposed`, (a) => a.T[name](0), call([2]) + ".T", [spec], options),
    row(`${name} no lines`, (a) => a[name](1), call([1]), [[0, 3]], options),
    ...[0, 1].map((axis) => {
      const values = [1, NaN, 2, 0, Infinity, 1, 2, 0, -Infinity, 1, 3, 0, -Infinity, 5, Infinity, 0];
      return row(`${name} special ${axis}`, (a) => a[name](axis), call([axis]), [exactly(values, [4, 4])], {
        ...valuesOnly,
        ...options,
      });
    }),
  ];
};

const product = (a, b, options) => row("matmul", (a, b) => a.matmul(b), "a @ b", [a, b], options);
const ties = exactly([1, 3, 3, 2, 2, 0], [2, 3]);

export const ops = [
  ...["neg", "abs", "floor", "ceil", "round", "square", "exp", "expm1", "sin", "cos", "tanh", "erf"].flatMap((name) =>
    unary(name)
  ),
  ...["sqrt", "log", "log1p"].flatMap((name) => unary(name, undefined, positive)),
  ...["lgamma", "digamma"].flatMap((name) => [
    ...unary(name, undefined, positive),
    row(`${name} negative`, (a) => a[name](), `a.${name}()`, [exactly([-0.25, -0.75, -1.5, -2.25, -7.625, -20.5])]),
    row(`${name} large`, (a) => a[name](), `a.${name}()`, [exactly([1, 2, 7.5, 8, 8.5, 30, 1000])]),
    row(`${name} integers`, (a) => a[name](), `a.double().${name}()`, [below(9, [6])], asFloat),
    row(`${name} fused`, fuse((x, y) => x.add(y)[name]().mul(y)), `(a + b).${name}() * b`, [
      positive([3]),
      positive([]),
    ]),
  ]),
  ...unary("sign", "torch.where(a.isnan(), a, a.sign())"),
  ...unary("relu", undefined, undefined, relu),
  ...unary("sigmoid", undefined, undefined, sigmoid),
  ...unary("isNaN", "a.isnan()", undefined, undefined, asBool),
  ...unary("isFinite", "a.isfinite()", undefined, undefined, asBool),
  ...unary("not", "a.logical_not()", undefined, undefined, asBool),
  row("abs kink", (a) => a.abs(), "a.abs()", [exactly([0, -1])], rough),
  row("relu kink", relu, "a.relu()", [exactly([0, -1, 1])], rough),

  ...["add", "sub", "mul", "maximum", "minimum"].flatMap((name) => binary(name)),
  ...["div", "pow"].flatMap((name) => binary(name, undefined, {}, (shape) => within(0.5, 2, shape))),
  ...["eq", "ne", "lt", "le", "gt", "ge"].flatMap((name) => binary(name, undefined, asBool)),
  ...["and", "or"].flatMap((name) => binary(name, `torch.logical_${name}(a, b)`, asBool)),
  row("maximum tied", (a, b) => a.maximum(b), "torch.maximum(a, b)", [exactly([1, 2]), exactly([1, 3])], rough),
  ...[2, 3, -1, 0].map((p) => row(`pow ${p}`, (a) => a.pow(p), `a ** ${p}`, [exactly([-1.5, 0.5, 2])])),
  row("pow of zero", (a, b) => a.pow(b), "a ** b", [exactly([0, 0, 0]), exactly([0, 1, 2])], rough),
  row("clamp", (a) => a.clamp(-1, 0.5), "a.clamp(-1, 0.5)", [[4, 5]]),
  row("clamp open", (a) => [a.clamp(0), a.clamp(null, 0)], "a.clamp(min=0), a.clamp(max=0)", [[7]]),
  row("clamp tensors", (a, b, c) => a.clamp(b, c), "a.clamp(b, c)", [[3, 4], within(-1, 0, [4]), positive([3, 1])]),
  row("clamp special", (a) => a.clamp(-1, 1), "a.clamp(-1, 1)", [special], valuesOnly),
  row("where", where, "torch.where(a, b, c)", [mask([3, 1]), [3, 4], [4]]),
  row("where number", (a) => where(a.gt(0), a, 7), "torch.where(a > 0, a, 7.0)", [[9]]),
  row("where empty", where, "torch.where(a, b, c)", [mask([0]), [2, 0], []]),
  row("fuse", fuse((x, y) => x.mul(tanh(y)).add(x.exp())), "a * b.tanh() + a.exp()", [[3, 1], [5]]),
  row(
    "fuse several",
    fuse((x, y) => [x.mul(y), x.mul(y).sin(), x, x.gt(y)]),
    "a * b, (a * b).sin(), a.expand(2, 3), a > b",
    [[3], [2, 3]],
  ),
  row(
    "fuse one used",
    (a) => fuse((x) => [x.exp(), x.exp().tanh(), x.exp().tanh().sqrt()])(a)[2],
    "a.exp().tanh().sqrt()",
    [[5]],
  ),
  row("fuse numbers", (a) => fuse((x, s, t) => x.mul(s.pow(t)).add(s.erf()))(a, 0.5, 3), "a * 0.125 + math.erf(0.5)", [[
    5,
  ]]),

  row("integers", (a, b) => a.mul(b).sub(a).abs().maximum(3), "(a * b - a).abs().clamp(min=3)", [
    below(40000, [7]),
    below(40000, [7]),
  ], asInt),
  row("integers wrap", (a) => a.mul(a).add(a), "(a.int() * a.int() + a.int())", [
    exactly([2147483647, 123456789], [2], "int32"),
  ], asInt),
  row("integers exact", (a) => a.eq(16777217), "a == 16777217", [exactly([16777216, 16777217], [2], "int32")], asBool),
  row("integers divide", (a, b) => a.div(b.add(1)), "a.double() / (b + 1)", [below(9, [5]), below(9, [5])], asFloat),
  row("integers bytes", (a) => a.mul(3).sub(128), "a.long() * 3 - 128", [below(256, [21], "uint8")], asInt),
  row("integers scaled", (a) => a.mul(0.5), "a.double() * 0.5", [below(256, [21], "uint8")], asFloat),
  row("integers with floats", (a, b) => a.add(b), "a + b", [[2, 3], below(9, [3])]),
  row("integers counted", (a, b) => a.add(b), "a.long() + b.long()", [mask([9]), mask([9])], asInt),
  row("cast int32", (a) => a.mul(9).cast("int32"), "(a * 9).long()", [[11]], asInt),
  row("cast bool", (a) => a.cast("bool"), "a.bool()", [special], asBool),
  row("cast uint8", (a) => a.cast("uint8"), "a.byte()", [exactly([1, 255, 256, -1], [4], "int32")], { dtype: "uint8" }),
  row("detach", (a) => a.mul(a.detach()), "a * a.detach()", [[3]], rough),

  ...reduction("sum", "a.sum(AXES, keepdim=KEEP)"),
  ...reduction("mean", "a.mean(AXES, keepdim=KEEP)"),
  ...reduction("max", "a.amax(AXES, keepdim=KEEP)"),
  ...reduction("min", "a.amin(AXES, keepdim=KEEP)"),
  ...reduction("prod", "prod(a, AXES, KEEP)", {}, within(0.5, 1.5, [3, 2, 5])),
  ...reduction("variance", "a.var(AXES, keepdim=KEEP)"),
  ...reduction("std", "a.std(AXES, keepdim=KEEP)"),
  ...reduction("norm", "torch.linalg.vector_norm(a, dim=AXES, keepdim=KEEP)"),
  ...reduction("logSumExp", "a.logsumexp(AXES, keepdim=KEEP)"),
  ...reduction("any", "(a != 0).sum(AXES, keepdim=KEEP).gt(0)", asBool, mask([3, 2, 2])),
  ...reduction("all", "(a == 0).sum(AXES, keepdim=KEEP).eq(0)", asBool, mask([3, 2, 2])),
  ...["sum", "mean", "prod", "logSumExp"].map((name) =>
    row(`${name} of nothing`, (a) => a[name](0), `a.${name.toLowerCase()}(0)`, [[0, 3]], rough)
  ),
  ...["any", "all"].map((name) =>
    row(`${name} of nothing`, (a) => a[name](0), `a.bool().${name}(0)`, [[0, 3]], asBool)
  ),
  ...["sum", "mean", "max", "prod"].map((name) => row(`${name} scalar`, (a) => a[name](), `a.${name}()`, [[]])),
  ...["sum", "max"].map((name) =>
    row(`${name} integers`, (a) => a[name](1), `a.${name === "max" ? "amax" : name}(1)`, [below(99, [3, 9])], asInt)
  ),
  ...[0, 1].map((axis) => row(`sum long ${axis}`, (a) => a.sum(axis), `a.sum(${axis})`, [[37, 300]], valuesOnly)),
  row("mean bool", (a) => a.mean(), "a.double().mean()", [mask([9])], asFloat),
  row("max tied", (a) => a.max(1), "a.amax(1)", [ties], rough),
  row("prod zeros", (a) => a.prod(1), "a.prod(1)", [exactly([0, 2, 3, 0, 0, 4, 1, 2, 3], [3, 3])]),
  row("variance population", (a) => a.variance(0, { correction: 0 }), "a.var(0, unbiased=False)", [[4, 3]]),
  ...[0, 1, 3, Infinity].map((p) =>
    row(
      `norm p=${p}`,
      (a) => a.norm(1, { p }),
      `torch.linalg.vector_norm(a, float("${p}"), 1)`,
      [[2, 5]],
      p ? {} : valuesOnly,
    )
  ),
  ...["argmax", "argmin"].flatMap((name) => [
    ...[0, 1, -1].map((axis) => row(`${name} ${axis}`, (a) => a[name](axis), `a.${name}(${axis})`, [[3, 4, 5]], asInt)),
    row(`${name} flat`, (a) => a[name](), `a.${name}()`, [[3, 4]], asInt),
    row(`${name} tied`, (a) => a[name](1), `a.${name}(1)`, [ties], asInt),
    row(`${name} special`, (a) => a[name](1), `a.${name}(1)`, [
      exactly([1, NaN, NaN, -Infinity, -Infinity, Infinity], [2, 3]),
    ], asInt),
  ]),
  ...[0, 1, 2].map((axis) => row(`cumsum ${axis}`, (a) => a.cumsum(axis), `a.cumsum(${axis})`, [[2, 3, 4]])),
  row("cumsum flat", (a) => a.cumsum(), "a.flatten().cumsum(0)", [[2, 3]]),
  row("cumsum empty", (a) => a.cumsum(0), "a.cumsum(0)", [[0, 3]]),
  row("cumsum special", (a) => a.cumsum(0), "a.cumsum(0)", [exactly([1, Infinity, 2, -Infinity, 3])], valuesOnly),
  row("cumsum integers", (a) => a.cumsum(0), "a.cumsum(0)", [below(9, [6])], asInt),
  ...[0, 1, -1].map((axis) => row(`cumprod ${axis}`, (a) => a.cumprod(axis), `a.cumprod(${axis})`, [[1, 3, 5]])),
  row("cumprod flat", (a) => a.cumprod(), "a.flatten().cumprod(0)", [[2, 3]]),
  row("cumprod empty", (a) => a.cumprod(0), "a.cumprod(0)", [[0, 3]]),
  row("cumprod zeros", (a) => a.cumprod(1), "a.cumprod(1)", [exactly([2, 0, 3, 4, 0, 2, 0, 3, 3, 2, 0, 0], [3, 4])]),
  row("cumprod special", (a) => a.cumprod(1), "a.cumprod(1)", [
    exactly([0, 1e30, 1e30, 2, 0, NaN, -2, Infinity, 0, 0, Infinity, 1], [4, 3]),
  ], valuesOnly),
  row("cumprod integers", (a) => a.cumprod(0), "a.cumprod(0)", [exactly([3, -2, 7, 5, 0, 4], [6], "int32")], asInt),

  ...[[softmax, "softmax", "softmax"], [logSoftmax, "logSoftmax", "log_softmax"]].flatMap(([f, name, torch]) => [
    ...[[1], [3, 2], [2, 3, 13], [0, 4]].map((shape) => row(name, (a) => f(a), `a.${torch}(-1)`, [shape])),
    row(`${name} axis`, (a) => f(a, 0), `a.${torch}(0)`, [[3, 2, 2]]),
    row(`${name} special`, (a) => f(a), `a.${torch}(-1)`, [
      exactly([-500, 0, 500, -Infinity, 0, 1, NaN, 0, 1, Infinity, 0, 1], [4, 3]),
    ], valuesOnly),
  ]),

  product([1, 1], [1, 1]),
  product([7, 5], [5, 11]),
  product([13, 3], [3, 17]),
  product(within(-0.3, 0.3, [5, 270]), within(-0.3, 0.3, [270, 9]), valuesOnly),
  product([5], [5]),
  product([5], [5, 3]),
  product([3, 5], [5]),
  product([5], [2, 5, 3]),
  product([2, 3, 4], [4, 5]),
  product([3, 4], [2, 4, 5]),
  product([2, 1, 3, 4], [3, 4, 2]),
  product([0, 3], [3, 2]),
  product([2, 0], [0, 3]),
  product([0, 2, 3], [0, 3, 2]),
  product(below(99, [3, 4]), below(99, [4, 2]), asInt),
  product(exactly([1, NaN, 2, Infinity, 0, 1, 1, 1], [4, 2]), exactly([1, 0, -1, 2, 1, 1, 0, 1], [2, 4]), valuesOnly),
  ...[[7, 9], [1, 9], [9, 2]].flatMap(([m, n]) => [
    row("matmul Aᵀ", (a, b) => a.T.matmul(b), "a.T @ b", [[5, m], [5, n]]),
    row("matmul Bᵀ", (a, b) => a.matmul(b.T), "a @ b.T", [[m, 5], [n, 5]]),
    row("matmul AᵀBᵀ", (a, b) => a.T.matmul(b.T), "a.T @ b.T", [[5, m], [n, 5]]),
  ]),
  row("matmul strided", (a, b) => a.slice([0, 5, 2], [0, 6, 2]).matmul(b.flip()), "a[::2, ::2] @ b.flip(0, 1)", [
    [5, 6],
    [3, 4],
  ]),
  ...[[undefined, ""], [relu, ".relu()"], [tanh, ".tanh()"], [sigmoid, ".sigmoid()"]].flatMap(([f, torch]) =>
    [[5], [7, 5], [2, 2, 5]].map((shape) =>
      row(`linear ${torch}`, (x, w, b) => linear(x, w, b, f), `F.linear(a, b, c)${torch}`, [shape, [9, 5], [9]])
    )
  ),

  row("transpose", (a) => a.transpose([1, -1, 0]), "a.permute(1, 2, 0)", [[2, 3, 4]]),
  row("transpose T", (a) => a.T, "a.permute(2, 1, 0)", [[2, 0, 4]]),
  row("reshape", (a) => a.reshape([-1, 4]), "a.reshape(-1, 4)", [[2, 3, 2]]),
  row("reshape transposed", (a) => a.T.reshape([-1]), "a.T.reshape(-1)", [[9, 7]]),
  row("reshape sliced", (a) => a.slice(null, [0, 4]).reshape([3, 2, 1, 2]), "a[:, :4].reshape(3, 2, 1, 2)", [[3, 5]]),
  row("reshape regrouped", (a) => a.slice(null, [0, 3]).reshape([3, 2]), "a[:, :3].reshape(3, 2)", [[2, 5]]),
  row("reshape empty", (a) => a.reshape([3, 0]), "a.reshape(3, 0)", [[0, 2]]),
  row("squeeze", (a) => [a.squeeze(), a.squeeze(-1)], "a.squeeze(), a.squeeze(-1)", [[1, 3, 1]]),
  row("unsqueeze", (a) => [a.unsqueeze(0), a.T.unsqueeze(-1)], "a.unsqueeze(0), a.T.unsqueeze(-1)", [[2, 3]]),
  row("broadcastTo", (a) => a.broadcastTo([2, 3, 4]), "a.expand(2, 3, 4)", [[3, 1]]),
  row("flip", (a) => [a.flip(), a.flip(1)], "a.flip(0, 1), a.flip(1)", [[2, 5]]),
  row("flip empty", (a) => a.flip(), "a.flip(0, 1)", [[0, 2]]),
  row(
    "repeat",
    (a) => [a.repeat(2, 1), a.repeat(3), a.repeat(0, 0)],
    "a.repeat_interleave(2, 1), a.repeat_interleave(3), a[:0]",
    [[2, 3]],
  ),
  row("pad", (a) => a.pad([[1, 0], [2, 1]], { value: 7 }), "F.pad(a, (2, 1, 1, 0), value=7)", [[2, 3]]),
  row("pad evenly", (a) => [a.pad(1), a.pad([null, 2])], "F.pad(a, (1, 1, 1, 1)), F.pad(a, (2, 2))", [[2, 1]]),
  row("slice", (a) => a.slice(1, [2, 5], null), "a[1, 2:5]", [[2, 5, 3]]),
  row("slice negative", (a) => a.slice(-1, [-4, -1, 2]), "a[-1, -4:-1:2]", [[2, 5]]),
  row("slice backwards", (a) => [a.slice([null, null, -2]), a.slice([3, 0, -1])], "a.flip(0)[::2], a[1:4].flip(0)", [[
    5,
  ]]),
  row("slice empty", (a) => a.slice([2, 2]), "a[2:2]", [[2, 3]]),
  row("split", (a) => a.split(2, 1), "a.chunk(2, 1)", [[3, 4]]),
  row("split sizes", (a) => a.split([1, 0, 2]), "a.split([1, 0, 2])", [[3, 2]]),
  row("split unused", (a) => a.split(3)[1], "a[1:2]", [[3, 2]]),
  row("concat", (...xs) => concat(xs, -1), "torch.cat([a, b, c], -1)", [[2, 3], [2, 0], [2, 1]]),
  row("concat promoted", (a, b) => concat([a, b, a]), "torch.cat([a, b, a])", [[2], below(5, [3])]),
  row("concat forty", (a) => concat(Array(40).fill(a)), "torch.cat([a] * 40)", [[1, 2]]),
  row("stack", (a, b) => [stack([a, b]), stack([a, b], -1)], "torch.stack([a, b]), torch.stack([a, b], -1)", [[2, 3], [
    2,
    3,
  ]]),
  row("unstack", (a) => unstack(a, 1), "a.unbind(1)", [[2, 3]]),
  row("take", (a) => a.take([2, 0, 2]), "a[[2, 0, 2]]", [[3, 5]]),
  row("take axis", (a, b) => a.take(b, 1), "a[:, b]", [[2, 4, 3], below(4, [2, 3])]),
  row("take nothing", (a) => a.take([], 1), "a[:, :0]", [[2, 3]]),
  row("take bytes", (a, b) => a.take(b), "a[b]", [below(256, [4, 19], "uint8"), below(4, [3])], { dtype: "uint8" }),
  row("take by floats", (a, b) => a.take(b), "a[b.long()]", [[3], exactly([2, 0])], valuesOnly),
  ...[0, 1].map((axis) =>
    row(`takeAlong ${axis}`, (a, b) => a.takeAlong(b, axis), `a.gather(${axis}, b)`, [[3, 3], below(3, [3, 3])])
  ),
  row("takeAlong broadcast", (a, b) => a.takeAlong(b), "a.gather(1, b.expand(2, 5))", [[2, 3], below(3, [1, 5])]),
  row("scatterAdd", (a, b, c) => a.scatterAdd(b, c, 1), "a.scatter_add(1, b, c)", [[2, 3], below(3, [2, 5]), [2, 5]]),
  row("scatterAdd slices", (a, b, c) => a.scatterAdd(b, c), "a.index_add(0, b, c)", [[3, 5], below(3, [6]), [6, 5]]),
  row(
    "scatterAdd counts",
    (a, b) => a.scatterAdd(b, 1),
    "a + b.bincount(minlength=4)",
    [below(3, [4]), below(4, [9])],
    asInt,
  ),
  ...["tril", "triu"].flatMap((name) =>
    [-1, 0, 2].map((k) => row(`${name} ${k}`, (a) => a[name](k), `a.${name}(${k})`, [[2, 3, 4]]))
  ),
  row("sort", (a) => [a.sort(), a.sort(0, { descending: true })], "a.sort(-1)[0], a.sort(0, descending=True)[0]", [[
    3,
    5,
  ]]),
  row("sort special", (a) => [a.sort(), a.sort(0, { descending: true })], "a.sort()[0], a.sort(descending=True)[0]", [
    special,
  ], valuesOnly),
  row("sort empty", (a) => a.sort(), "a.sort()[0]", [[2, 0]]),
  row(
    "argsort tied",
    (a) => [a.argsort(), a.argsort(1, { descending: true })],
    "a.sort(stable=True)[1], a.sort(stable=True, descending=True)[1]",
    [ties],
    asInt,
  ),
  row("argsort long", (a) => a.argsort(0), "a.sort(dim=0, stable=True)[1]", [below(50, [300, 2])], asInt),
  row("topK", (a) => a.topK(2), "tuple(a.topk(2))", [[3, 5]]),
  row("topK smallest", (a) => a.topK(1, { axis: 0, largest: false }), "tuple(a.topk(1, 0, largest=False))", [[3, 5]]),
];
