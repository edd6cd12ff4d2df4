// Every loss, beside its counterpart in PyTorch or its formula written there.
import * as fx from "../../mod.ts";
import { below, exactly, mask, row, within } from "../support/inputs.ts";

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
  ...[2, 3].map((classes) =>
    row("logitCrossEntropy few", fx.logitCrossEntropy, "F.cross_entropy(a, b)", [[9, classes], below(classes, [9])])
  ),
  row(
    "labelSmoothing",
    (p, y) => fx.logitCrossEntropy(p, fx.labelSmoothing(y.cast(p.dtype), 0.2)),
    "F.cross_entropy(a, b.long().argmax(1), label_smoothing=0.2)",
    [[2, 3], exactly([0, 1, 0, 1, 0, 0], [2, 3], "bool")],
  ),
  row("labelSmoothing binary", (y) => fx.labelSmoothing(y, 0.2, { binary: true }), "0.8 * a + 0.1", [unit([5])]),
  row("mae", fx.mae, "F.l1_loss(a, b)", [[3, 5], [3, 5]]),
  row("msle", (p, y) => fx.msle(p, y, { eps: 0.01 }), "((a + 0.01) / (b + 0.01)).log().square().mean()", [
    unit([7]),
    unit([7]),
  ]),
  row("huberLoss", fx.huberLoss, "F.huber_loss(a, b)", [[3, 5], [3, 5]]),
  row("huberLoss delta", (p, y) => fx.huberLoss(p, y, { delta: 0.3 }), "F.huber_loss(a, b, delta=0.3)", [[9], [9]]),
  row("poissonLoss", fx.poissonLoss, "F.poisson_nll_loss(a, b, log_input=False, eps=0)", [unit([7]), below(4, [7])]),
  row("crossEntropy", (p, y) => fx.crossEntropy(fx.softmax(p), y, { eps: 0 }), "F.cross_entropy(a, b)", [
    [7, 5],
    below(5, [7]),
  ]),
  row(
    "crossEntropy soft",
    (p, y) => fx.crossEntropy(p, y, { eps: 0.01, axis: 0 }),
    "-(b * (a + 0.01).log()).sum(0).mean()",
    [unit([3, 5]), unit([3, 5])],
  ),
  row("klDivergence", (p, y) => fx.klDivergence(p, y, { eps: 0 }), 'F.kl_div(a.log(), b, reduction="batchmean")', [
    unit([3, 5]),
    unit([3, 5]),
  ]),
  row("focalLoss", (p, y) => fx.focalLoss(p, y, { eps: 0 }), "-(b * (1 - a) ** 2 * a.log()).sum(1).mean()", [
    unit([3, 5]),
    unit([3, 5]),
  ]),
  row(
    "focalLoss indices",
    (p, y) => fx.focalLoss(p, y, { eps: 0.01, gamma: 1.5 }),
    "F.nll_loss((0.99 - a) ** 1.5 * (a + 0.01).log(), b)",
    [unit([3, 5]), below(5, [3])],
  ),
  row("binaryCrossEntropy", (p, y) => fx.binaryCrossEntropy(p, y, { eps: 0 }), "F.binary_cross_entropy(a, b)", [
    unit([7]),
    unit([7]),
  ]),
  row("logitBinaryCrossEntropy", fx.logitBinaryCrossEntropy, "F.binary_cross_entropy_with_logits(a, b)", [
    [7],
    unit([7]),
  ]),
  row("logitBinaryCrossEntropy mask", fx.logitBinaryCrossEntropy, "F.binary_cross_entropy_with_logits(a, b.double())", [
    [7],
    mask([7]),
  ]),
  row(
    "binaryFocalLoss",
    (p, y) => fx.binaryFocalLoss(p, y, { eps: 0 }),
    "(lambda r: -((1 - r) ** 2 * r.log()).mean())(b * a + (1 - b) * (1 - a))",
    [unit([7]), unit([7])],
  ),
  row("hingeLoss", fx.hingeLoss, "(1 - a * b).relu().mean()", [[9], [9]]),
  row("squaredHingeLoss", fx.squaredHingeLoss, "(1 - a * b).relu().square().mean()", [[9], [9]]),
  row(
    "siameseContrastiveLoss",
    (p, y) => fx.siameseContrastiveLoss(p, y, { margin: 0.6 }),
    "((1 - b) * a ** 2 + b * (0.6 - a).relu() ** 2).mean()",
    [unit([9]), below(2, [9])],
  ),
  row("diceCoeffLoss", fx.diceCoeffLoss, "1 - (2 * (a * b).sum() + 1) / ((a * a).sum() + (b * b).sum() + 1)", [
    unit([3, 3]),
    unit([3, 3]),
  ]),
  row(
    "tverskyLoss",
    fx.tverskyLoss,
    "1 - ((a * b).sum() + 1) / ((a * b + 0.7 * (1 - b) * a + 0.3 * b * (1 - a)).sum() + 1)",
    [unit([3, 3]), unit([3, 3])],
  ),
  ...[[0, 2, 1], [1, 1, 0, 0], [2], []].map((labels) =>
    row(
      `ctcLoss ${labels}`,
      (p) => fx.ctcLoss(p, labels),
      `F.ctc_loss(a.log_softmax(1), torch.tensor([${labels}]).long(), torch.tensor(7), torch.tensor(${labels.length}), blank=3, reduction="sum")`,
      [[7, 4]],
    )
  ),
];
