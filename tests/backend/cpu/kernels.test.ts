// The tuned float32 kernels against plain arithmetic, at sizes that cross their blocks and tiles.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { cpuBackend } from "../../../src/backend/cpu/backend.ts";
import { engine } from "../../../src/backend/cpu/engine.ts";
import { assertClose } from "../../support/close.ts";
import { uniformStream } from "../../support/inputs.ts";
import { SLOW } from "../../support/processes.ts";

test("products of random sizes and layouts match three plain loops", SLOW, () => {
  const next = uniformStream(1);
  const pick = (items) => items[Math.floor(next() * items.length)];
  const operand = (rows, columns) => next() < 0.5 ? fx.randn([rows, columns]) : fx.randn([columns, rows]).T;
  fx.seed(1);
  for (let trial = 0; trial < 120; trial++) {
    const sizes = [1, 2, 3, 4, 5, 7, 8, 9, 14, 17, 33];
    const large = [255, 257, 530, 1100];
    const [m, k, n] = [0, 1, 2].map((axis) => pick(axis === trial % 4 ? large : sizes));
    const a = operand(m, k);
    const b = operand(k, n);
    const bias = fx.randn([n]);
    const [left, right, offset] = [a.data(), b.data(), bias.data()];
    const expected = Array.from({ length: m * n }, (_, i) => {
      let sum = 0;
      for (let p = 0; p < k; p++) sum += left[Math.floor(i / n) * k + p] * right[p * n + i % n];
      return sum;
    });
    assertClose(a.matmul(b), expected, 1e-5, 2e-6 * k, `${m}×${k}×${n}`);
    assertClose(
      fx.linear(a, b.T, bias, fx.relu),
      expected.map((x, i) => Math.max(0, x + offset[i % n])),
      1e-5,
      2e-6 * k,
    );
  }
});

test("a few rows times a layer's weights are exact on whole numbers, at every remainder of the tiles", () => {
  const next = uniformStream(3);
  const whole = (shape) => fx.tensor(Array.from({ length: shape[0] * shape[1] }, () => 1 + 9 * next() | 0), { shape });
  for (const [i, m] of [4, 5, 6, 7, 8, 9, 13, 14, 45, 64].entries()) {
    const [n, k] = [65 + i, 128 + 6 * m + i];
    const [x, weight, bias] = [whole([m, k]), whole([n, k]).sub(5), whole([1, n]).squeeze(0)];
    // A row's neighbour in memory must not leak into it.
    const spoilt = fx.concat([weight.slice([0, -1]), fx.full([1, k], Infinity)]);
    const expected = x.unsqueeze(1).mul(spoilt).sum(2).add(bias);
    assertClose(fx.linear(x, spoilt, bias, fx.relu), fx.relu(expected), 0, 0, `${m}×${k}×${n}`);
    assertClose(x.matmul(weight.T), x.unsqueeze(1).mul(weight).sum(2), 0, 0, `${m}×${k}×${n}`);
  }
});

test("elementary functions are within four units in the last place over their whole range", () => {
  const magnitudes = Array.from({ length: 4000 }, (_, i) => 10 ** (-44 + i * 82 / 4000));
  const x = fx.tensor([...magnitudes, ...magnitudes.map((m) => -m), ...fx.linspace(-110, 110, 9001).data()]);
  const references = {
    exp: Math.exp,
    expm1: Math.expm1,
    log: Math.log,
    log1p: Math.log1p,
    tanh: Math.tanh,
    sin: Math.sin,
    cos: Math.cos,
  };
  for (const [name, f] of Object.entries(references)) {
    assertClose(x[name](), Array.from(x.data(), (value) => Math.fround(f(value))), 4 * 2 ** -23, 3e-45, name);
  }
  assertClose(
    fx.sigmoid(x),
    Array.from(x.data(), (value) => 1 / (1 + Math.exp(-value))),
    4 * 2 ** -23,
    2e-38,
    "sigmoid",
  );
  const nearZeros = fx.arange(200_000).mul(Math.PI / 2);
  for (const name of ["sin", "cos"]) {
    assertClose(nearZeros[name](), Array.from(nearZeros.data(), Math[name]), 4 * 2 ** -23, 0, name);
  }
  assertClose(x.erf(), x.cast("float64").erf(), 8 * 2 ** -23, 3e-45, "erf");
});

test("long sums stay accurate along any axis", () => {
  const n = 3_000_000;
  const tenth = Math.fround(0.1);
  assertClose(fx.full([n], 0.1).sum(), n * tenth, 5e-7, 0);
  assertClose(fx.full([n, 3], 0.1).mean(0), [tenth, tenth, tenth], 5e-7, 0);
  assertClose(fx.full([n], 0.1).cumsum().slice(-1), n * tenth, 2e-7, 0);
  assertClose(fx.full([n], 0.1, { dtype: "float64" }).sum(), 300_000, 1e-15, 0);
  assertClose(fx.arange(1000).add(1e6).variance(), 1000 * 1001 / 12, 1e-6, 0);
});

