// Complex numbers as parts of a model, and in files. Their arithmetic is in tables/fourier.ts.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { ROOT } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";
import { entry, file, floats } from "../support/safetensors.ts";

const of = (re, im) => fx.complex(fx.tensor(re), fx.tensor(im));
const plain = (z) => [z.re.toArray(), z.im.toArray()];

test("destructure flattens a complex entry, as in Flux's example", () => {
  const [vector, rebuild] = fx.destructure({ x: fx.tensor([1, 2]), y: [Math.sin, of([3], [4])] });
  assert.deepEqual(vector.toArray(), [1, 2, 3, 4]);
  const { x, y } = rebuild(fx.tensor([3, 5, 7, 11]));
  assert.deepEqual([x.toArray(), y[0], plain(y[1].conj())], [[3, 5], Math.sin, [[7], [-11]]]);
});

test("a complex parameter trains, even if its parts began as one tensor", () => {
  const start = fx.zeros([1]);
  const model = { z: fx.complex(start, start) };
  const state = fx.setup(new fx.Descent(0.5), model);
  const [grads] = fx.gradient((m) => m.z.sub(of([3], [-4])).abs2().sum(), model);
  assert.deepEqual(plain(grads.z), [[-6], [8]]);
  fx.update(state, model, grads);
  assert.deepEqual(plain(model.z), [[3], [-4]]);
});

test("vmap takes and gives complex numbers", () => {
  assert.deepEqual(plain(fx.vmap((z) => z.mul(z))(of([1, 3], [2, 4]))), [[-3, -7], [4, 24]]);
});

test("neither a modulus nor a quotient overflows on the way", () => {
  const z = of([3e30, 3e-30], [4e30, 4e-30]);
  assertClose(z.abs().div(z.re), [5 / 3, 5 / 3], 1e-6, 0);
  assertClose(z.div(z.conj()).im, [0.96, 0.96], 1e-6, 0);
});

test("a complex parameter saves and loads", async () => {
  const loaded = await fx.load(await fx.toSafetensors({ z: of([1], [2]) }), { z: of([0], [0]) });
  assert.deepEqual(plain(loaded.z), [[1], [2]]);
});

const STATE_DICT = file({ w: entry("C64", [1, 2], 0, 16) }, floats(1, 2, 3, 4));

test("PyTorch's complex weights fill a Complex", async () => {
  const models = [0, 1].map(() => ({ w: fx.complex(fx.zeros([1, 2])) }));
  fx.loadPyTorch(models[0], fx.fromSafetensors(STATE_DICT));
  await fx.load(STATE_DICT, models[1]);
  for (const { w } of models) assert.deepEqual(plain(w), [[[1, 3]], [[2, 4]]]);
});

test("NumPy's complex arrays read as a Complex", async () => {
  const path = join(ROOT, "tests/fixtures/numpy/mixed.npz");
  const { complex: z } = await fx.readNpy(path, { filter: (name) => name === "complex" });
  assert.deepEqual([z.re.dtype, plain(z.conj())], ["float64", [[0], [-1]]]);
});

testRefusals("complex numbers", [
  [() => fx.complex(1, 2), /complex: expected a tensor, got 1/],
  [() => of([1, 2], [1, 2, 3]), /complex: cannot broadcast \[2\] with \[3\]/],
  [() => fx.fromSafetensors(file({ w: entry("C64", [2], 0, 8) }, floats(1, 2))), /C64 \[2\] is 16 bytes/],
  [
    () => fx.fromSafetensors(file({ w: entry("C64", [], 0, 8), "w.im": entry("F32", [], 8, 12) }, floats(1, 2, 3))),
    /"w.im" names both/,
  ],
]);
