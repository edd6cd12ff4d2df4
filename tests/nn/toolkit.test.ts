// Sampling, augmenting, writing in place, decoding, sparse updates and recomputation.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const DRAWS = 20_000;
const sharesOf = (values, count) =>
  Array.from({ length: count }, (_, i) => values.filter((value) => value === i).length / values.length);

testOnEachDevice("random whole numbers are uniform, however wide their range", async (device) => {
  fx.seed(1);
  assertClose(
    sharesOf(await valuesOf(fx.randInt(-1, 2, [DRAWS], { device }).add(1)), 3),
    [1 / 3, 1 / 3, 1 / 3],
    0,
    0.015,
  );
  // A bare remainder would make the first two thirds of this range half as likely again.
  const wide = await valuesOf(fx.randInt(0, 3 * 2 ** 29, [DRAWS], { device }));
  assertClose(sharesOf(wide.map((value) => value >> 29), 3), [1 / 3, 1 / 3, 1 / 3], 0, 0.015);
  const order = await valuesOf(fx.randPerm(50, { device }));
  assert.deepEqual(order.toSorted((a, b) => a - b), [...order.keys()]);
  assert.notDeepEqual(order, [...order.keys()]);
});

testOnEachDevice("categorical draws from the softmax, as its options narrow it", async (device) => {
  fx.seed(1);
  const scores = tensor([0.1, 0.6, 0, 0.3], { device }).log().broadcastTo([DRAWS, 4]);
  const cases = [
    [{}, [0.1, 0.6, 0, 0.3]],
    [{ temperature: 0.5 }, [1 / 46, 36 / 46, 0, 9 / 46]],
    [{ temperature: 0 }, [0, 1, 0, 0]],
    [{ topK: 2 }, [0, 2 / 3, 0, 1 / 3]],
    [{ topP: 0.7 }, [0, 2 / 3, 0, 1 / 3]],
    [{ topK: 2, topP: 0.65 }, [0, 1, 0, 0]],
  ];
  for (const [options, shares] of cases) {
    assertClose(sharesOf(await valuesOf(fx.categorical(scores, options)), 4), shares, 0.15, 0);
  }
});

testOnEachDevice("each image gets its own crop and flip", async (device) => {
  fx.seed(1);
  const images = tensor([[1, 2], [3, 4]], { dtype: "uint8", device }).broadcastTo([200, 1, 2, 2]);
  const kinds = async (batch) =>
    [...new Set((await fx.cpu(batch)).toArray().map((image) => image.flat(2).join("")))].sort();
  assert.deepEqual(await kinds(fx.randomFlip(images)), ["1234", "2143"]);
  const crops = ["0001", "0012", "0020", "0103", "0300", "1234", "2040", "3400", "4000"];
  assert.deepEqual(await kinds(fx.randomCrop(images, [2, 2], { pad: 1 })), crops);
  assertClose(
    await valuesOf(fx.gradient((x) => fx.randomCrop(x, [1, 1]).sum(), images.cast("float32"))[0].sum([1, 2, 3])),
    Array(200).fill(1),
  );
});

test("filter and nonzero pick by the values", () => {
  const x = tensor([[1, 0], [0, 4], [5, 6]]);
  assertValues(x.filter(x.gt(1)), [4, 5, 6]);
  assertValues(x.filter(x.sum(1).lt(5)), [[1, 0], [0, 4]]);
  assertValues(x.nonzero(), [[0, 0], [1, 1], [2, 0], [2, 1]]);
  assertValues(fx.gradient((x) => x.filter(x.gt(4)).square().sum(), x)[0], [[0, 0], [0, 0], [10, 12]]);
});

testOnGpu("filter and nonzero say why they cannot run", () => {
  const x = fx.ones([2], { device });
  for (const call of [() => x.nonzero(), () => x.filter(x.gt(0))]) assert.throws(call, /size depends on the values/);
});