test("argmax and argmin find the first extreme of a row, or its first NaN, at any length", () => {
  const next = uniformStream(2);
  const cell = () => next() < 0.02 ? NaN : [-Infinity, -2, -1, -0, 0, 1, 2, Infinity][Math.floor(8 * next())];
  for (let length = 1; length < 40; length++) {
    const rows = Array.from({ length: 20 }, () => Array.from({ length }, cell));
    const firstOf = (extreme) => rows.map((row) => row.findIndex((x) => Number.isNaN(x) || x === extreme(...row)));
    assert.deepEqual(fx.tensor(rows).argmax(1).toArray(), firstOf(Math.max));
    assert.deepEqual(fx.tensor(rows).argmin(1).toArray(), firstOf(Math.min));
  }
});

test("broadcasting is right across block boundaries", () => {
  const a = fx.arange(37 * 11).reshape([37, 1, 11]);
  const b = fx.arange(29).mul(1000).reshape([29, 1]);
  const expected = Array.from(
    { length: 37 * 29 * 11 },
    (_, i) => Math.floor(i / 319) * 11 + i % 11 + 1000 * (Math.floor(i / 11) % 29),
  );
  for (const dtype of ["float32", "float64", "int32"]) assertClose(a.cast(dtype).add(b), expected, 0);
});

test("copies that are cut into rows or squares keep every element in its place", () => {
  for (const dtype of ["uint8", "float32", "float64"]) {
    for (const [rows, columns] of [[37, 23], [64, 16], [512, 256], [411, 333]]) {
      const values = Array.from({ length: rows * columns }, (_, i) => i % 251);
      const x = fx.tensor(values, { dtype });
      assertClose(fx.concat([x.flip(0)]), values.toReversed(), 0, 0);
      assertClose(x.pad([1], { value: 7 }), [7, ...values, 7], 0, 0);
      const transposed = values.map((_, i) => values[i % rows * columns + Math.floor(i / rows)]);
      assertClose(x.reshape([rows, columns]).T.reshape([-1]), transposed, 0, 0);
    }
  }
});

test("the generator gives Threefry's published answer for a zero key and counter", () => {
  const storage = cpuBackend.random({ distribution: "bits", key: [0, 0], counter: 0 }, 2);
  assert.deepEqual(Array.from(storage.values, (word) => word >>> 0), [0x6b200159, 0x99ba4efe]);
});

test("results are bit-identical on one, two and three threads", SLOW, () => {
  const compute = () =>
    fx.scope(() => {
      const rng = new fx.Rng(5);
      const a = fx.randn([301, 517], { rng });
      const b = fx.rand([517, 263], { rng });
      const rows = a.argmax(0);
      const model = new fx.Chain(new fx.Dense(a, true, fx.tanh), new fx.Dense(b.slice([0, 301]).T));
      const [grad] = fx.gradient((m) => fx.logitCrossEntropy(m(b.T), fx.arange(263)), model);
      const stacked = a.slice([0, 300]).reshape([10, 30, 517]);
      return [
        ...[
          a,
          a.matmul(b),
          a.slice(0).matmul(a.T),
          a.slice([0, 45]).matmul(a.T),
          stacked.matmul(stacked.transpose([0, 2, 1])),
          a.exp().mul(a.tanh()),
        ],
        ...[
          a.sum(),
          a.sum(0),
          a.max(1),
          a.cumsum(1),
          fx.softmax(a),
          a.T.reshape([-1]),
          a.take(rows),
          a.scatterAdd(rows, a.take(rows)),
        ],
        ...grad.layers.flatMap(({ weight, bias }) => [weight, bias]),
      ].map((t) => t.data());
    });
  const { threads } = fx.info();
  fx.configure({ threads: 1 });
  const alone = compute();
  for (const count of [2, 3]) {
    fx.configure({ threads: count });
    // Workers join in when they are ready, so go on until they have done a good share.
    const target = engine().exports.tilesRunByWorkers() + 200;
    for (let round = 0; engine().exports.tilesRunByWorkers() < target; round++) {
      assert.ok(round < 2000, "the workers never ran");
      assert.deepEqual(compute(), alone);
    }
  }
  fx.configure({ threads });
});

