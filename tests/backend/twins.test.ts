// Each fused kernel against its composed twin, at sizes that cross its chunks, slices and tiles.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { convolutionMethods, entryPoints } from "../support/kernels.ts";
import { SLOW } from "../support/processes.ts";
import { checkTwins, GPU_KERNELS, twinCases } from "../tables/twins.ts";
import * as fx from "../../mod.ts";

const kernelsOf = (x) => new Set(entryPoints(x.backend).map(({ kernel }) => kernel));

test("the table has rows for every kernel of the CPU, and for no other", () => {
  assert.deepEqual(kernelsOf(fx.zeros([1])), new Set(twinCases.flatMap(({ kernels }) => kernels)));
});

test("the table knows each of the CPU's ways to convolve", async () => {
  const folder = new URL("../../src/backend/cpu/launchers/convolution/", import.meta.url);
  const modules = await Promise.all(readdirSync(folder).map((file) => import(new URL(file, folder).href)));
  const methods = modules.flatMap(Object.entries).filter(([name, part]) =>
    part.weightGradient && name !== "convolution"
  );
  assert.deepEqual(new Set(methods.map(([name]) => `convolution/${name}`)), new Set(Object.keys(convolutionMethods)));
});

testOnGpu("the table lists every kernel, and no other", async () => {
  assert.deepEqual(kernelsOf(await device(fx.zeros([1]))), new Set(GPU_KERNELS));
});

// The first row of each is enough to show that it is in use. gpu/tables.test.ts runs them all.
for (const kernel of GPU_KERNELS) {
  const row = twinCases.find(({ kernels }) => kernels.includes(kernel));
  testOnGpu(`the kernel for ${kernel} runs, and agrees with its twin`, () => checkTwins(row, device));
}

for (const row of twinCases) test(`${row.name} agrees with its twin`, SLOW, () => checkTwins(row));

test("the fused kernels give the same bits on one and two threads", SLOW, () => {
  const { threads } = fx.info();
  for (const { name, make, shape } of twinCases) {
    const layer = make();
    const x = fx.randn(shape);
    const [alone, shared] = [1, 2].map((threads) => {
      fx.configure({ threads });
      return fx.destructure(fx.gradient((layer, x) => layer(x).sin().sum(), layer, x))[0];
    });
    assertClose(shared, alone, 0, 0, name);
  }
  fx.configure({ threads });
});
