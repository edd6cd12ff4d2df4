// Each example runs, and reaches its result.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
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
