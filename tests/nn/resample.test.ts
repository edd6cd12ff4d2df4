// Resampling, by the kernel (float32 on the CPU) and by its twin, against sums worked out by hand.
import assert from "node:assert/strict";
import { test } from "node:test";
import { tensor } from "../../mod.ts";
import { resample } from "../../src/nn/ops/resample.ts";

/** `[name, taps, what they make of [2, 4, 8]]` */
const CASES = [
  ["copies", [[[2, 1]], [[0, 1]]], [8, 2]],
  ["single taps with weights", [[[2, 0.5]], [[0, 1]]], [4, 2]],
  ["an entry with no tap, as in the gradient of shrinking", [[[1, 1]], []], [4, 0]],
  ["sums of different lengths", [[[0, 0.5], [1, 0.25]], [[2, 1]]], [2, 8]],
];

for (const [name, taps, expected] of CASES) {
  test(`resampling: ${name}`, () => {
    for (const dtype of ["float32", "float64"]) {
      assert.deepEqual(resample(tensor([2, 4, 8], { dtype }), 0, taps).toArray(), expected, dtype);
    }
  });
}
