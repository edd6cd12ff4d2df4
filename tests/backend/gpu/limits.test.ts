// Training within the limits of other systems' adapters.
import assert from "node:assert/strict";
import * as fx from "../../../mod.ts";
import { COMPATIBILITY, standIn, SYSTEMS } from "../../support/adapters.ts";
import { assertClose } from "../../support/close.ts";
import { testOnGpu } from "../../support/gpu.ts";

/** The losses of a model with 42 parameter arrays, and two results that take many buffers and a large workgroup. */
async function workOn(device) {
  fx.seed(1);
  const layers = Array.from(
    { length: 20 },
    () => new fx.SkipConnection(new fx.Dense(4, 4, fx.tanh), (a, b) => a.add(b)),
  );
  const [model, batch] = await device([new fx.Chain(...layers, new fx.Dense(4, 1)), [
    fx.randn([8, 4]),
    fx.randn([8, 1]),
  ]]);
  const rule = new fx.OptimiserChain(new fx.ClipNorm(1), new fx.Adam(0.001));
  const history = await fx.train((m, x, y) => fx.mse(m(x), y), model, [batch], rule, { epochs: 2, progress: false });
  const terms = await device(Array.from({ length: 40 }, (_, i) => fx.tensor([i, 1])));
  const total = fx.fuse((...all) => all.reduce((a, b) => a.add(b)))(...terms);
  const square = await device(fx.ones([128, 128]));
  assert.deepEqual([...await total.read(), ...await square.matmul(square).sum().read()], [780, 40, 128 ** 3]);
  return history.map(({ loss }) => loss);
}

for (const [name, system] of Object.entries(SYSTEMS)) {
  testOnGpu(`a model with many arrays trains within the limits of ${name}`, async () => {
    const { gpu, asked, breaches } = standIn(system);
    const losses = await workOn(await fx.gpuDevice({ gpu, force: true }));
    assert.deepEqual([...breaches], []);
    assert.ok(asked.maxStorageBuffersPerShaderStage <= 12 && asked.maxBufferSize <= 2 ** 31, JSON.stringify(asked));
    assertClose(losses, await workOn(fx.cpuDevice()), 1e-4);
  });
}

const METAL = SYSTEMS["wgpu on Metal"];
const withoutNan = (code) => code.replace(/(fn is_nan\(x: f32\) -> bool \{)[^}]*/, "$1 return false; ");

const UNFIT = {
  "too few buffers": [{ offered: COMPATIBILITY }, /maxStorageBuffersPerShaderStage is 4, and the kernels need 8/],
  "small workgroups": [
    { offered: { ...COMPATIBILITY, maxStorageBuffersPerShaderStage: 8 } },
    /maxComputeInvocationsPerWorkgroup is 128, and the kernels need 256/,
  ],
  "a compiler that assumes there is no NaN": [{ ...METAL, rewrite: withoutNan }, /wrong values: .*NaN/],
  "a compiler that assumes all is finite": [
    { ...METAL, rewrite: (code) => code.replaceAll("== EXPONENT", "== 1") },
    /wrong values: the search for NaN/,
  ],
};

for (const [flaw, [system, reason]] of Object.entries(UNFIT)) {
  testOnGpu(`an adapter with ${flaw} gives way to the CPU`, async () => {
    const { gpu } = standIn(system);
    await assert.rejects(fx.gpuDevice({ gpu, force: true }), reason);
    assert.equal((await fx.gpuDevice({ gpu })).kind, "cpu");
  });
}
