import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { readIdx } from "../../mod.ts";
import { testRefusals } from "../support/refusals.ts";

const idx = (type, shape, ...data) =>
  Buffer.from([0, 0, type, shape.length, ...shape.flatMap((n) => [n >>> 24, n >> 16, n >> 8, n]), ...data]);

test("IDX files of each type, gzipped or not", async () => {
  for (
    const [file, dtype, expected] of [
      [idx(8, [2, 1], 1, 255), "uint8", [[1], [255]]],
      [idx(9, [1], 255), "int32", [-1]],
      [idx(11, [1], 1, 2), "int32", [258]],
      [idx(12, [1], 255, 255, 255, 254), "int32", [-2]],
      [idx(13, [], 0x3f, 0xc0, 0, 0), "float32", 1.5],
      [idx(14, [1], 0x3f, 0xf8, 0, 0, 0, 0, 0, 0), "float64", [1.5]],
      [idx(8, [0]), "uint8", []],
    ]
  ) {
    for (const t of [await readIdx(file), await readIdx(gzipSync(file))]) {
      assert.deepEqual([t.dtype, t.toArray()], [dtype, expected]);
    }
  }
});

testRefusals("readIdx", [
  [() => readIdx(idx(8, [3], 1, 2)), /cut off/],
  [() => readIdx(idx(8, [3]).subarray(0, 6)), /cut off in its header/],
  [() => readIdx(idx(8, [1], 1, 2)), /more data/],
  [() => readIdx(gzipSync(idx(8, [3], 1, 2, 3)).subarray(0, 20)), /cut off/],
  [() => readIdx(idx(8, [70_000, 70_000])), /larger than the limit/],
  [() => readIdx(Buffer.from("a,b,c\n")), /not an IDX file/],
]);
