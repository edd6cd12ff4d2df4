// Arrays and weights as Python saves them: NumPy's files, shards, and files that are wanted only in part.
import { safetensors } from "@jax-js/loaders";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fx from "../../mod.ts";
import { InputError } from "../../src/errors.ts";
import { serve } from "../../tools/browser.ts";
import { inFolder, ROOT } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { entry, file, floats } from "../support/safetensors.ts";

const fixture = (name) => join(ROOT, "tests/fixtures/numpy", name);
const COUNTING = [0, 1].map((i) => [0, 1, 2].map((j) => [0, 1, 2, 3].map((k) => 12 * i + 4 * j + k)));
const plain = (tensors) => fx.fmap((x) => x.toArray(), tensors);

test("NumPy's arrays read in every type, byte order, layout and version", async () => {
  const arrays = Object.entries(await fx.readNpy(fixture("compressed.npz")));
  assert.equal(arrays.length, 22);
  for (const [name, x] of arrays) {
    const dtype = { f2: "float32", f4: "float32", f8: "float64", u1: "uint8" }[name.slice(0, 2)] ?? "int32";
    assert.deepEqual([x.dtype, x.toArray()], [dtype, COUNTING], name);
  }
  const bigEndian = readFileSync(fixture("version_3.npy"));
  for (const source of [fixture("plain.npy"), bigEndian, bigEndian, new Blob([bigEndian]), gzipSync(bigEndian)]) {
    assertValues(await fx.readNpy(source), COUNTING);
  }
  const some = await fx.readNpy(fixture("mixed.npz"), { filter: (name) => /scalar|empty|é/.test(name) });
  assert.deepEqual([some.scalar.item(), some.empty.shape, some.é.toArray()], [-1.5, [0, 3], [1, 0]]);
});

test("an archive with ZIP64's wide fields reads", async () => {
  const narrow = readFileSync(fixture("mixed.npz"));
  const directory = narrow.readUInt32LE(narrow.length - 6);
  const wide = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);
  // Only the first member is listed, with its sizes and its place in the extension.
  const first = Buffer.from(narrow.subarray(directory, directory + 46 + narrow.readUInt16LE(directory + 28)));
  const extension = Buffer.concat([Buffer.of(1, 0, 24, 0), wide(first.readUInt32LE(24), first.readUInt32LE(20), 0)]);
  first.fill(255, 20, 28).fill(255, 42, 46).writeUInt16LE(extension.length, 30);
  const length = first.length + extension.length;
  const end = Buffer.concat([Buffer.from("PK\x06\x06"), wide(44), Buffer.alloc(12), wide(1, 1, length, directory)]);
  const locator = Buffer.concat([Buffer.from("PK\x06\x07\0\0\0\0"), wide(directory + length), Buffer.of(1, 0, 0, 0)]);
  const last = Buffer.from(narrow.subarray(-22)).fill(255, 8, 20);
  const archive = Buffer.concat([narrow.subarray(0, directory), first, extension, end, locator, last]);
  assert.deepEqual(plain(await fx.readNpy(archive)), { scalar: -1.5 });
});

test("a damaged .npz is refused, or else the damage was to nothing that matters", async () => {
  const original = readFileSync(fixture("compressed.npz"));
  let refused = 0;
  for (const [place, bit] of fx.randInt(0, 1 << 20, [120, 2], { rng: new fx.Rng(5) }).toArray()) {
    const at = place % original.length;
    const bytes = bit % 10 === 0
      ? original.subarray(0, at)
      : Uint8Array.from(original).with(at, original[at] ^ 1 << bit % 8);
    const outcome = await fx.readNpy(bytes).catch((error) => error);
    if (outcome instanceof InputError) refused++;
    else assert.deepEqual(Object.values(plain(outcome)), Array(22).fill(COUNTING), `byte ${at}`);
  }
  assert.ok(refused > 40);
});

const only = (wanted) => () => fx.readNpy(fixture("mixed.npz"), { filter: (name) => name === wanted });
const edited = (from, to) => () =>
  fx.readNpy(Buffer.from(readFileSync(fixture("plain.npy"), "latin1").replace(from, to), "latin1"));

testRefusals("NumPy's files", [
  [only("objects"), /"objects": it holds pickled objects/],
  [only("wide"), /"wide": it holds 1099511627776, which does not fit in int32/],
  [only("text"), /"<U1", and only booleans, integers and floats/],
  [only("complex"), /"<c16"/],
  [only("records"), /records/],
  [edited(/[^]$/, ""), /cut off: \[2, 3, 4\] takes 96 bytes, and it has 95/],
  [edited("(2, 3, 4), }      ", "(2000000000, 4), }"), /cut off/],
  [edited("shape", "shope"), /header is damaged/],
  [() => fx.readNpy(file({})), /not an .npy or .npz file/],
  [() => fx.readNpy(Buffer.from("version https://git-lfs.github.com/spec/v1\n")), /Git LFS/],
  [() => fx.load(fixture("plain.npy")), /readNpy/],
  [() => fx.load(fixture("mixed.npz")), /readNpy/],
]);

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