testOnEachDevice("assignSlice writes in place, and no other tensor changes", async (device) => {
  const buffer = fx.zeros([3, 2], { device });
  const { storage } = buffer.view;
  buffer.assignSlice([1], tensor([1, 2], { device })).assignSlice([null, 0], 7);
  assert.equal(buffer.view.storage, storage);
  const [row, snapshot] = [buffer.slice(1), fx.copy(buffer)];
  buffer.assignSlice([[1, 3]], buffer.slice([0, 2]));
  assert.deepEqual(await Promise.all([buffer, row, snapshot].map(valuesOf)), [[7, 0, 7, 0, 7, 2], [7, 2], [
    7,
    0,
    7,
    2,
    7,
    0,
  ]]);
});

testOnEachDevice("a write to a slice is undone with a step that is refused", async (device) => {
  class Logging extends fx.Layer {
    dense = new fx.Dense(1, 1);
    seen = fx.zeros([4], { dtype: "int32" });
    forward(x) {
      this.seen.assignSlice([[0, 2]], 1).assignSlice([[1, 3]], 2);
      return this.dense(x);
    }
  }
  const model = await device(new Logging());
  const step = (x) => fx.trainStep((m) => m([x]).sum(), model, [], fx.setup(new fx.Descent(), model)).read();
  await step(NaN);
  assert.deepEqual(await valuesOf(model.seen), [0, 0, 0, 0]);
  await step(1);
  assert.deepEqual(await valuesOf(model.seen), [1, 2, 2, 0]);
});

test("a batch that was drawn from a buffer keeps its values when the buffer is written to", () => {
  const buffer = fx.arange(4);
  const drawn = fx.getObs(buffer, [1, 2]);
  buffer.assignSlice([1], 9);
  assertValues(fx.concat([drawn, fx.getObs(buffer, [1, 2])]), [1, 2, 9, 2]);
});

test("a sequence of length 0 keeps its first state, and padding is never read", () => {
  const layer = new fx.GRU(1, 2, { returnState: true });
  const first = tensor([[1, 2], [3, 4]]);
  const x = tensor([[[NaN], [NaN]], [[1], [NaN]]]);
  const [outputs, last] = layer(x, first, { lengths: tensor([0, 1]) });
  const [step] = layer.cell([1], [3, 4]);
  assertClose(outputs, [0, 0, 0, 0, ...step.data(), 0, 0]);
  assertClose(last, [1, 2, ...step.data()]);
  assert.ok(fx.destructure(fx.gradient((m) => m(x, { lengths: [0, 1] })[0].sum(), layer))[0].isFinite().all().item());
});

test("a cache is as it was after a call that fails, and holds no more memory than its contents", () => {
  const [attention, other] = [0, 1].map(() => new fx.MultiHeadAttention(4, { nHeads: 2 }));
  const cache = new fx.KvCache();
  const token = fx.randn([1, 1, 4]);
  attention(token, { cache });
  const before = fx.info().liveBytes;
  for (let i = 1; i < 100; i++) fx.scope(() => void attention(token, { cache }));
  assert.ok(fx.info().liveBytes - before <= 2 * 100 * 16);
  assert.throws(() => other(token, { cache }), /another layer/);
  assert.throws(() => attention(fx.randn([2, 1, 4]), { cache }), /batch of \[1\], got \[2\]/);
  assert.throws(() => new fx.Chain((x) => attention(x, { cache })[0], new fx.Dense(5, 1))(token), /Dense/);
  assert.equal(cache.length, 100);
  assert.deepEqual(attention(token, { cache })[1].shape, [1, 2, 1, 101]);
  cache.reset();
  assert.deepEqual(other(fx.randn([2, 1, 4]), { cache })[1].shape, [2, 2, 1, 1]);
});

const RULES = [
  ...[
    "Descent",
    "Momentum",
    "Nesterov",
    "RMSProp",
    "AdaGrad",
    "AdaDelta",
    "Rprop",
    "Lion",
    "Adam",
    "RAdam",
    "NAdam",
    "OAdam",
  ],
  ...[
    "AdamW",
    "AdaMax",
    "AMSGrad",
    "AdaBelief",
    "WeightDecay",
    "SignDecay",
    "ExpDecay",
    "InvDecay",
    "ClipGrad",
    "ClipNorm",
  ],
].map((name) => new fx[name]());
const CHAINS = [
  new fx.OptimiserChain(new fx.ClipNorm(0.1), new fx.WeightDecay(0.1), new fx.Adam(0.1)),
  new fx.OptimiserChain(new fx.ClipGrad(0.5), new fx.AccumGrad(1), new fx.Momentum()),
];

