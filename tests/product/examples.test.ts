// Each example runs, and reaches its result.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { LAUNCHERS } from "../../tools/mpi.ts";
import { assertClose } from "../support/close.ts";
import { testOnGpu } from "../support/gpu.ts";
import {
  commandFor,
  FASHION_MNIST,
  inFolder,
  MOD,
  run,
  SLOW,
  testWith,
  THIS_RUNTIME,
  thoroughly,
} from "../support/processes.ts";

const command = (name) => commandFor(THIS_RUNTIME, `examples/${name}.ts`, ["--allow-all"]);
const example = (name, ...args) => run([...command(name), ...args]);

/** What an example prints, having drawn `dots` points and a line. */
const drawing = (name, dots) =>
  inFolder({}, (folder) => {
    const output = example(name, join(folder, "fit.svg"));
    const picture = readFileSync(join(folder, "fit.svg"), "utf8");
    assert.equal(picture.match(/<circle/g).length, dots);
    assert.match(picture, /aria-label="line"/);
    assert.doesNotMatch(picture, /NaN/);
    return output;
  });
const figure = (output, label) => Number(output.match(new RegExp(`${label}:? ([\\d.]+)`))[1]);

thoroughly(test)("the curve fit converges", SLOW, async () => {
  // The best straight line leaves 1.7.
  assert.ok(figure(await drawing("curve_fit", 41), "Mean squared error") < 0.1);
});

thoroughly(test)("the Gaussian process finds the noise, and knows its own error", SLOW, async () => {
  const output = await drawing("gaussian_process", 80);
  // The data's noise is 0.2, and the fit starts from 1.
  assertClose(figure(output, "Noise"), 0.2, 0, 0.04);
  assert.ok(figure(output, "Actual error") < 0.1);
  assertClose(figure(output, "Expected error"), figure(output, "Actual error"), 0, 0.03);
});

thoroughly(test)("the Fourier operator predicts on a finer grid than it learnt on", SLOW, async () => {
  // Predicting zeros leaves 1.
  assert.ok(figure(await drawing("fourier_operator", 128), "Relative error") < 0.05);
});

// It takes minutes, so one runtime is enough, and Deno has the GPU's tests to run.
if (THIS_RUNTIME === "bun") {
  const testWithImages = (name, body) =>
    testWith(existsSync(FASHION_MNIST), "install Debian's dataset-fashion-mnist", name, body);
  thoroughly(testWithImages)("the cnn reaches 87% on Fashion-MNIST in five epochs", () => {
    assert.ok(figure(example("fashion_mnist"), "Test accuracy") >= 87);
  });
}

test("the Boston tutorial reaches its reference figures", SLOW, () => {
  const output = example("boston");
  assertClose([figure(output, "features"), figure(output, "normalised")], [134.06785, 1.0000844], 3e-7, 0);
  assert.ok(figure(output, "Training loss") >= 22.305 && figure(output, "Training loss") < 22.4, output);
});

test("the Iris tutorial reaches 98%", SLOW, () => {
  assert.match(example("iris"), /Accuracy: (98|99|100)[^]*Iris-virginica/);
});

thoroughly(test)("the time-series model beats repeating the last value tenfold", SLOW, async () => {
  const output = await drawing("time_series", 95);
  assert.ok(figure(output, "model") < figure(output, "last value") / 10, output);
});

thoroughly(test)(
  "the character model learns a text and continues it",
  SLOW,
  () =>
    inFolder({ "text.txt": "the café opens at six, and shuts at ten. ".repeat(20) }, (folder) => {
      assert.match(
        example("characters", join(folder, "text.txt"), "150"),
        /(the café opens at six, and shuts at ten. ){2}/,
      );
    }),
);

thoroughly(test)(
  "the autoencoder beats the mean image, and draws digits that differ",
  SLOW,
  () =>
    inFolder({}, (folder) => {
      // Always answering with the mean image has an error of 27.
      assert.ok(figure(example("vae", join(folder, "digits.svg")), "Held-out error") < 23.5);
      const inks = [...readFileSync(join(folder, "digits.svg"), "utf8").matchAll(/opacity="([\d.]+)"/g)].map((
        [, ink],
      ) => Number(ink));
      const centres = inks.filter((_, i) => i % 10 === 5 && Math.floor(i / 100) % 10 === 5);
      assert.ok(centres.length === 100 && Math.min(...centres) < 0.2 && Math.max(...centres) > 0.8);
    }),
);

thoroughly(test)(
  "the agent learns to balance the pole",
  SLOW,
  () => assert.ok(figure(example("pole"), "a mean of") >= 195),
);

const testWithMpi = (name, body) => testWith(LAUNCHERS[0].installed(), "install Debian's mpich", name, body);

thoroughly(testWithMpi)("the distributed example reaches 95%", () => {
  assert.ok(figure(run([...LAUNCHERS[0].command(2), ...command("distributed")]), "Test accuracy") >= 95);
});

// The digits take a flag for this, and the distributed example's moves are tested with MPI.
for (const name of ["boston", "characters", "csv", "curve_fit", "fashion_mnist", "iris", "time_series", "vae"]) {
  if (name === "fashion_mnist" && !existsSync(FASHION_MNIST)) continue;
  thoroughly(testOnGpu, { unless: name === "iris" })(`${name} trains the same with nothing added but the moves`, () => {
    const scopes = {
      [new URL("../../examples/", import.meta.url)]: { [MOD]: new URL("../programs/on_gpu.js", import.meta.url) },
    };
    return inFolder({ "map.json": JSON.stringify({ scopes }) }, (folder) => {
      const output = run(commandFor("deno", `examples/${name}.ts`, ["--allow-all", `--import-map=${folder}/map.json`]));
      assertClose(...JSON.parse(output.split("\n").at(-1)), 1e-3);
    });
  });
}
