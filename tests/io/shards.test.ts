// Weights as Python's libraries save them: in shards, and in files that are wanted only in part.
import { safetensors } from "@jax-js/loaders";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdirSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { serve } from "../../tools/browser.ts";
import { inFolder } from "../support/processes.ts";
import { assertValues } from "../support/refusals.ts";
import { entry, file, floats } from "../support/safetensors.ts";

const plain = (tensors) => fx.fmap((x) => x.toArray(), tensors);

const SHARDS = {
  "one.safetensors": file({ weight: entry("F32", [1, 2], 0, 8) }, floats(1, 2)),
  "two.safetensors": file({ bias: entry("BF16", [1], 0, 2) }, Uint16Array.of(0x3fc0)),
};
const index = (weight_map) => JSON.stringify({ metadata: { total_size: 10 }, weight_map }, null, 2);
const INDEX = index({ weight: "one.safetensors", bias: "two.safetensors" });

test("shards load through their index, and only those that are wanted are fetched", async () => {
  const files = { ...SHARDS, "model.safetensors.index.json": "\ufeff" + INDEX };
  await inFolder(files, async (folder) => {
    const path = join(folder, "model.safetensors.index.json");
    assert.deepEqual(plain(await fx.load(path)), { weight: [[1, 2]], bias: [1.5] });
    assertValues((await fx.load(path, new fx.Dense(2, 1)))([1, 1]), [4.5]);
  });
  const server = await serve(files);
  try {
    const { bias } = await fx.load(`${server.origin}/model.safetensors.index.json`, { bias: fx.zeros([1]) }, {
      partial: true,
    });
    assertValues(bias, [1.5]);
    assert.deepEqual(server.requests, ["model.safetensors.index.json", "two.safetensors"]);
  } finally {
    server.close();
  }
});

test("a shard is read only from beside its index, and a bad one changes nothing", () =>
  inFolder(SHARDS, async (root) => {
    const folder = join(root, "model");
    mkdirSync(folder);
    writeFileSync(join(folder, "one"), SHARDS["one.safetensors"]);
    writeFileSync(join(folder, "short"), SHARDS["two.safetensors"].subarray(0, -1));
    const model = new fx.Dense(fx.zeros([1, 2]));
    for (
      const [shard, message] of [
        ...["../two.safetensors", join(root, "two.safetensors")].map((shard) => [shard, /is not beside/]),
        ["absent", /needs "absent" beside it/],
        ["one", /"one": it lacks "bias"/],
        ["short", /"short": the file is cut off/],
        [7, /JSON with a weight_map/],
      ]
    ) {
      writeFileSync(join(folder, "index.json"), index({ weight: "one", bias: shard }));
      await assert.rejects(fx.load(join(folder, "index.json"), model), message);
    }
    assertValues(model.weight, [[0, 0]]);
    await assert.rejects(fx.load(Buffer.from(INDEX)), /give its path or URL/);
  }));

test("what is not wanted is not read, be it too wide, of an unknown type, or larger than the heap", () => {
  const huge = 6 * 2 ** 30;
  const header = {
    w: entry("F32", [2], 0, 8),
    seed: entry("I64", [1], 8, 16),
    novel: entry("F8_E4M3", [8], 16, 24),
    table: entry("F32", [huge / 4], 24, 24 + huge),
  };
  const start = file(header, floats(1, 2), BigInt64Array.of(2n ** 40n, 0n));
  return inFolder({ "large": start }, async (folder) => {
    const path = join(folder, "large");
    truncateSync(path, start.length + huge);
    assert.deepEqual(plain(await fx.load(path, undefined, { filter: (name) => name === "w" })), { w: [1, 2] });
    assert.deepEqual(plain(await fx.load(path, { w: fx.zeros([2]) }, { partial: true })), { w: [1, 2] });
    await assert.rejects(fx.load(path, { w: fx.zeros([2]) }), /unused "seed", "novel", "table"/);
    await assert.rejects(fx.load(path), /limit of 4 GB; choose some with \{ filter \}/);
    await assert.rejects(fx.load(path, undefined, { filter: (name) => name !== "table" }), /"seed" holds.*filter/);
  });
});

test("a filter leaves null in a tree, and finds a tied tensor by either name", async () => {
  const tied = fx.tensor([1]);
  const bytes = await fx.toSafetensors({ first: tied, second: tied, other: fx.tensor([2]), epoch: 3 });
  const { second, other, epoch } = await fx.load(bytes, undefined, { filter: (name) => name === "second" });
  assert.deepEqual([second.toArray(), other, epoch], [[1], null, 3]);
});

test("another tool's metadata invents no tensor, but may give one a second name", async () => {
  const tensors = { weight: entry("F32", [1, 2], 0, 8), bias: entry("F32", [1], 8, 12) };
  const bytes = file({ __metadata__: { pruned: "weight", "head.weight": "weight" }, ...tensors }, floats(1, 2, 3));
  assertValues((await fx.load(bytes, new fx.Dense(2, 1)))([1, 1]), [6]);
  assert.deepEqual(Object.keys(await fx.load(bytes)), ["weight", "bias", "head.weight"]);
});

test("a saved file names a framework, as transformers and accelerate require", async () => {
  assert.equal(safetensors.parse(await fx.toSafetensors({ format: fx.ones([1]) })).metadata.format, "pt");
});
