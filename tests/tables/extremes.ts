// Inputs at which other libraries overflow or give NaN, with the right answers worked out by hand.
import * as fx from "../../mod.ts";

const slopes = (f) => (x, ...rest) => fx.gradient((x) => f(x, ...rest).sum(), x)[0];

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
];
