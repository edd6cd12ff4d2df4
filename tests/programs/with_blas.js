// Runs the tables with every product that BLAS can take going to it, above 2 GB in a heap that grows meanwhile.
import assert from "node:assert/strict";
import process from "node:process";
import * as fx from "../../mod.ts";
import { engine, native } from "../../src/backend/cpu/engine.ts";
import { heap } from "../../src/backend/cpu/heap.ts";
import { BLAS_LEAST_SIDE } from "../../src/backend/cpu/protocol.ts";
import { checkAgainstTorch } from "../support/rows.ts";
import { layers } from "../tables/layers.ts";
import { ops } from "../tables/ops.ts";
import { checkTwins, twinCases } from "../tables/twins.ts";
import layerFixtures from "../fixtures/layers.json" with { type: "json" };
import opFixtures from "../fixtures/ops.json" with { type: "json" };

heap.reserveScratch(2 ** 31);
const description = await fx.useBlas();
assert.equal(fx.info().blas, description);
new Uint32Array(engine().buffer, BLAS_LEAST_SIDE)[0] = 0;

const calls = { 4: 0, 8: 0 };
const { gemm } = native.blas;
native.blas.gemm = (...words) => {
  calls[words[1]]++;
  gemm(...words);
};

// Beside a BLAS, Winograd's method is not taken in blocks.
const inBlocks = twinCases.filter(({ kernels }) => kernels.includes("convolution/winogradBlocks"));
const withBlas = (row) => inBlocks.includes(row) ? { ...row, kernels: ["convolution", "convolution/winograd"] } : row;

for (const threads of [1, 2]) {
  fx.configure({ threads });
  for (const [rows, fixtures] of [[ops, opFixtures], [layers, layerFixtures]]) {
    for (const row of rows) {
      for (const dtype of ["float32", "float64"]) await checkAgainstTorch(row, fixtures[row.name], dtype);
    }
  }
  const { heapBytes } = fx.info();
  // The twins then run on memory that has grown since the library first saw it.
  while (fx.info().heapBytes === heapBytes) heap.reserveScratch(64 << 20);
  for (const row of twinCases) await checkTwins(withBlas(row));
}

// Whole numbers make a product exact, so it must be the same in WebAssembly, whichever threads take part.
const [a, b] = [[700, 300], [300, 500]].map((shape) => fx.randn(shape).mul(8).round());
const helped = engine().exports.tilesRunByWorkers();
const products = [];
while (products.length < 3 || engine().exports.tilesRunByWorkers() === helped) products.push(a.matmul(b));
assert.equal(await fx.useBlas(false), null);
assert.equal(fx.info().blas, null);
for (const row of inBlocks) await checkTwins(row);
const expected = a.matmul(b);
assert.ok(products.every((product) => product.allClose(expected, { rtol: 0, atol: 0 })));
console.log(JSON.stringify(calls));
process.exit(0);
