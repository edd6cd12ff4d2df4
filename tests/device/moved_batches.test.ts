// How long the batches of a moved loader live.
import assert from "node:assert/strict";
import { test } from "node:test";
import { arange, cpu, DataLoader } from "../../mod.ts";
import { device, testOnGpu } from "../support/gpu.ts";

const loader = () => new DataLoader(arange(6), { batchSize: 2 });
const BATCHES = [[0, 1], [2, 3], [4, 5]];
const valuesOf = (batches) => batches.map((x) => x.toArray());

test("a move to the CPU frees no batch", async () => {
  assert.deepEqual(valuesOf([...await cpu(loader())]), BATCHES);
  assert.deepEqual(valuesOf(await Array.fromAsync(await cpu(loader()))), BATCHES);
  assert.deepEqual(valuesOf([...(await cpu({ train: loader() })).train]), BATCHES);
});

testOnGpu("batches that come back from a GPU stay, and those on it are freed in turn", async () => {
  assert.deepEqual(valuesOf(await Array.fromAsync(await cpu(await device(loader())))), BATCHES);
  const [first] = [...await device(loader())];
  await assert.rejects(async () => await first.read(), /released/);
});
