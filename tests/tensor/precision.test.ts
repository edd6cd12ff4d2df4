// Answers that are easily lost on the way: to 0 × NaN, overflow, rounding, or a detour through another type.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor, where } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { tables } from "../tables/all.ts";

const int32 = (values) => tensor(values, { dtype: "int32" });
const uint8 = (values) => tensor(values, { dtype: "uint8" });
const isFloat = (x) => x.dtype.startsWith("float");

/** Checks each `[name, function, inputs, expected]`, exactly or to a relative `tolerance`. */
function testAnswers(title, tolerance, cases) {
  testOnEachDevice(title, async (device) => {
    for (const [name, f, inputs, expected] of cases) {
      const results = [f(...await device(inputs))].flat();
      assertClose(await Promise.all(results.map(valuesOf)), expected, tolerance, 0, name);
    }
  });
}

/** A product's gradient is a sum of products, in which 0 × NaN is NaN: that is how a step notices bad data. */
const PRODUCTS =
  /^(matmul|linear|Dense|Bilinear|\w*Conv|CrossCor|\w*Attention|RNN|LSTM|GRU|Recur|WeightNorm|Maxout|Skip|Pa[ri])/;

testOnEachDevice("a gradient of zero stays zero through every rule, whatever the values", async (device) => {
  const all = [tables.ops, tables.activations, tables.layers, tables.losses].flat()
    .filter(({ name, gradients }) => gradients && !PRODUCTS.test(name) && !name.startsWith("labelSmoothing"));
  // Formulas are differentiated alike on every device, so a GPU need show only its own kernels.
  const rows = device.kind === "cpu" ? all : all.filter(({ name }) => /softmax|Norm|Pool|^abs/i.test(name));
  const failures = [];
  for (const row of rows) {
    for (const poison of device.kind === "cpu" ? [NaN, Infinity, -Infinity] : [NaN]) {
      const inputs = row.inputs.map(({ values, shape, dtype }) => tensor(values, { shape, dtype }));
      if (!isFloat(inputs[0])) continue;
      const dropped = (...xs) =>
        [row.run(...xs)].flat(Infinity).filter(isFloat)
          .reduce((total, y) => total.add(where(fx.zerosLike(y), y, 0).sum()), xs[0].sum().mul(0).detach());
      const gradients = fx.gradient(dropped, ...await device(inputs.with(0, fx.fillLike(inputs[0], poison))));
      const values = await Promise.all(gradients.filter(Boolean).map(valuesOf));
      if (values.flat().some((value) => value !== 0)) failures.push(`${row.name} of ${poison}`);
    }
  }
  assert.deepEqual(failures, []);
});

const slopes = (f) => (x, ...rest) => fx.gradient((x) => f(x, ...rest).sum(), x)[0].add(0);
const firstRowOf = (f) => slopes((x) => where(x.slice(null, [0, 1]).isFinite(), f(x), 0).slice(0));
const lastRowBad = (value) => [tensor([[0, 0], [value, value]])];

testAnswers("what `where` drops gets no gradient, and spoils none", 1e-6, [
  ["mae with missing targets", slopes((p, y) => where(y.isNaN(), 0, fx.mae(p, y, { agg: "none" }))), [
    tensor([3, 3]),
    tensor([1, NaN]),
  ], [1, 0]],
  ["softmax", firstRowOf((x) => fx.softmax(x).slice(null, [0, 1])), lastRowBad(-Infinity), [0.25, -0.25, 0, 0]],
  ["logSoftmax", firstRowOf((x) => fx.logSoftmax(x).slice(null, [0, 1])), lastRowBad(NaN), [0.5, -0.5, 0, 0]],
  ["an LSTM's input", (x, lstm) => slopes((x) => lstm(x).slice(0))(x).slice(1), [
    tensor([[[1], [2]], [[NaN], [NaN]]]),
    new fx.LSTM(1, 5),
  ], [0, 0]],
  ["a class that is masked out", fx.logitCrossEntropy, [tensor([[0, 0, -Infinity]]), tensor([[1, 0, 0]])], Math.LN2],
]);

const clippedBy = (rule) => (g) => rule.apply(null, g, g)[1];
const applied = (layer, x) => layer(x);
const huge = tensor([[1e20, -1e20], [-1e20, 1e20]]);

