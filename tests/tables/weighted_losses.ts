// Losses with class weights and ignored labels.
import * as fx from "../../mod.ts";
import { below, exactly, row, within } from "../support/inputs.ts";

const labels = exactly([2, -100, 0, 3, 2, -100], [6], "int32");
export const weightedLosses = [
  ...["mean", "sum", "none"].map((agg) =>
    row(
      `logitCrossEntropy weighted, ignored and smoothed ${agg}`,
      (p, y, weight) => fx.logitCrossEntropy(p, y, { weight: weight.detach(), ignoreIndex: -100, smoothing: 0.1, agg }),
      `F.cross_entropy(a, b, c.double(), label_smoothing=0.1, reduction="${agg}")`,
      [[6, 4], labels, exactly([1, 3, 0, 2], [4], "int32")],
    )
  ),
  row(
    "logitCrossEntropy ignored",
    (p, y) => fx.logitCrossEntropy(p, y, { ignoreIndex: -100 }),
    "F.cross_entropy(a, b)",
    [[6, 4], labels],
  ),
  row(
    "logitCrossEntropy all ignored",
    (p, y) => fx.logitCrossEntropy(p, y, { ignoreIndex: 1, smoothing: 0.2 }),
    "(a * 0).sum()",
    [[2, 4], exactly([1, 1], [2], "int32")],
  ),
  row(
    "logitCrossEntropy weighted on axis 1",
    (p, y) => fx.logitCrossEntropy(p, y, { weight: [1, 0.5, 2], smoothing: 0.3, axis: 1 }),
    "F.cross_entropy(a, b, torch.tensor([1, 0.5, 2]), label_smoothing=0.3)",
    [[2, 3, 4], below(3, [2, 4])],
  ),
  row(
    "logitCrossEntropy weighted probabilities",
    (p, y) => fx.logitCrossEntropy(p, y, { weight: [1, 0.5, 2], smoothing: 0.3 }),
    "F.cross_entropy(a, b, torch.tensor([1, 0.5, 2]), label_smoothing=0.3)",
    [[5, 3], within(0, 1, [5, 3])],
  ),
  row(
    "logitBinaryCrossEntropy weighted",
    (p, y) => fx.logitBinaryCrossEntropy(p, y, { positiveWeight: [3, 0.5] }),
    "F.binary_cross_entropy_with_logits(a, b.double(), pos_weight=torch.tensor([3, 0.5]))",
    [[5, 2], below(2, [5, 2])],
  ),
];