/** Rows 1 and 2 are looked up twice, and then row 3, for which the first two must stand still. */
async function checkSparse(rule, rows, device) {
  fx.seed(1);
  const start = fx.randn([rows, 3], { device });
  const [table, pair] = [new fx.Embedding(fx.copy(start), { sparse: true }), new fx.Embedding(start.slice([1, 3]))];
  const [state, pairState] = [table, pair].map((model) => fx.setup(rule, model));
  const loss = (m, ids) => m(ids).sin().sum();
  for (let i = 0; i < 2; i++) {
    fx.trainStep(loss, table, [[1, 2, 1]], state);
    fx.trainStep(loss, pair, [[0, 1, 0]], pairState);
  }
  const memory = () => Promise.all(fx.trainables(state).map((moment) => valuesOf(moment.slice([0, 3]))));
  const before = await memory();
  fx.trainStep(loss, table, [[3]], state);
  assert.deepEqual(await memory(), before);
  assertClose(
    await valuesOf(table.weight.slice([1, 3])),
    await valuesOf(pair.weight),
    1e-6,
    1e-6,
    rule.constructor.name,
  );
  assert.deepEqual(
    await valuesOf(table.weight.ne(start).any(1)),
    Array.from({ length: rows }, (_, i) => Number(i >= 1 && i <= 3)),
  );
}

test("a sparse step changes only the rows that were looked up, under every rule", async () => {
  for (const rule of [...RULES, ...CHAINS]) for (const rows of [5, 50]) await checkSparse(rule, rows, fx.cpuDevice());
});

testOnGpu("a sparse step changes only the rows that were looked up", () => checkSparse(CHAINS[0], 50, device));

test("sparse updates gather rows over AccumGrad, and `updated` makes them too", () => {
  const table = new fx.Embedding(fx.ones([20, 1]), { sparse: true });
  const state = fx.setup(new fx.OptimiserChain(new fx.AccumGrad(2), new fx.WeightDecay(1), new fx.Descent(1)), table);
  const slope = (id) => fx.gradient((m) => m([id]).sum(), table)[0];
  fx.update(state, table, slope(0));
  const [, next] = fx.updated(state, table, slope(2));
  assertClose([next, table].map(({ weight }) => weight.slice([0, 4]).toArray()), [-0.5, 1, -0.5, 1, 1, 1, 1, 1]);
});

class Counting extends fx.Layer {
  inner = new fx.Chain(
    new fx.Dense(4, 4),
    new fx.BatchNorm(4, fx.gelu),
    new fx.Dropout(0.3),
    new fx.Dropout(0.2, { rng: new fx.Rng(5) }),
  );
  calls = 0;
  forward(x) {
    const y = this.inner(x).mul(++this.calls);
    this.penalty = y.square().mean();
    return y.add(x);
  }
}

testOnEachDevice("recompute gives the same step: dropout, statistics, fields and all", async (device) => {
  const outcomes = [];
  for (const wrap of [(layer) => layer, fx.recompute]) {
    fx.seed(1);
    const [blocks, x] = await device([[new Counting(), new Counting()], fx.randn([6, 4])]);
    const state = fx.setup(new fx.Adam(0.1), blocks);
    const loss = (m) => wrap(new fx.Chain(wrap(m[0]), m[1]))(wrap(m[1])(x)).sin().mean().add(m[0].penalty);
    for (let i = 0; i < 2; i++) fx.trainStep(loss, blocks, [], state);
    outcomes.push([await fx.toSafetensors(blocks), await valuesOf(fx.rand([2]))]);
  }
  assert.deepEqual(...outcomes);
});