testAnswers("a result that fits is reached without overflow or underflow", 1e-5, [
  ...[1e20, 3e38].flatMap((size) => [
    [
      "clipGlobalNorm",
      (a, b) => fx.clipGlobalNorm([a, b], 1),
      [fx.full([3], size), fx.full([1], size)],
      Array(4).fill(0.5),
    ],
    ["ClipNorm", clippedBy(new fx.ClipNorm(1)), [fx.full([4], size)], Array(4).fill(0.5)],
    ["ClipNorm in the 1-norm", clippedBy(new fx.ClipNorm(1, 1)), [fx.full([4], size)], Array(4).fill(0.25)],
    ["mean", (x) => [x.mean(), x.mean(0)], [fx.full([9000, 2], size)], [size, size, size]],
    ["rescale", fx.rescale, [tensor([-size, 0, size])], [0, 0.5, 1]],
    ["normalise", fx.normalise, [tensor([-size, size])], [-1, 1]],
  ]),
  ["norm", (x) => x.norm(1), [tensor([[3e30, 4e30], [3e-30, 4e-30], [0, 0]])], [5e30, 5e-30, 0]],
  ["its gradient", slopes((x) => x.norm()), [tensor([3e30, 4e30])], [0.6, 0.8]],
  ["a high power's norm", (x) => x.norm({ p: 20 }), [tensor([1000, 1])], 1000],
  ["std", (x) => x.std(1, { correction: 0 }), [tensor([[1e30, -1e30], [1e-30, -1e-30]])], [1e30, 1e-30]],
  ["variance", (x) => x.variance({ correction: 0 }), [tensor(Array(50).fill([1e19, -1e19]))], 1e38],
  ["LayerNorm", applied, [new fx.LayerNorm(2), huge], [1, -1, -1, 1]],
  ["BatchNorm", applied, [new fx.BatchNorm(2, { trackStats: false }), huge], [1, -1, -1, 1]],
  ["InstanceNorm", applied, [new fx.InstanceNorm(2), huge.unsqueeze(0)], [1, -1, -1, 1]],
  ["Standardise", (x) => new fx.Standardise(x)(x), [huge], [1, -1, -1, 1]],
  ["WeightNorm", (w) => new fx.WeightNorm(new fx.Dense(w)).baked().weight, [huge], huge.toArray()],
]);

const level = fx.full([1000, 2], 1000.1);
const largest = (f) => (...inputs) => f(...inputs).abs().max();

testAnswers("equal values have no spread", 0, [
  ["mean", (x) => [x.mean(0), x.T.mean(1), x.mean()], [level], Array(5).fill(Math.fround(1000.1))],
  ["std", (x) => [x.std(0), x.T.std(1), x.std()], [level], Array(5).fill(0)],
  ["variance", (x) => x.variance(0), [level], [0, 0]],
  ["normalise", largest(fx.normalise), [level], 0],
  ["Standardise", largest((x) => new fx.Standardise(x)(x)), [level], 0],
  ["BatchNorm", largest(applied), [new fx.BatchNorm(2, { active: true }), level], 0],
  ["LayerNorm", largest(applied), [new fx.LayerNorm(1000), level.T], 0],
  ["GroupNorm", largest(applied), [new fx.GroupNorm(2, 1), level.T.unsqueeze(0)], 0],
]);

const BIG = 123456789;

testAnswers("integers are exact, or wrap as a typed array's do", 0, [
  ["where", (c, x) => where(c, x, 0), [fx.ones([1]), int32([BIG])], BIG],
  ["a small condition", (c, x) => [where(c, x, 0), where(0.5, x, 0)], [tensor([0.25]), int32([BIG])], [BIG, BIG]],
  ["beside a float result", fx.fuse((i, x) => [i.add(1), x.add(1)]), [int32([BIG]), tensor([1])], [BIG + 1, 2]],
  ["a comparison", fx.fuse((i, x) => i.eq(i.add(1)).mul(x)), [int32([BIG]), tensor([1])], 0],
  ["bytes wrap at every step", fx.fuse((a, b) => a.add(b).lt(a)), [uint8([200]), uint8([100])], 1],
  ["a product wraps", (x) => x.mul(x), [int32([BIG])], Math.imul(BIG, BIG)],
  ["a cast", (x) => [x.cast("int32"), x.cast("uint8")], [tensor([3e9, -300.5, 1e30, NaN])], [
    [...Int32Array.of(3e9, -300.5, 0, 0)],
    [...Uint8Array.of(3e9, -300.5, 0, 0)],
  ]],
  ["variance", (x) => x.variance(), [int32([BIG, BIG + 1, BIG + 2])], 1],
  ["a spread of the whole range", (x) => x.std({ correction: 0 }), [int32([-(2 ** 31), 2 ** 31 - 1])], 2 ** 31],
  ["prod up to the limit", (x) => x.prod(1), [int32([[46340, 46340], [-65536, 32768]])], [46340 ** 2, -(2 ** 31)]],
  ["prod with a zero", (x) => x.prod(), [int32([...Array(20).fill(65536), 0])], 0],
  ["matmul whose terms cancel", (a, b) => a.matmul(b), [int32([65536, 65536, 1]), int32([65536, -65536, BIG])], BIG],
]);

testOnEachDevice("a total of integers that does not fit is an error", async (device) => {
  const x = await device(int32([65536, 65536]));
  const totals = { prod: () => x.prod(), matmul: () => x.matmul(x), sum: () => x.mul(20000).sum() };
  for (const [name, total] of Object.entries({ ...totals, cumsum: () => x.mul(20000).cumsum() })) {
    await assert.rejects(async () => await total().read(), /does not fit in int32/, name);
  }
  assert.throws(() => x.pad(1, { value: -Infinity }), /pad: int32 cannot hold -Infinity/);
});

test("a huge float64 wraps as in a typed array", () => {
  const value = 2 ** 64 + 2 ** 20;
  assert.equal(tensor(value, { dtype: "float64" }).cast("int32").item(), Int32Array.of(value)[0]);
});

test("a float64 gradient is as precise beside an integer or a float32", () => {
  const x = tensor([2], { dtype: "float64" });
  assertClose(slopes((x) => x.div(int32([3])))(x), 1 / 3, 1e-15, 0);
  assertClose(slopes((x) => tensor([3]).pow(x))(x), 9 * Math.log(3), 1e-15, 0);
});
