// Popular architectures, as PyTorch's default exporter and ONNX Runtime's quantisers write them.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { assertNear } from "../support/onnx.ts";
import { ROOT, thoroughly } from "../support/processes.ts";

const FOLDER = join(ROOT, "tests/fixtures/architectures");
const NAMES = readdirSync(FOLDER).flatMap((file) => file.match(/.*(?=\.onnx$)/) ?? []);

/** The inputs are of a size that was not traced. `gradients` are PyTorch's, by the names of its parameters. */
function expectedOf(name) {
  const { y, ...others } = fx.fromSafetensors(readFileSync(join(FOLDER, `${name}.safetensors`)));
  const [inputs, gradients] = [{}, {}];
  for (const [key, x] of Object.entries(others)) {
    (key.startsWith("gradient/") ? gradients : inputs)[key.replace("gradient/", "")] = x;
  }
  return { inputs, y, gradients };
}

/** Checks the output, and gives the weights' gradients. */
async function gradientsOf(name, move, fraction) {
  const expected = expectedOf(name);
  const [net, inputs] = await move([await fx.loadOnnx(join(FOLDER, `${name}.onnx`)), expected.inputs]);
  await assertNear(net.run(inputs).y, expected.y, fraction, "the output");
  const [{ weights }] = fx.gradient((m) => m.run(inputs).y.sin().sum(), net);
  assert.deepEqual(Object.keys(net.weights).filter((key) => !weights[key]), [], "weights with no gradient");
  return fx.cpu(weights);
}

/** The exporter transposes, joins and renames some parameters, which changes none of this. */
const inOrder = (tensors) => fx.tensor(Object.values(tensors).flatMap((x) => [...x.data()]).sort((a, b) => a - b));

async function checkExport(name, move) {
  const actual = await gradientsOf(name, move, 1e-4);
  const { gradients } = expectedOf(name);
  await assertNear(inOrder(actual), inOrder(gradients), 1e-4, "all the gradients");
  // Some are zero but for rounding, such as that of the keys' bias.
  const slack = 1e-5 * inOrder(gradients).abs().max().item();
  for (const key of Object.keys(actual).filter((key) => key in gradients)) {
    assertClose(actual[key], gradients[key], 1e-3, slack, key);
  }
}

for (const name of NAMES.filter((name) => !name.includes("."))) {
  const title = `${name} gives PyTorch's output, has just its parameters, and gives their gradients`;
  thoroughly(test, { unless: /^(llama|swin|unet)$/.test(name) })(title, () => checkExport(name, fx.cpu));
  if (/^(llama|swin|t5)$/.test(name)) thoroughly(testOnGpu)(title, () => checkExport(name, device));
}

const countOf = (tensors) => Object.values(tensors).reduce((count, { size }) => count + size, 0);
/** The values in the matrices that `MatMulNBits` keeps fixed, which are all but the embedding. */
const fixedIn = (gradients) =>
  countOf(Object.keys(gradients).filter((key) => /(proj|head)\.weight$/.test(key)).map((key) => gradients[key]));

for (const name of NAMES.filter((name) => name.includes("."))) {
  const title = `${name} gives ONNX Runtime's output, and trains what its float version has`;
  thoroughly(test, { unless: name === "vit.qoperator" })(title, async () => {
    const { gradients } = expectedOf(name.split(".")[0]);
    const actual = await gradientsOf(name, fx.cpu, 1e-3);
    assert.equal(countOf(actual), countOf(gradients) - (name.endsWith("q4") ? fixedIn(gradients) : 0));
  });
}
