// Files inside other things: gzip's members, a zipped folder, and a model cache.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdirSync, renameSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fx from "../../mod.ts";
import { FLOAT, initialiser, model, node } from "../support/onnx.ts";
import { inFolder, ROOT } from "../support/processes.ts";
import { assertValues } from "../support/refusals.ts";
import { entry, file, floats } from "../support/safetensors.ts";

// Stored as they are, these values look like the start of a member.
const VALUES = [...Array(30).keys(), 0x1f, 0x8b, 8, 0, ...Array(30).keys()];
const IDX = Uint8Array.of(0, 0, 8, 1, 0, 0, 0, VALUES.length, ...VALUES);
const members = (at, level) => [IDX.subarray(0, at), "", IDX.subarray(at)].map((part) => gzipSync(part, { level }));

test("gzip's members are joined, wherever they were split", async () => {
  for (const level of [0, 6]) {
    for (let at = 0; at <= IDX.length; at += 6) {
      assertValues(await fx.readIdx(Buffer.concat(members(at, level))), VALUES);
    }
  }
});

test("a member that is cut off or damaged is refused", async () => {
  const [first, , last] = members(20, 0);
  const flipped = (bytes) => Buffer.from(bytes).fill(255, 24, 25);
  for (
    const parts of [[first, last.subarray(0, -3)], [first.subarray(0, -3), last], [flipped(first), last], [
      first,
      flipped(last),
    ]]
  ) {
    await assert.rejects(fx.readIdx(Buffer.concat(parts)), /cut off or damaged/);
  }
});

test("an .npz may be a zipped folder", async () => {
  const arrays = await fx.readNpy(join(ROOT, "tests/fixtures/numpy/folder.npz"));
  assert.deepEqual(Object.keys(arrays), ["train/x"]);
  assertValues(arrays["train/x"], [0, 1, 2]);
});

test("shards and external data load from a cache whose links lead to other links", () => {
  const files = {
    "index.json": JSON.stringify({ weight_map: { a: "shard" } }),
    "shard": file({ a: entry("F32", [2], 0, 8) }, floats(1, 2)),
    "model.onnx": model([["x", FLOAT, [2]]], ["y"], [node("Add", ["x", "w"], ["y"])], [
      initialiser("w", [2], new Float32Array(), { location: "data", offset: 0 }),
    ]),
    "data": new Uint8Array(floats(3, 4).buffer),
  };
  return inFolder(files, async (root) => {
    for (const folder of ["blobs", "snapshot"]) mkdirSync(join(root, folder));
    for (const name of ["shard", "data"]) symlinkSync(`../${name}`, join(root, "blobs", name));
    for (const name of ["index.json", "model.onnx"]) renameSync(join(root, name), join(root, "blobs", name));
    for (const name in files) symlinkSync(`../blobs/${name}`, join(root, "snapshot", name));
    assertValues((await fx.load(join(root, "snapshot/index.json"))).a, [1, 2]);
    assertValues((await fx.loadOnnx(join(root, "snapshot/model.onnx")))([0, 0]), [3, 4]);
  });
});

test("five shards of 1 GB are refused before a tensor is read", () => {
  // Reading one would raise another error, as its type is not known.
  const shards = Object.fromEntries(
    [..."abcde"].map((name) => [name, file({ [name]: entry("NEW", [1], 0, 2 ** 30) })]),
  );
  const weight_map = Object.fromEntries(Object.keys(shards).map((name) => [name, name]));
  return inFolder({ ...shards, index: JSON.stringify({ weight_map }) }, async (folder) => {
    for (const name in shards) truncateSync(join(folder, name), shards[name].length + 2 ** 30);
    await assert.rejects(fx.load(join(folder, "index")), /limit of 4 GB/);
  });
});
