// Compact weights. tables/twins.ts holds their kernels to their twins.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { Chain, Dense, Embedding, loadPretrained, lora, mergeLora, quantise, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { expectedOf, fixture, jsonIn, withChanged } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";

/** The format, in plain numbers: the weight of each 32 that is furthest from zero gets the lowest code. */
function rounded(rows, bits) {
  const lowest = -(2 ** (bits - 1));
  const roundedAt = (row, i) => {
    const block = row.slice(i - i % 32, i - i % 32 + 32);
    const scale = Math.fround(block.reduce((a, b) => Math.abs(b) > Math.abs(a) ? b : a) / lowest);
    return scale && Math.min(-lowest - 1, Math.round(row[i] / scale)) * scale;
  };
  return rows.map((row) => row.map((_, i) => roundedAt(row, i)));
}

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const pathsOf = (model) => fx.trainables(model, { path: true }).map(([path]) => path.join("."));

for (const bits of [8, 4]) {
  testOnEachDevice(
    `${bits}-bit weights, their products and two orders of gradient are those of the format`,
    async (device) => {
      fx.seed(1);
      const weight = fx.randn([5, 70]).mul(tensor([[1], [0], [1e-3], [3], [-1]]));
      const expected = rounded(weight.toArray(), bits);
      const columns = expected[0].map((_, i) => expected.map((row) => row[i]));
      const [dense, table] = quantise(await device([new Dense(weight, false), new Embedding(weight.detach())]), {
        bits,
      });
      assertClose(await valuesOf(dense.weight), expected.flat(), 1e-6, 0);
      assertClose(await valuesOf(table([[4], [0]])), [...expected[4], ...expected[0]], 1e-6, 0);

      for (const rows of [1, 6]) {
        const inputs = fx.randn([rows, 70]).toArray();
        const x = await device(tensor(inputs));
        const y = inputs.map((input) => expected.map((row) => dot(row, input)));
        assertClose(await valuesOf(dense(x)), y.flat(), 0, 3e-3);
        const slope = (x) => fx.gradient((x) => dense(x).square().sum().div(2), x)[0];
        assertClose(await valuesOf(slope(x)), y.flatMap((row) => columns.map((column) => dot(column, row))), 0, 2e-2);
        const sums = expected.map((row) => row.reduce((a, b) => a + b));
        const curvature = inputs.flatMap(() => columns.map((column) => dot(column, sums)));
        assertClose(await valuesOf(fx.gradient((x) => slope(x).sum(), x)[0]), curvature, 0, 2e-2);
      }
    },
  );
}

test("a matrix of several bands is compact in all of them, and so is its gradient", () => {
  fx.seed(1);
  const [dense, x] = [new Dense(1030, 1100), fx.randn([2, 1030])];
  const [small, plain] = [quantise(dense), mergeLora(quantise(dense))];
  assert.ok(plain.weight.sub(dense.weight).abs().max().item() <= dense.weight.abs().max().item() / 128);
  const slopeOf = (layer) => fx.gradient((x) => layer(x).sin().sum(), x)[0];
  assertClose(slopeOf(small), slopeOf(plain), 0, 1e-3);
  assertClose(fx.f64(small)(x), plain(x), 0, 1e-4);
});

test("rows keep to themselves, however large or small, and what is not finite stays so", () => {
  const small = quantise(new Dense(fx.ones([2, 33]), false));
  const values = [1e-38, 0, 1e30, NaN, Infinity, -2];
  const x = tensor(values).unsqueeze(1).mul(fx.ones([33]));
  for (const y of [small(x), fx.concat(x.split(6).map((row) => small(row)))]) {
    assertClose(y.slice(null, 1).div(33), [1e-38, 0, 1e30, NaN, NaN, -2], 1e-2, 0);
  }
  assert.ok(quantise(new Dense(tensor([[1, NaN], [1, Infinity]])))([1, 1]).data().every(Number.isNaN));
  assert.deepEqual(small(fx.zeros([0, 33])).shape, [0, 2]);
});

const tied = () => {
  const words = new Embedding(40, 64, { paddingIdx: 3 });
  return new Chain(words, new Dense(64, 64, fx.relu), new Dense(words.weight, false));
};

testOnEachDevice(
  "a compact model keeps its ties, prints, saves and loads, and only its biases train",
  async (device) => {
    const model = await device(tied());
    const small = quantise(model, { bits: 4 });
    assert.deepEqual(pathsOf(small), ["layers.1.bias"]);
    assert.match(
      `${small}`,
      /CompactEmbedding\(40, 64, { paddingIdx: 3, bits: 8 }\)[^]*CompactDense\(64, 64, relu, { bits: 4 }\)/,
    );
    // Two blocks to a row: 40 rows with 36 bytes to a block, 64 with 20, and a bias.
    assert.match(`${small}`, /in 5 arrays of 5\.6 KiB/);
    assert.deepEqual(fx.outputSize(small.layers[1], [7, 64]), [7, 64]);
    assert.deepEqual(pathsOf(mergeLora(small)), pathsOf(model));

    const bytes = await fx.toSafetensors(small);
    const again = await fx.load(bytes, quantise(await device(tied()), { bits: 4 }));
    assert.deepEqual(await valuesOf(again([1, 3, 39])), await valuesOf(small([1, 3, 39])));
    await assert.rejects(fx.load(bytes, quantise(tied())), /codes/);
  },
);

