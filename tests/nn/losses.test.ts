// What the tables cannot show of losses and activations.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { gradient, tensor, zeros } from "../../mod.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";
import { ACTIVATIONS } from "../tables/activations.ts";

test("no activation or loss has a NaN gradient at a finite input in its domain", () => {
  const magnitudes = [0, 1e-40, 1e-20, 0.5, 1, 3, 6, 88, 200, 1e10, 1e20, 3e38];
  const wide = tensor(magnitudes.flatMap((m) => [m, -m]));
  const check = (name, f, x) => assertValues(gradient((x) => f(x).sum(), x)[0].isNaN().any(), 0, name);
  for (
    const name of [
      "relu",
      "tanh",
      "sigmoid",
      "softmax",
      "logSoftmax",
      "rrelu",
      "glu",
      ...ACTIVATIONS.map(([name]) => name),
    ]
  ) check(name, (x) => fx[name](x), wide);
  const probabilities = tensor([0, 1e-40, 1e-7, 0.5, 1 - 2 ** -23, 1 - 2 ** -24, 1]);
  for (const target of [0, 1]) {
    for (
      const name of [
        "mae",
        "mse",
        "huberLoss",
        "logitBinaryCrossEntropy",
        "logitCrossEntropy",
        "hingeLoss",
        "squaredHingeLoss",
        "siameseContrastiveLoss",
      ]
    ) {
      check(name, (p) => fx[name](p, fx.fillLike(p, target)), wide);
    }
    for (
      const name of [
        "msle",
        "poissonLoss",
        "crossEntropy",
        "klDivergence",
        "binaryCrossEntropy",
        "diceCoeffLoss",
        "tverskyLoss",
      ]
    ) {
      check(name, (p) => fx[name](p, fx.fillLike(p, target)), probabilities);
    }
    for (const name of ["focalLoss", "binaryFocalLoss"]) {
      for (const gamma of [0, 0.5, 2]) {
        check(name, (p) => fx[name](p, fx.fillLike(p, target), { gamma }), probabilities);
      }
    }
  }
  check("ctcLoss", (p) => fx.ctcLoss(p.reshape([-1, 3]), [0, 0, 1]), wide.clamp(-1e10, 1e10));
});

test("no loss broadcasts its prediction against its target", () => {
  const names = Object.keys(fx).filter((name) =>
    /Loss$|Entropy$|^(mae|mse|msle|klDivergence)$/.test(name) && name !== "ctcLoss"
  );
  assert.equal(names.length, 17);
  for (const name of names) {
    const [prediction, target] = /^(crossEntropy|logitCrossEntropy|klDivergence|focalLoss)$/.test(name)
      ? [[3, 2], [3, 1]]
      : [[3, 1], [3]];
    assert.throws(
      () => fx[name](zeros(prediction), zeros(target)),
      new RegExp(`${name}: .*\\[${prediction.join(", ")}\\].*\\[${target.join(", ")}\\]`),
    );
  }
});

const matrix = fx.ones([2, 3]);

testRefusals("losses", [
  [() => fx.logitCrossEntropy(matrix, [0, 1], { weight: [1, 2] }), /weight must be \[3\]/],
  [() => fx.logitCrossEntropy(matrix, [0, 7], { ignoreIndex: -100 }), /index 7 is out of range/],
  [() => fx.logitCrossEntropy(matrix, matrix, { ignoreIndex: 0 }), /class indices/],
  [() => fx.logitBinaryCrossEntropy(matrix, matrix, { positiveWeight: [1, 2] }), /positiveWeight: cannot broadcast/],
  [() => fx.ctcLoss(zeros([4, 3]), [2]), /index 2 is out of range/],
  [() => fx.labelSmoothing([0, 2, 1], 0.1), /not class indices/],
]);
