import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { inspect } from "node:util";
import * as fx from "../../mod.ts";
import {
  arange,
  concat,
  eye,
  full,
  fuse,
  linspace,
  logitCrossEntropy,
  ones,
  rand,
  randn,
  relu,
  Rng,
  seed,
  stack,
  tensor,
  where,
  zeros,
} from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { THOROUGH } from "../support/processes.ts";

test("a tensor reports its shape, type, device and values", () => {
  const t = tensor([[1, 2, 3], [4, 5, 6]]);
  assert.deepEqual([t.shape, t.dtype, t.device.kind, t.size, t.rank], [[2, 3], "float32", "cpu", 6, 2]);
  assert.deepEqual(t.T.data(), new Float32Array([1, 4, 2, 5, 3, 6]));
  assert.equal(JSON.stringify({ t }), '{"t":[[1,2,3],[4,5,6]]}');
  assert.equal(tensor(3).item(), 3);
  assert.deepEqual([tensor([true, false]).dtype, tensor([true, false]).toArray()], ["bool", [1, 0]]);
  assert.deepEqual(tensor([[], []]).shape, [2, 0]);
  assertValues(tensor([new Int16Array([1, 2]), new Int16Array([3, 4])]), [[1, 2], [3, 4]]);
  assertValues(tensor(new Float32Array([1, 2, 3, 4]), { shape: [2, -1], dtype: "float64" }), [[1, 2], [3, 4]]);
});

test("a typed array keeps its type, and types promote", () => {
  const types = [Float32Array, Float64Array, Int32Array, Uint8Array, Uint8ClampedArray, Int16Array].map((Type) =>
    tensor(new Type(1)).dtype
  );
  assert.deepEqual(types, ["float32", "float64", "int32", "uint8", "uint8", "int32"]);
  const of = (dtype) => ones([1], { dtype });
  for (
    const [a, b, result] of [["uint8", "int32", "int32"], ["int32", "float32", "float32"], [
      "float32",
      "float64",
      "float64",
    ], ["bool", "uint8", "uint8"]]
  ) {
    assert.deepEqual([of(a).mul(of(b)).dtype, of(b).mul(of(a)).dtype], [result, result]);
  }
  assert.equal(of("float32").add(0.1).dtype, "float32");
  assert.equal(of("float64").mul(0.1).item(), 0.1);
  assert.equal(where(of("bool"), 1, 0).dtype, "float32");
});

test("the constructors", () => {
  assertValues(zeros([2, 1]), [[0], [0]]);
  assertValues(full([2], 7, { dtype: "int32" }), [7, 7]);
  assertValues(arange(0, 10, 2), [0, 2, 4, 6, 8]);
  assertValues(arange(3), [0, 1, 2]);
  assertValues(arange(3, 0, -1, { dtype: "int32" }), [3, 2, 1]);
  assertValues(arange(3, 1), []);
  assertValues(linspace(0, 1, 5), [0, 0.25, 0.5, 0.75, 1]);
  assertValues(linspace(4, 5, 1), [4]);
  assertValues(eye(2), [[1, 0], [0, 1]]);
  assertValues(fx.onesLike(tensor([false])), [1]);
  assert.deepEqual([fx.randLike(zeros([2, 3])).shape, fx.randnLike(zeros([1], { dtype: "float64" })).dtype], [
    [2, 3],
    "float64",
  ]);
});

test("nothing outside can change a tensor", () => {
  for (const source of [new Float32Array(3), new Float32Array(2_000_000), Buffer.alloc(5_000_000)]) {
    const t = tensor(source);
    source[0] = 1;
    t.data()[1] = 1;
    t.shape.push(5);
    assert.deepEqual([t.slice([0, 2]).toArray(), t.shape], [[0, 0], [source.length]]);
  }
});

test("assign changes one tensor only", () => {
  const a = tensor([[1, 2], [3, 4]]);
  const others = [a.T, a.reshape([4]), a.slice(0), a.detach(), a.cast("float32")];
  const before = others.map((t) => t.toArray());
  const b = tensor([[5, 6], [7, 8]]);
  assert.equal(a.assign(b), a);
  b.assign(0);
  assertValues(a, [[5, 6], [7, 8]]);
  assert.deepEqual(others.map((t) => t.toArray()), before);
  assertValues(a.assign(a.T), [[5, 7], [6, 8]]);
  assertValues(a.assign(tensor(new Int32Array([1, 2]))), [[1, 2], [1, 2]]);
  assert.equal(a.dtype, "float32");
});

test("allClose", () => {
  assert.ok(tensor([1, Infinity]).allClose(tensor([1.000001, Infinity])));
  assert.ok(tensor([1]).allClose(1.05, { rtol: 0.1 }));
  for (const other of [[1.001], [NaN], [Infinity], [[1]]]) assert.ok(!tensor([1]).allClose(tensor(other)));
});