test("skipping the zeros of either operand, or transposing a narrow product, changes no bit and hides no NaN", () => {
  const sparse = (shape) => fx.relu(fx.randn(shape).sub(0.7));
  const laidOut = (make, shape, flip) => flip ? make(shape.toReversed()).T : make(shape);
  // Products of five rows by twelve columns always take the plain dense kernel.
  const cut = (x, size, axis) => fx.chunk(x, { size, axis });
  const inPieces = (a, b) =>
    fx.concat(cut(a, 5, 0).map((rows) => fx.concat(cut(b, 12, 1).map((x) => rows.matmul(x)), 1)));
  for (const [m, k, n] of [[40, 50, 100], [300, 290, 131], [70, 35, 307], [260, 33, 16], [45, 77, 9]]) {
    for (let form = 0; form < 8; form++) {
      const [makeA, makeB] = form & 4 ? [fx.randn, sparse] : [sparse, fx.randn];
      const a = laidOut(makeA, [m, k], form & 1);
      const b = laidOut(makeB, [k, n], form & 2);
      const spoiled = (x) => x.add(fx.zeros([x.size]).scatterAdd([x.size - 40], Infinity).reshape(x.shape));
      const cases = [[a, b], form & 4 ? [spoiled(a), b] : [a, spoiled(b)], [a.mul(1e-30), b.mul(1e-30)]];
      for (const [left, right] of cases) {
        fx.scope(() => assert.deepEqual([...left.matmul(right).data()], [...inPieces(left, right).data()]));
      }
    }
  }
});

test("within a gradient, where kernels are queued, every read and write of values sees them in order", SLOW, () => {
  const w = fx.randn([200, 200]).div(14);
  const rows = fx.tensor(Int32Array.of(3, 1, 4));
  const steps = (x) => {
    const seen = [];
    for (let i = 0; i < 300; i++) {
      const before = x;
      x = fx.scope(() => x.matmul(w).tanh().add(i % 7 === 0 ? fx.tensor([i / 300]) : fx.full([], 0.1)));
      if (i % 50 === 0) seen.push(before.data(), x.argsort(1).data(), x.take(rows).data(), x.take(x.argmax(0)).data());
      if (i > 0) fx.dispose(before);
    }
    return [...seen, x.data()];
  };
  const x = fx.randn([200, 200]);
  const { threads } = fx.info();
  const expected = steps(x);
  for (const count of [1, 2]) {
    fx.configure({ threads: count });
    const { value } = fx.withGradient((y) => [y.sum(), steps(x)], x);
    assert.deepEqual(value[1], expected);
  }
  fx.configure({ threads });
});

test("an overflow is thrown by the sum itself, even behind queued kernels", () => {
  const large = fx.full([300_000], 2 ** 30, { dtype: "int32" });
  fx.gradient((x) => {
    const y = x.matmul(x);
    assert.throws(() => large.sum(), /does not fit in int32/);
    return y.sum();
  }, fx.ones([200, 200]));
});

test("a repeated row is broadcast rightly, whatever its length and wherever a range starts", () => {
  for (const length of [1, 3, 64, 100, 511, 512, 513]) {
    const rows = Math.ceil(150_000 / length);
    const row = fx.arange(2 * length).slice([0, 2 * length, 2]);
    const expected = Array.from({ length: rows * length }, (_, i) => 1 + 2 * (i % length));
    for (const x of [row, row.add(0), row.cast("int32")]) assertClose(fx.ones([rows, length]).add(x), expected, 0);
  }
});

test("formulas that the interpreter folds, and their near misses, match the same steps taken one by one", () => {
  const ratio = (a, b, c) => a.div(b.sqrt().add(c));
  const formulas = [
    (x, y, z, s) => x.sub(ratio(y, z, s).mul(s)),
    (x, y, z, s) => x.sub(ratio(y, z, z).mul(s)).add(ratio(y, z, z)),
    (x, y, z, s) => ratio(x, z, s).add(z.sqrt()).sub(y.mul(s)),
    (x, y, z, s) => x.mul(s).add(y.square().mul(s.add(1))).mul(z),
    (x, y, z, s) => x.mul(s).add(y.mul(z).mul(s)),
    (x, y, z, s) => x.mul(s).add(y.square().mul(s)).sub(y.square()).add(z.mul(s)),
    (x, y, z, s) => fx.where(x.le(s), s.add(1), y).add(z),
    (x, y, z, s) => fx.where(x.le(y), s, z).add(fx.where(x.le(s), y, z)),
  ];
  const args = [fx.randn([1500]), fx.randn([1500]), fx.rand([1500])];
  for (const formula of formulas) {
    assertClose(fx.fuse(formula)(...args, 0.25), formula(...args, fx.tensor(0.25)), 0, 0, String(formula));
  }
});

test("a transposed copy of one channel in four leaves the other bytes alone", () => {
  const pixels = fx.arange(256).reshape([8, 8, 4]).cast("uint8");
  const canvas = fx.zeros([8, 8, 4], { dtype: "uint8" });
  canvas.assignSlice([null, null, 0], pixels.slice(null, null, 0).T);
  const pixelAt = (row, column) => [32 * column + 4 * row, 0, 0, 0];
  const expected = Array.from({ length: 64 }, (_, i) => pixelAt(Math.floor(i / 8), i % 8));
  assert.deepEqual(Array.from(canvas.data()), expected.flat());
});