test("recompute works under vmap and pullback, and keeps only its inputs", () => {
  const block = () => new fx.Chain(new fx.Dense(8, 64, fx.gelu), new fx.Dropout(0.5), new fx.Dense(64, 8));
  const blocks = Array.from({ length: 16 }, block);
  const x = fx.randn([256, 8]);
  const [plain, lean] = [blocks, blocks.map(fx.recompute)].map((layers) => {
    fx.seed(1);
    const model = new fx.Chain(...layers);
    let held = 0;
    const noting = (loss) => {
      held = fx.info().liveBytes;
      return loss;
    };
    const slopes = [
      fx.gradient((x) => fx.vmap(model)(x).sum(), x)[0],
      fx.pullback(model, x)[1]()[0],
      fx.gradient((m, x) => noting(m(x).sum()), model, x)[1],
    ];
    return { slopes, held: held - fx.info().liveBytes };
  });
  assert.deepEqual(lean.slopes, plain.slopes);
  assert.ok(lean.held < plain.held / 8, `${lean.held} against ${plain.held}`);
});

const matrix = fx.ones([2, 3]);
const sparse = new fx.Embedding(9, 2, { sparse: true });
const sequences = fx.ones([2, 3, 1]);
testRefusals("the toolkit", [
  [() => new fx.LSTM(1, 2)(sequences, { lengths: [3, 4] }), /from 0 to the 3 steps.*\[3, 4\]/],
  [() => new fx.LSTM(1, 2)(sequences, { lengths: tensor([1.5, 2]) }), /whole numbers from 0 to the 3 steps/],
  [
    () => new fx.Bidirectional(new fx.GRU(1, 2), new fx.GRU(1, 2))(sequences, { lengths: [3] }),
    /a length for each sequence/,
  ],
  [() => new fx.MultiHeadAttention(8, { nHeads: 4, nKvHeads: 3 }), /nKvHeads must divide/],
  [() => fx.rotaryEmbedding(matrix), /even size/],
  [() => fx.einsum("ij,jk->ik", matrix, matrix), /"j" is 3 long, and also 2/],
  [() => fx.einsum("ii", fx.ones([1, 3])), /"i" is 1 long, and also 3/],
  [() => fx.einsum("ijk", matrix), /"ijk" does not fit shape \[2, 3\]/],
  [() => fx.einsum("ij->ii", matrix), /come once/],
  [() => fx.einsum("ij->k", matrix), /"k" must be an input's/],
  [() => fx.einsum("i.j->", matrix), /expected letters/],
  [() => fx.einsum("ij,jk", matrix), /expected 2 tensors, got 1/],
  [() => fx.logitCrossEntropy(matrix, [0, 1], { weight: [1, 2] }), /weight must be \[3\]/],
  [() => fx.logitCrossEntropy(matrix, [0, 7], { ignoreIndex: -100 }), /index 7 is out of range/],
  [() => fx.logitCrossEntropy(matrix, matrix, { ignoreIndex: 0 }), /class indices/],
  [() => fx.logitBinaryCrossEntropy(matrix, matrix, { positiveWeight: [1, 2] }), /positiveWeight: cannot broadcast/],
  [() => fx.categorical(tensor([1, NaN])), /NaN/],
  [() => fx.randInt(3, 3, [1]), /low < high/],
  [() => fx.randomCrop(sequences, [5]), /does not fit/],
  [() => matrix.cast("int32").mod(0), /divided by 0/],
  [() => matrix.filter(tensor([1, 0])), /expected booleans/],
  [() => matrix.assignSlice(0, 1), /a list of slices/],
  [() => matrix.assignSlice([0], fx.ones([2])), /cannot broadcast/],
  [() => matrix.scatter([0], 1, 0, { reduce: "mean" }), /reduce must be one of/],
  [
    () => fx.setup(new fx.OptimiserChain(new fx.Adam(), new fx.ClipNorm()), sparse),
    /sparse, and Adam.*first in the chain/,
  ],
  [() => fx.setup({ init: () => null, apply: (s, _, dx) => [s, dx] }, sparse), /use a built-in rule/],
]);
