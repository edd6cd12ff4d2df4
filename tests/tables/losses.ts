// Every loss, beside its counterpart in PyTorch or its formula written there.
import * as fx from "../../mod.ts";
import { below, row, within } from "../support/inputs.ts";

const unit = (shape) => within(0.05, 0.95, shape);

export const losses = [
  row("mse", fx.mse, "F.mse_loss(a, b)", [[3, 5], [3, 5]]),
  ...["sum", "none"].map((agg) =>
    row(`mse ${agg}`, (p, y) => fx.mse(p, y, { agg }), `F.mse_loss(a, b, reduction="${agg}")`, [[3, 2], [3, 2]])
  ),
  row("mse function", (p, y) => fx.mse(p, y, { agg: (terms) => terms.max() }), "((a - b) ** 2).max()", [[5], [5]]),
  row("mse axis", (p, y) => fx.mse(p, y, { axis: 1 }), "((a - b) ** 2).mean(1)", [[2, 3], [2, 3]]),
  row("mse leading ones", fx.mse, "F.mse_loss(a[0], b)", [[1, 3], [3]]),
  row("mse number", (p) => fx.mse(p, 0.5), "((a - 0.5) ** 2).mean()", [[3]]),
  row("logitCrossEntropy", fx.logitCrossEntropy, "F.cross_entropy(a, b)", [[7, 5], below(5, [7])]),
  row("logitCrossEntropy soft", fx.logitCrossEntropy, "F.cross_entropy(a, b)", [[7, 5], unit([7, 5])]),
  row("logitCrossEntropy one", fx.logitCrossEntropy, "F.cross_entropy(a, b)", [[5], below(5, [])]),
  row("logitCrossEntropy sequence", fx.logitCrossEntropy, "F.cross_entropy(a.transpose(1, 2), b)", [
    [2, 3, 4],
    below(4, [2, 3]),
  ]),
  row(
    "logitCrossEntropy axis",
    (p, y) => fx.logitCrossEntropy(p, y, { axis: 1, agg: "none" }),
    'F.cross_entropy(a, b, reduction="none")',
    [[2, 3, 4], below(3, [2, 4])],
  ),
];
