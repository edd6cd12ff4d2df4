import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { arange, DataLoader, rand } from "../../mod.ts";
import { uniformStream } from "../support/inputs.ts";
import { evaluate, testOnEachRuntime } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const upTo = (end) => Array.from({ length: end }, (_, i) => i);

test("the examples of MLUtils", () => {
  const X = rand([100, 10]);
  const Y = upTo(100).map((i) => String.fromCharCode(97 + i % 26));
  const loader = new DataLoader(X, { batchSize: 2 });
  assert.deepEqual([loader.data === X, loader.length, [...loader].map(({ shape }) => shape)], [
    true,
    50,
    Array(50).fill([2, 10]),
  ]);
  for (const batch of new DataLoader([X], { batchSize: 2 })) {
    assert.deepEqual([batch.length, batch[0].shape], [1, [2, 10]]);
  }
  const [first] = new DataLoader({ data: X, label: Y }, { batchSize: 5, shuffle: true, rng: new fx.Rng(1) });
  assert.deepEqual([first.data.shape, first.label.length], [[5, 10], 5]);
  assert.notDeepEqual(first.label, Y.slice(0, 5));
  const bytes = [...new DataLoader(fx.zeros([64, 10], { dtype: "uint8" }), { batchSize: 30 })];
  assert.deepEqual(bytes.map(({ dtype, shape }) => `${dtype} ${shape}`), ["uint8 30,10", "uint8 30,10", "uint8 4,10"]);
  assert.deepEqual([[...fx.eachObs([7, 8])], [...new DataLoader([7, 8])]], [[7, 8], [[7], [8]]]);
});

async function checkPasses(count, batchSize, { asynchronous, ...options }) {
  const columns = [arange(count), arange(count).mul(2)];
  const data = asynchronous ? fx.mapObs((fetched) => Promise.resolve(fetched), columns) : columns;
  const loader = new DataLoader(data, { batchSize, ...options });
  const what = JSON.stringify({ count, batchSize, asynchronous, ...options });
  const read = (batch) => (options.collate === false ? fx.batch(batch) : batch).map((column) => column.toArray());
  const expected = [
    ...Array(Math.floor(count / batchSize)).fill(batchSize),
    ...options.partial && count % batchSize ? [count % batchSize] : [],
  ];
  for (let pass = 0; pass < 2; pass++) {
    const batches = [];
    const atTheTime = [];
    for await (const batch of loader) {
      batches.push(batch);
      atTheTime.push(read(batch));
    }
    const ids = atTheTime.flatMap(([x]) => x);
    assert.deepEqual([atTheTime.map(([x]) => x.length), loader.length, new Set(ids).size], [
      expected,
      expected.length,
      ids.length,
    ], what);
    assert.deepEqual(atTheTime.flatMap(([, y]) => y), ids.map((id) => 2 * id), what);
    if (!options.shuffle) assert.deepEqual(ids, upTo(ids.length), what);
    if (!options.buffer) assert.deepEqual(batches.map(read), atTheTime, what);
    else if (expected[1] === batchSize) assert.equal(batches[0], batches[1], what);
  }
}

const CHOICES = {
  shuffle: [false, true],
  partial: [false, true],
  buffer: [false, true],
  parallel: [false, true],
  asynchronous: [false, true],
  collate: [undefined, false, true],
};

test("every combination of options gives whole, paired batches", async () => {
  const combinations = Object.entries(CHOICES).reduce(
    (all, [name, values]) => all.flatMap((rest) => values.map((value) => ({ ...rest, [name]: value }))),
    [{}],
  );
  for (const options of combinations) await checkPasses(11, 4, options);
});

test("and so do random sizes", async () => {
  const next = uniformStream(3);
  const below = (n) => Math.floor(next() * n);
  for (let trial = 0; trial < 100; trial++) {
    const count = below(40);
    const options = Object.fromEntries(
      Object.entries(CHOICES).map(([name, values]) => [name, values[below(values.length)]]),
    );
    await checkPasses(count, 1 + below(count), options);
  }
});

test("each pass has a new order, and a seed repeats them", () => {
  const passes = (
    loader = new DataLoader(upTo(20), { batchSize: 20, shuffle: true, rng: new fx.Rng(1) }),
  ) => [...loader, ...loader];
  assert.deepEqual(passes(), passes());
  assert.notDeepEqual(...passes());
});