test("tensors print", () => {
  assert.equal(String(tensor([[1, 2.5], [-3, 1e-7]])), "Tensor float32 [2, 2]\n[[   1,  2.5],\n [  -3, 1e-7]]");
  assert.equal(inspect(tensor([0.1, NaN])), "Tensor float32 [2] [0.1, NaN]");
  assert.equal(`${tensor(true)}`, "Tensor bool [] true");
  assert.equal(String(arange(1000)), "Tensor float32 [1000] [0, 1, 2, …, 997, 998, 999]");
  assert.equal(String(zeros([500, 500])).split("\n").length, 8);
});

test("a formula is traced once, composes, and takes numbers", () => {
  let traces = 0;
  const scaled = fuse((x, k) => (traces++, relu(x).mul(k)));
  const outer = fuse((x) => scaled(x, 2).add(relu(-1)).add(1));
  for (const k of [1, 2.5]) assertValues(scaled(tensor([-1, 2]), k), [0, 2 * k]);
  assertValues(outer(tensor([-1, 2])), [1, 5]);
  assert.deepEqual([scaled(3, 2).item(), traces], [6, 1]);
  assertValues([tensor([-1]), tensor([1])].map(relu)[1], [1]);
  const total = fuse((...xs) => xs.reduce((a, b) => a.add(b)));
  assertValues(total(...Array.from({ length: 40 }, (_, i) => tensor([i]))), [780]);
});

test("random numbers repeat for a seed and have the right moments", () => {
  seed(1);
  const [first, second] = [rand([5]).toArray(), rand([5]).toArray()];
  assert.notDeepEqual(first, second);
  assertValues(rand([5], { rng: new Rng(1) }), first);
  assert.notDeepEqual(rand([5], { rng: new Rng(1 + 2 ** 32) }).toArray(), first);

  const u = rand([400_000]);
  const z = randn([400_000]);
  const [even, odd] = z.reshape([-1, 2]).T.split(2);
  assert.ok(u.min().item() >= 0 && u.max().item() < 1);
  assertClose([u.mean().item(), u.variance().item()], [1 / 2, 1 / 12], 0, 0.002);
  assertClose(
    [z.mean(), z.variance(), z.abs().lt(1).mean(), even.mul(odd).mean()].map((t) => t.item()),
    [0, 1, 0.6827, 0],
    0,
    0.008,
  );
  assertClose(z.pow(4).mean(), 3, 0.02);
});

const matrix = tensor([[1, 2, 3], [4, 5, 6]]);
const endless = [];
endless.push(endless);

testRefusals("tensors", [
  [() => matrix.cast("int32").mod(0), /divided by 0/],
  [() => tensor([[1, 2], [3]]), /ragged.*array of 2 at \[1\]/],
  [() => tensor([1, [2]]), /ragged/],
  [() => tensor([[1], 2]), /ragged/],
  [() => tensor([1, "2"]), /expected a number at \[1\], got "2"/],
  [() => tensor([1, null]), /got null/],
  [() => matrix.take(tensor([true, false])), /take: indices must be numbers, got booleans/],
  [() => logitCrossEntropy(tensor([[1, 2], [3, 4]]), tensor([true, false])), /must be numbers, got booleans/],
  [() => tensor([true, 2]), /expected a boolean/],
  [() => tensor([matrix]), /stack\(\)/],
  [() => tensor(endless), /at most 32 axes/],
  [() => tensor([1.5], { dtype: "int32" }), /int32 cannot hold 1.5/],
  [() => tensor(new Uint32Array([2 ** 31])), /int32 cannot hold/],
  [() => tensor([1, 2, 3], { shape: [2, 2] }), /needs 4 values, got 3/],
  [() => tensor([1], { dtype: "float16" }), /dtype must be one of/],
  [() => tensor([1], { type: "int32" }), /unknown option "type"; the options are shape, dtype/],
  [() => new fx.Tensor([1]), /tensor\(values\)/],
  [() => zeros(3), /a shape is an array/],
  [() => zeros([-1]), /a shape is an array/],
  [() => arange(0, 1, 0), /step other than 0/],
  [() => matrix.add(zeros([2])), /add: cannot broadcast \[2, 3\] with \[2\]/],
  [() => matrix.add([1, 2, 3]), /wrap it in tensor\(\)/],
  [() => matrix.add(), /fuse|add/],
  [() => matrix.matmul(matrix), /cannot multiply \[2, 3\] by \[2, 3\]: inner sizes 3 and 2 differ/],
  [() => zeros([2, 1, 1]).matmul(zeros([3, 1, 1])), /batch sizes 2 and 3/],
  [() => matrix.sum(2), /sum: axis 2 is out of range for shape \[2, 3\]/],
  [() => matrix.sum([0, -2]), /twice/],
  [() => matrix.sum(0, { keepdims: true }), /unknown option "keepdims"/],
  [() => zeros([0]).max(), /empty axis/],
  [() => full([3], 2 ** 30, { dtype: "int32" }).sum(), /does not fit in int32/],
  [() => matrix.slice(2), /index 2 is out of range for axis 0/],
  [() => matrix.slice(0, [1, 9]), /index 9 is out of range for axis 1/],
  [() => matrix.slice(0, 0, 0), /3 indices/],
  [() => matrix.take([2]), /take: index 2 is out of range for 2 entries/],
  [() => matrix.take([-1]), /out of range/],
  [() => matrix.take(tensor([0.5])), /whole number/],
  [() => matrix.takeAlong(tensor([0])), /as many axes/],
  [() => matrix.scatterAdd([7], 1), /out of range/],
  [() => matrix.reshape([4, -1]), /cannot arrange the 6 elements of \[2, 3\] as \[4, -1\]/],
  [() => matrix.transpose([0]), /each axis/],
  [() => matrix.squeeze(0), /length 1/],
  [() => matrix.split(2, 1), /2 equal parts/],
  [() => matrix.topK(4), /no 4 entries/],
  [() => concat([matrix, matrix.T]), /may differ only along axis 0/],
  [() => stack([]), /at least one/],
  [() => matrix.assign(zeros([2, 2, 3])), /assign: cannot broadcast/],
  [() => matrix.item(), /expected one element/],
  [() => matrix * 2, /\.mul.*\.item\(\)/],
  [() => matrix + matrix, /\.add/],
  [() => fuse((x) => x.mul(matrix))(matrix), /pass that tensor .* as an argument/],
  [() => fuse((x) => x > 0 ? x : 0)(matrix), /operators do not work/],
  [() => fuse((x, y) => x.add(y))(matrix), /expected 2 arguments/],
  [() => rand([1], { rng: 1 }), /new Rng/],
  [() => fx.configure({ threads: 0 }), /threads must be/],
]);

