// Tiny checkpoints from transformers, by tools/fixtures/pretrained/, and the checks that every family must pass.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { weightsIn } from "../../src/pretrained/names.ts";
import { assertClose } from "./close.ts";
import { testOnEachDevice, valuesOf } from "./devices.ts";
import { inFolder, ROOT } from "./processes.ts";

export const fixture = (...path) => join(ROOT, "tests/fixtures/pretrained", ...path);
export const jsonIn = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
export const tensorsIn = (...path) => fx.fromSafetensors(readFileSync(join(...path)));

function below(prefix, tensors) {
  const entries = Object.entries(tensors).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(entries.map(([name, x]) => [name.slice(prefix.length), x]));
}

/** What transformers gave for a checkpoint: its `input`, `output`, `gradients` and `losses`, and any extras. */
export function expectedOf(name) {
  const all = tensorsIn(fixture(name, "expected.safetensors"));
  return { ...all, input: below("input.", all), gradients: below("gradient.", all) };
}

/** Calls `body` with a copy of a checkpoint, in which these settings, weights and files are changed. */
export function withChanged(name, { config, weights, files = {} }, body) {
  return inFolder({}, async (folder) => {
    cpSync(fixture(name), folder, { recursive: true });
    writeFileSync(join(folder, "config.json"), JSON.stringify({ ...jsonIn(folder, "config.json"), ...config }));
    if (weights) await fx.save(join(folder, "model.safetensors"), weights(tensorsIn(folder, "model.safetensors")));
    for (const [path, value] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), JSON.stringify(value));
    }
    return body(folder);
  });
}

const score = (y) => y.reshape([-1]).mul(fx.arange(y.size, { device: y.device }).sin()).sum();

async function checkGradients(model, run, expected) {
  const [grad] = fx.gradient((m) => score(run(m)), model);
  const paths = new Map(fx.trainables(model, { path: true }).map(([path, x]) => [x, path]));
  const named = weightsIn(model).filter(([{ names }, x]) => paths.has(x) && names[0] in expected);
  assert.equal(named.length, paths.size);
  for (const [{ names: [name] }, x] of named) {
    const slope = fx.getKeyPath(grad, paths.get(x));
    const stored = model.origin.family.transposed?.test(name) ? slope.T : slope;
    assertClose(await valuesOf(stored), expected[name], 1e-4, 1e-4, name);
  }
}

/**
 * The tests of one family. `run(model, expected)` gives the output, and `loss(model, expected)` what transformers trained on.
 * Dropout is off throughout.
 */
export function testFamily(name, task, { run, loss }) {
  const loaded = async () => fx.testMode(await fx.loadPretrained(task, fixture(name)));

  testOnEachDevice(`${name} has the outputs and gradients of transformers`, async (device) => {
    const expected = expectedOf(name);
    const [model, moved] = await device([await loaded(), expected]);
    assertClose(await valuesOf(run(model, moved)), expected.output, 1e-5, 1e-5);
    await checkGradients(model, (m) => run(m, moved), expected.gradients);
  });

  test(`${name} follows PyTorch through twenty steps`, async () => {
    const [model, expected] = [await loaded(), expectedOf(name)];
    const history = await fx.train((m) => loss(m, expected), model, [[]], new fx.AdamW(0.01), { epochs: 20 });
    assertClose(history.map(({ loss }) => loss), expected.losses, 0, 1e-3);
  });

  test(`${name} is saved as transformers saves it, recomputed blocks too`, () =>
    inFolder({}, async (folder) => {
      const isBlock = (path) => path.at(-2) === "blocks";
      await fx.savePretrained(
        folder,
        fx.mapLayers((layer, path) => isBlock(path) ? fx.recompute(layer) : layer, await loaded()),
      );
      const [saved, original] = [folder, fixture(name)].map((place) => tensorsIn(place, "model.safetensors"));
      assert.deepEqual(saved, original);
      assert.deepEqual(jsonIn(folder, "config.json").architectures, jsonIn(fixture(name), "config.json").architectures);
    }));
}

/** The tests of PEFT's adapter for one family, with `run` and `loss` as for `testFamily`. */
export function testAdapter(name, task, { run, loss }) {
  const folder = fixture("adapters", name);
  const adapted = async (base) =>
    fx.testMode(await fx.loadAdapter(base ?? await fx.loadPretrained(task, fixture(name)), folder));

  test(`PEFT's adapter for ${name} predicts and trains as there, and leaves its base alone`, async () => {
    const [base, given] = [await fx.loadPretrained(task, fixture(name)), expectedOf(name)];
    const { output, losses } = tensorsIn(folder, "expected.safetensors");
    const model = await adapted(base);
    for (const form of [model, fx.mergeLora(model)]) assertClose(run(form, given), output, 1e-4, 1e-5);
    const history = await fx.train((m) => loss(m, given), model, [[]], new fx.AdamW(0.01), { epochs: 20 });
    assertClose(history.map(({ loss }) => loss), losses, 0, 1e-3);
    assertClose(run(base, given), given.output);
  });

  test(`an adapter for ${name} is saved under PEFT's names`, () =>
    inFolder({}, async (saved) => {
      await fx.saveAdapter(saved, await adapted());
      const [ours, theirs] = [saved, folder].map((place) =>
        Object.keys(tensorsIn(place, "adapter_model.safetensors")).sort()
      );
      assert.deepEqual(ours, theirs);
      const again = await fx.loadAdapter(await fx.loadPretrained(task, fixture(name)), saved);
      assertClose(run(again, expectedOf(name)), tensorsIn(folder, "expected.safetensors").output, 1e-4, 1e-5);
    }));
}

/** As tools/fixtures/pretrained/pictures.py makes it, with an alpha if it has four `channels`. */
export function picture([width, height], channels = 3) {
  const data = Uint8Array.from({ length: width * height * channels }, (_, i) => {
    const [y, x, colour] = [Math.floor(i / channels / width), Math.floor(i / channels) % width, i % channels];
    const ring = Math.floor(((x - (width >> 1)) ** 2 + (y - Math.floor(height / 3)) ** 2) / (97 + 50 * colour)) % 2;
    return x * (colour + 1) + y * 2 + 110 * ring + x * y % 7;
  });
  return { data, width, height };
}