test("a buffer never overwrites the data set, and collate may be a function", () => {
  const items = [Float32Array.of(1), Float32Array.of(2)];
  const sums = new DataLoader([1, 2, 3], { batchSize: 2, collate: (xs) => xs.reduce((a, b) => a + b) });
  assert.deepEqual([Array.from(fx.eachObs(items, { buffer: true }), ([x]) => x), items[0][0], [...sums]], [[1, 2], 1, [
    3,
    3,
  ]]);
});

test("async loading keeps its order, overlaps, reports errors in turn, and can be left", async () => {
  const next = uniformStream(1);
  let busy = 0;
  let peak = 0;
  let failing = -1;
  const data = {
    length: 20,
    async get(i) {
      peak = Math.max(peak, ++busy);
      await delay(4 * next());
      busy--;
      if (i === failing) throw new Error("item 7");
      return i;
    },
  };
  const pass = async (
    parallel,
  ) => (peak = 0,
    [(await Array.fromAsync(new DataLoader(data, { parallel, shuffle: true, rng: new fx.Rng(1) }))).flat(), peak]);
  const [[order, one], [sameOrder, four]] = [await pass(1), await pass(4)];
  assert.deepEqual([sameOrder, one, four], [order, 1, 4]);

  const loader = new DataLoader(data, { parallel: 4 });
  const seen = [];
  failing = 7;
  await assert.rejects(async () => {
    for await (const [i] of loader) seen.push(i);
  }, /item 7/);
  assert.deepEqual(seen, upTo(7));
  for await (const [i] of loader) if (i === 5) break;
  await delay(20);
  failing = -1;
  assert.deepEqual((await Array.fromAsync(loader)).flat(), upTo(20));
});

testOnEachRuntime("a data set in its own module runs in worker threads", async (runtime) => {
  const result = await evaluate(
    `const open = (options) => fx.dataInWorkers("${new URL(
      "../programs/squares.ts",
      import.meta.url,
    )}", { workers: 2, options });
    const failure = (promise) => promise.then(() => "", (error) => error.message);
    const batches = await Array.fromAsync(new fx.DataLoader(await open({ length: 7 }), { batchSize: 4, collate: true }));
    const damaged = await open({ length: 4, failAt: 1, exitAt: 3 });
    answer({
      squares: batches.map(({ x }) => x.slice(null, 1)),
      threads: new Set([0, ...batches.flatMap(({ thread }) => thread.toArray())]).size,
      errors: [await failure(fx.getObs(damaged, [0, 1])), await failure(damaged.get(2)), await failure(damaged.get(3)), await failure(fx.dataInWorkers("missing.js"))],
    });`,
    { runtime, permissions: ["--allow-read"] },
  );
  assert.deepEqual([result.squares, result.threads], [[[0, 1, 4, 9], [16, 25, 36]], 3]);
  [/item 1 is damaged/, /^$/, /has ended/, /missing\.js/].forEach((pattern, i) =>
    assert.match(result.errors[i], pattern)
  );
});

testOnEachRuntime("draws in workers follow from the seed, and differ for each observation", async (runtime) => {
  const [one, three, other, own, ownAgain] = await evaluate(
    `const module = "${new URL("../programs/draws.ts", import.meta.url)}";
    const twoPasses = async (seed, workers, options) => {
      fx.seed(seed);
      const loader = new fx.DataLoader(await fx.dataInWorkers(module, { workers, options }), { batchSize: 3 });
      return [...await Array.fromAsync(loader), ...await Array.fromAsync(loader)].flat();
    };
    answer([await twoPasses(1, 1), await twoPasses(1, 3), await twoPasses(2, 1), await twoPasses(1, 2, 7), await twoPasses(2, 1, 7)]);`,
    { runtime, permissions: ["--allow-read"] },
  );
  assert.deepEqual(three, one);
  assert.deepEqual(ownAgain, own);
  assert.equal(new Set([...one, ...other, ...own].flatMap(({ draws }) => draws)).size, 3 * 2 * 6 * 2);
});

testRefusals("DataLoader", [
  [() => new DataLoader([arange(3), arange(4)]), /0 has 3 and 1 has 4/],
  [() => new DataLoader(arange(3), { batchsize: 2 }), /unknown option "batchsize"/],
  [() => new DataLoader(arange(3), { batchSize: 1.5 }), /whole number/],
  [() => [...new DataLoader({ length: 1, get: () => Promise.resolve(1) })], /for await/],
]);
