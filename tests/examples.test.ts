// Each example runs, and reaches its result.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { assertClose } from "./support/close.ts";
import { commandFor, FASHION_MNIST, run, SLOW, testWith, THIS_RUNTIME } from "./support/processes.ts";

const example = (name, ...args) => run([...commandFor(THIS_RUNTIME, `examples/${name}.ts`, ["--allow-all"]), ...args]);
const figure = (output, label) => Number(output.match(new RegExp(`${label}:? ([\\d.]+)`))[1]);

test("the curve fit converges", SLOW, () => {
  // The best straight line leaves 1.7.
  assert.ok(figure(example("curve_fit"), "Mean squared error") < 0.1);
});

testWith(
  existsSync(FASHION_MNIST),
  "install Debian's dataset-fashion-mnist",
  "the cnn reaches 87% on Fashion-MNIST in five epochs",
  () => {
    assert.ok(figure(example("fashion_mnist"), "Test accuracy") >= 87);
  },
);

test("the Boston tutorial reaches its reference figures", SLOW, () => {
  const output = example("boston");
  assertClose([figure(output, "features"), figure(output, "normalised")], [134.06785, 1.0000844], 3e-7, 0);
  assert.ok(figure(output, "Training loss") >= 22.305 && figure(output, "Training loss") < 22.4, output);
});

test("the Iris tutorial reaches 98%", SLOW, () => {
  assert.match(example("iris"), /Accuracy: (98|99|100)[^]*Iris-virginica/);
});

test("the time-series model beats repeating the last value tenfold", SLOW, () => {
  const output = example("time_series");
  assert.ok(figure(output, "model") < figure(output, "last value") / 10, output);
});
