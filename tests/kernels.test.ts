// The tuned float32 kernels against plain arithmetic, at sizes that cross their blocks and tiles.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../mod.ts";
import { cpuBackend } from "../src/backend/cpu/backend.ts";
import { engine } from "../src/backend/cpu/engine.ts";
import { assertClose } from "./support/close.ts";
import { uniformStream } from "./support/inputs.ts";
import { SLOW } from "./support/processes.ts";

test("products of random sizes and layouts match three plain loops", SLOW, () => {
  const next = uniformStream(1), pick = (items) => items[Math.floor(next() * items.length)];
  const operand = (rows, columns) => next() < 0.5 ? fx.randn([rows, columns]) : fx.randn([columns, rows]).T;
  fx.seed(1);
  for (let trial = 0; trial < 120; trial++) {
    const sizes = [1, 2, 3, 4, 5, 7, 8, 9, 14, 17, 33], large = [255, 257, 530, 1100];
    const [m, k, n] = [0, 1, 2].map((axis) => pick(axis === trial % 4 ? large : sizes));
    const a = operand(m, k),
      b = operand(k, n),
      bias = fx.randn([n]),
      [left, right, offset] = [a.data(), b.data(), bias.data()];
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
  const n = 3_000_000, tenth = Math.fround(0.1);
  assertClose(fx.full([n], 0.1).sum(), n * tenth, 5e-7, 0);
  assertClose(fx.full([n, 3], 0.1).mean(0), [tenth, tenth, tenth], 5e-7, 0);
  assertClose(fx.full([n], 0.1).cumsum().slice(-1), n * tenth, 2e-7, 0);
  assertClose(fx.full([n], 0.1, { dtype: "float64" }).sum(), 300_000, 1e-15, 0);
  assertClose(fx.arange(1000).add(1e6).variance(), 1000 * 1001 / 12, 1e-6, 0);
});

test("broadcasting is right across block boundaries", () => {
  const a = fx.arange(37 * 11).reshape([37, 1, 11]), b = fx.arange(29).mul(1000).reshape([29, 1]);
  const expected = Array.from(
    { length: 37 * 29 * 11 },
    (_, i) => Math.floor(i / 319) * 11 + i % 11 + 1000 * (Math.floor(i / 11) % 29),
  );
  for (const dtype of ["float32", "float64", "int32"]) assertClose(a.cast(dtype).add(b), expected, 0);
});

test("the generator gives Threefry's published answer for a zero key and counter", () => {
  const storage = cpuBackend.random({ distribution: "bits", key: [0, 0], counter: 0 }, 2);
  assert.deepEqual(Array.from(storage.values, (word) => word >>> 0), [0x6b200159, 0x99ba4efe]);
});

test("results are bit-identical on one, two and three threads", SLOW, () => {
  const compute = () =>
    fx.scope(() => {
      const rng = new fx.Rng(5),
        a = fx.randn([301, 517], { rng }),
        b = fx.rand([517, 263], { rng }),
        rows = a.argmax(0);
      const model = new fx.Chain(new fx.Dense(a, true, fx.tanh), new fx.Dense(b.slice([0, 301]).T));
      const [grad] = fx.gradient((m) => fx.logitCrossEntropy(m(b.T), fx.arange(263)), model);
      const stacked = a.slice([0, 300]).reshape([10, 30, 517]);
      return [
        ...[
          a,
          a.matmul(b),
          a.slice(0).matmul(a.T),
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

test("skipping the zeros of a sparse operand changes no bit, and hides no NaN", () => {
  for (
    const [m, k, n, flipA, flipB] of [[40, 50, 100, false, false], [300, 290, 131, true, false], [
      33,
      17,
      64,
      false,
      true,
    ]]
  ) {
    const a = fx.relu(fx.randn(flipA ? [k, m] : [m, k]).sub(0.7)), b = fx.randn(flipB ? [n, k] : [k, n]);
    const [left, right] = [flipA ? a.T : a, flipB ? b.T : b];
    const spoiled = right.add(fx.zeros([k * n]).scatterAdd([n + 40], Infinity).reshape([k, n]));
    for (const other of [right, spoiled]) {
      // Products of so few columns always take the dense kernel.
      const dense = fx.concat(
        other.split([...Array(n >> 4).fill(12), n - 12 * (n >> 4)], 1).map((part) => left.matmul(part)),
        1,
      );
      assertClose(left.matmul(other), dense, 0);
    }
  }
});
