// Arrays as NumPy saves them.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fx from "../../mod.ts";
import { InputError } from "../../src/errors.ts";
import { ROOT } from "../support/processes.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { file } from "../support/safetensors.ts";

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
  [only("text"), /"<U1", and only booleans, integers, floats and complex/],
  [only("records"), /records/],
  [edited(/[^]$/, ""), /cut off: \[2, 3, 4\] takes 96 bytes, and it has 95/],
  [edited("(2, 3, 4), }      ", "(2000000000, 4), }"), /cut off/],
  [edited("shape", "shope"), /header is damaged/],
  [() => fx.readNpy(file({})), /not an .npy or .npz file/],
  [() => fx.readNpy(Buffer.from("version https://git-lfs.github.com/spec/v1\n")), /Git LFS/],
  [() => fx.load(fixture("plain.npy")), /readNpy/],
  [() => fx.load(fixture("mixed.npz")), /readNpy/],
]);
