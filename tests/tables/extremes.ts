// Inputs at which other libraries overflow or give NaN, with the right answers worked out by hand.
import * as fx from "../../mod.ts";

const slopes = (f) => (x, ...rest) => fx.gradient((x) => f(x, ...rest).sum(), x)[0];

const dilated = (x, w) => new fx.CrossCor(w, false, { dilation: 2 })(x);
const masked = (x, mask) => fx.dotProductAttention(x, x, x, { mask })[0];

/** `[name, function, inputs, expected]` */
export const extremes = [
  ["tanh saturates", fx.tanh, [[-1000, -50, 50, 1000]], [-1, -1, 1, 1]],
  ["sigmoid saturates", fx.sigmoid, [[-1000, 1000]], [0, 1]],
  ["relu keeps NaN", fx.relu, [[NaN, -1, 2]], [NaN, 0, 2]],
  ...[1, 9].map((n) => [
    `relu keeps NaN inside a product of ${n} columns`,
    (x, w) => fx.linear(x, w, null, fx.relu).slice(null, 0),
    [[[NaN], [-1], [2], [0], [3], [-3]], Array(n).fill([1])],
    [NaN, 0, 2, 0, 3, 0],
  ]),
  ["the norm has slope 0 at 0", slopes((x) => x.norm()), [[0, 0]], [0, 0]],
  ["the deviation of equal values has slope 0", slopes((x) => x.std()), [[2, 2]], [0, 0]],
  ["an unselected branch has slope 0", slopes((x) => fx.where(x.gt(0), x.sqrt().mul(x.log()), 0)), [[0, -1, 1]], [
    0,
    0,
    1,
  ]],
  ["cross-entropy of large logits", fx.logitCrossEntropy, [[-500, 0, 500], 0], 1000],
  ["its gradient", slopes(fx.logitCrossEntropy), [[-500, 0, 500], 0], [-1, 0, 1]],
  ["logSumExp of large values", (x) => x.logSumExp(), [[1000, 1000]], 1000 + Math.LN2],
  ["gelu saturates", fx.gelu, [[-30, 30]], [0, 30]],
  ["its gradient", slopes(fx.gelu), [[-30, 30]], [0, 1]],
  ["elu's gradient far up", slopes(fx.elu), [[200]], [1]],
  ["softplus's gradient far out and at 0", slopes(fx.softplus), [[200, -200, 0]], [1, 0, 0.5]],
  ["logCosh far out", fx.logCosh, [[-200, 200]], [200 - Math.LN2, 200 - Math.LN2]],
  ...[["relu6", [0, 6]], ["hardTanh", [-1, 1]], ["hardSigmoid", [-3, 3]], ["trelu", [1, 1]], ["softShrink", [
    -0.5,
    0.5,
  ]]].map((
    [name, kinks],
  ) => [`${name} has slope 0 at its kinks`, slopes(fx[name]), [kinks], [0, 0]]),
  ["leakyRelu has its lesser slope at 0", slopes(fx.leakyRelu), [[0]], [0.01]],
  ["a saturated binary logit", fx.logitBinaryCrossEntropy, [[60], [0]], 60],
  ["its gradient", slopes(fx.logitBinaryCrossEntropy), [[60], [0]], [1]],
  ["cross-entropy at probability 0", fx.crossEntropy, [[0.5, 0, 0.5], [0.5, 0, 0.5]], Math.LN2],
  ["divergence at probability 0", fx.klDivergence, [[0.5, 0, 0.5], [0.5, 0, 0.5]], 0],
  [
    "the binary focal loss of a certain mistake",
    (p, y) => fx.binaryFocalLoss(p, y, { eps: 1e-7 }),
    [[1], [0]],
    -Math.log(1e-7),
  ],
  ["labels that cannot fit", (p) => fx.ctcLoss(p, [0, 0]), [[[0, 0], [0, 0]]], Infinity],
  ["a maximum pool keeps NaN, and its padding never wins", new fx.MaxPool([2], { pad: 1 }), [[[[
    -5,
    NaN,
    1,
    -Infinity,
  ]]]], [-5, NaN, -Infinity]],
  ["the first maximum takes the gradient", slopes(new fx.MaxPool([3])), [[[[1, 2, 2]]]], [0, 1, 0]],
  ["Conv flips its kernel", (x, w) => new fx.Conv(w, false)(x), [[[[1, 2, 3, 4]]], [[[1, 10]]]], [12, 23, 34]],
  ["CrossCor does not", (x, w) => new fx.CrossCor(w, false)(x), [[[[1, 2, 3, 4]]], [[[1, 10]]]], [21, 32, 43]],
  ["a dilated convolution", dilated, [[[[1, 2, 3, 4, 5]]], [[[1, 1]]]], [4, 6, 8]],
  ["its input's gradient", slopes(dilated), [[[[1, 2, 3, 4, 5]]], [[[1, 1]]]], [1, 1, 2, 1, 1]],
  ["its weight's gradient", slopes((w, x) => dilated(x, w)), [[[[1, 1]]], [[[1, 2, 3, 4, 5]]]], [6, 12]],
  ["a wholly masked item attends to nothing", masked, [[[[1], [2]], [[3], [4]]], [[[[1, 0]]], [[[0, 0]]]]], [
    1,
    1,
    0,
    0,
  ]],
  ["and has finite gradients", slopes(masked), [[[[1], [2]], [[3], [4]]], [[[[1, 0]]], [[[0, 0]]]]], [2, 0, 0, 0]],
];