test("LoRA trains on a compact base without a copy in floats, and merges into floats", async () => {
  fx.seed(1);
  const small = quantise(new Chain(...Array.from({ length: 8 }, () => new Dense(256, 256, fx.tanh))), { bits: 4 });
  const [x, y] = [fx.randn([4, 256]), fx.rand([4, 256]).mul(0.5)];
  fx.seed(2);
  const adapted = lora(small, { rank: 2 });
  adapted(x);
  const before = fx.info().liveBytes;
  fx.gradient((m) => {
    const loss = fx.mse(m(x), y);
    assert.ok(fx.info().liveBytes - before < 256 * 256 * 4);
    return loss;
  }, adapted);
  const lossesOf = async (model) => {
    const history = await fx.train((m) => fx.mse(m(x), y), model, [[]], new fx.Adam(0.003), { epochs: 20 });
    return history.map(({ loss }) => loss);
  };
  const losses = await lossesOf(adapted);
  fx.seed(2);
  assertClose(losses, await lossesOf(lora(mergeLora(small), { rank: 2 })), 1e-3);
  assert.ok(losses.at(-1) < 0.8 * losses[0]);
  assertClose(mergeLora(adapted)(x), adapted(x), 0, 1e-3);
  assert.ok(mergeLora(adapted).layers.every((layer) => layer.constructor === Dense));
  assert.ok(pathsOf(quantise(lora(tied()))).every((path) => /down|up/.test(path)));
});

const TASKS = {
  bert: "text-classification",
  mpnet: "feature-extraction",
  gpt2: "text-generation",
  llama: "text-generation",
};

for (const [name, task] of Object.entries(TASKS)) {
  test(`${name} loads with bits as quantise would make it, and is handed back as the floats that it stands for`, async () => {
    const { input } = expectedOf(name);
    const [model, small] = [
      await loadPretrained(task, fixture(name)),
      await loadPretrained(task, fixture(name), { bits: 8 }),
    ];
    assert.deepEqual(await fx.toSafetensors(small), await fx.toSafetensors(quantise(model)));
    assert.match(`${small}`, /CompactDense/);
    await inFolder({}, async (folder) => {
      await fx.savePretrained(folder, small);
      assertClose((await loadPretrained(task, folder))(input), small(input), 0, 2e-3);
      const tiesOf = (place) => jsonIn(place, "config.json").tie_word_embeddings;
      if (task === "text-generation") assert.equal(tiesOf(folder), model.head.weight === model.body.words.weight);
    });
  });
}

test("a classifier's head stays in floats and trains, and its adapter fits the float base", async () => {
  const load = (options) => loadPretrained("text-classification", fixture("bert"), { labels: ["a", "b"], ...options });
  const { input } = expectedOf("bert");
  const adapted = lora(await load({ bits: 8 }));
  assert.deepEqual(pathsOf(adapted), pathsOf(lora(await load())));
  for (const x of fx.trainables(adapted)) x.assign(fx.randn(x.shape).mul(0.1));
  await inFolder({}, async (folder) => {
    await fx.saveAdapter(folder, adapted);
    assertClose((await fx.loadAdapter(await load({ bits: 8 }), folder))(input), adapted(input));
    assertClose((await fx.loadAdapter(await load(), folder))(input), adapted(input), 0, 0.02);
  });
});

test("mistakes are named", async () => {
  assert.throws(() => quantise(tied(), { bits: 2 }), /quantise: bits must be.* 8.* 4/);
  assert.throws(() => quantise(quantise(tied()), { bits: 4 }), /already take 8 bits/);
  assert.throws(() => quantise(new fx.Conv([3], 1, 1)), /no Dense or Embedding/);
  assert.throws(() => quantise(tied())([40]), /CompactEmbedding.*40/);
  assert.throws(() => quantise(new Dense(3, 2))([1, 2]), /CompactDense.*\[\.\.\., 3\]/);
  await assert.rejects(loadPretrained("text-generation", fixture("llama"), { bits: 16 }), /bits must be/);
  await withChanged("llama", { config: { vocab_size: 2 ** 28 } }, async (folder) => {
    await assert.rejects(loadPretrained("text-generation", folder), /limit is 4 GB; with { bits: 4 }/);
  });
});