test("sorts and the top few agree with JavaScript's stable sort, at every length and type", () => {
  fx.seed(5);
  const specials = [NaN, -0, 0, Infinity, -Infinity, 1e-40, -1e-300];
  const rank = (a, b) => (a < b ? -1 : a > b ? 1 : 0) || Number.isNaN(a) - Number.isNaN(b);
  for (const length of [1, 47, 49, 1000, ...THOROUGH ? [140_000] : []]) {
    const spread = Array.from(fx.randn([length]).data(), (x, i) => i % 3 ? Math.round(40 * x) : x + 1e-12 * i);
    for (const given of [spread, spread.map((x, i) => i % 11 ? x : specials[i % 7])]) {
      for (const dtype of ["float32", "float64", "int32", "uint8"]) {
        const x = fx.tensor(given, { dtype: "float64" }).cast(dtype);
        const values = x.data();
        for (const descending of [false, true]) {
          const order = Int32Array.from(values.keys()).sort((i, j) =>
            (descending ? -1 : 1) * rank(values[i], values[j]) || i - j
          );
          assert.deepEqual(x.argsort(0, { descending }).data(), order);
          for (const k of [5, 50].map((k) => Math.min(k, length))) {
            assert.deepEqual(x.topK(k, { largest: descending })[1].data(), order.slice(0, k));
          }
        }
      }
    }
  }
});

test("powers agree with JavaScript's over float32's whole range, and whole results are exact", () => {
  const bases = [0, -0, 1, -1, 2, -3, 0.1, 7.7, 1e-42, 3e38, 1 + 2 ** -23, Infinity, -Infinity, NaN].map(Math.fround);
  const exponents = [0, 1, -1, 2, 3, -3, 5, 0.5, -0.01, 1.7, 127, 1e7, -3e38, Infinity, NaN].map(Math.fround);
  const power = (x, y) => x === 1 || (x === -1 && y === Infinity) ? 1 : Math.fround(x ** y);
  const powers = fx.tensor(bases).unsqueeze(1).pow(fx.tensor(exponents));
  assertClose(powers, bases.map((x) => exponents.map((y) => power(x, y))), 1.2e-7, 0);
  assertClose(fx.tensor([3, -7, 10]).pow(fx.tensor([15, 7, 7])), [14348907, -823543, 1e7], 0, 0);
});

test("the gradient of a loop over slices and lookups adds up every visit", () => {
  const x = fx.zeros([3, 2]);
  const visits = (x) => [x.slice(0), x.take([2, 2]), x.slice([0, 2]), x, x.slice(null, 1), x.take([1]), x.slice(0)];
  const [dx] = fx.gradient((x) => visits(x).map((part, i) => part.sum().mul(10 ** i)).reduce((a, b) => a.add(b)), x);
  assertClose(dx, [[1001101, 1011101], [101100, 111100], [1020, 11020]], 0, 0);
});
