// Operators that work an element at a time. They are formulas, so a run of them becomes one kernel.

import { isFloat } from "../../backend/dtype.ts";
import {
  celu,
  elu,
  gelu,
  geluErf,
  hardSwish,
  leakyRelu,
  mish,
  relu,
  sigmoid,
  softplus,
  softsign,
  trelu,
} from "../../nn/activations.ts";
import { choose, type Expr, reciprocal } from "../../tensor/elementwise/expression.ts";
import { fuseAs, type Fused } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, NO_NUMBER, type Operators } from "../call.ts";
import type { Node } from "../graph.ts";

/** From a node, its formula. An input that is left out is undefined. */
type Formulas = Record<string, (node: Call) => (...inputs: Expr[]) => Expr>;

/** Operators that are the tensor method of the same name, in lower case. */
const namesakes = (names: string) => Object.fromEntries(names.split(" ").map((name) => [name, name.toLowerCase()]));

const METHODS = {
  ...namesakes("Abs Neg Sign Floor Ceil Round Sqrt Exp Log Erf Not"),
  ...namesakes("Sin Cos Tan Asin Acos Atan Sinh Cosh Tanh Asinh Acosh Atanh"),
  IsNaN: "isNaN",
};
const PAIRWISE = {
  ...namesakes("Add Sub Mul Div Pow And Or"),
  Xor: "ne",
  Equal: "eq",
  Less: "lt",
  LessOrEqual: "le",
  Greater: "gt",
  GreaterOrEqual: "ge",
};
const FOLDS = { Sum: "add", Max: "maximum", Min: "minimum" };

const plain = (formula: (...inputs: Expr[]) => Expr) => () => formula;

function each(table: Record<string, string>, formulaFor: (method: "add") => (...inputs: Expr[]) => Expr): Formulas {
  return Object.fromEntries(
    Object.entries(table).map(([operator, method]) => [operator, plain(formulaFor(method as "add"))]),
  );
}

function withAlpha(alpha: number, formula: (x: Expr, alpha: number) => Expr): Formulas[string] {
  return (node) => {
    const settings = node.attributes({ alpha });
    return (x) => formula(x, settings.alpha);
  };
}

/** The remainder with the sign of x. */
const truncatedRest = (x: Expr, y: Expr) => x.abs().mod(y.abs()).mul(x.sign());
const biased = (x: Expr, bias?: Expr) => bias ? x.add(bias) : x;

export const FORMULAS: Formulas = {
  ...each(METHODS, (method) => (x) => x[method as "abs"]()),
  ...each(PAIRWISE, (method) => (x, y) => x[method](y)),
  ...each(FOLDS, (method) => (...xs) => xs.reduce((x, y) => x[method](y))),
  Mean: plain((...xs) => xs.reduce((x, y) => x.add(y)).div(xs.length)),
  Reciprocal: plain(reciprocal),
  Where: plain((condition, x, y) => choose(condition, x, y)),
  Relu: plain((x) => relu(x)),
  Sigmoid: plain((x) => sigmoid(x)),
  Softplus: plain((x) => softplus(x)),
  Softsign: plain((x) => softsign(x)),
  HardSwish: plain((x) => hardSwish(x)),
  Mish: plain((x) => mish(x)),
  PRelu: plain((x, slope) => leakyRelu(x, slope)),
  LeakyRelu: withAlpha(0.01, leakyRelu),
  Elu: withAlpha(1, elu),
  Celu: withAlpha(1, celu),
  ThresholdedRelu: withAlpha(1, trelu),
  Swish: withAlpha(1, (x, alpha) => x.mul(sigmoid(x.mul(alpha)))),
  Gelu: (node) => node.attributes({ approximate: "none" }).approximate === "tanh" ? gelu : geluErf,
  Mod: (node) => node.attributes({ fmod: 0 }).fmod ? truncatedRest : (x, y) => x.mod(y),

  Selu(node) {
    const { alpha, gamma } = node.attributes({ alpha: 1.67326319217681884765625, gamma: 1.05070102214813232421875 });
    return (x) => elu(x, alpha).mul(gamma);
  },
  HardSigmoid(node) {
    const { alpha, beta } = node.attributes({ alpha: 0.2, beta: 0.5 });
    return (x) => x.mul(alpha).add(beta).clamp(0, 1);
  },
  Shrink(node) {
    const { bias, lambd } = node.attributes({ bias: 0, lambd: 0.5 });
    return (x) => choose(x.abs().gt(lambd), x.sub(x.sign().mul(bias)), 0);
  },
  IsInf(node) {
    const { detect_negative, detect_positive } = node.attributes({ detect_negative: 1, detect_positive: 1 });
    return (x) => x.eq(detect_negative ? -Infinity : NaN).or(x.eq(detect_positive ? Infinity : NaN));
  },
  Clip(node) {
    const { min, max } = node.attributes({ min: NO_NUMBER, max: NO_NUMBER });
    return (x, ...bounds) => x.clamp(bounds[0] ?? min, bounds[1] ?? max);
  },

  "com.microsoft.Gelu": plain((x) => geluErf(x)),
  "com.microsoft.BiasGelu": plain((x, bias) => geluErf(x.add(bias))),
  "com.microsoft.FastGelu": plain((x, ...[bias]) => gelu(biased(x, bias))),
  "com.microsoft.QuickGelu": withAlpha(1.702, (x, alpha) => x.mul(sigmoid(x.mul(alpha)))),
};

export function formulaOfNode(node: Call): (...inputs: Expr[]) => Expr {
  const formula = FORMULAS[node.node.operator](node);
  if (!node.hasReadAttributes) node.attributes({});
  return formula;
}

const fused = new WeakMap<Node, Fused>();

function runAlone(node: Call, ...inputs: (Tensor | undefined)[]): Tensor {
  if (!fused.has(node.node)) {
    const formula = formulaOfNode(node);
    const spaced = (given: Expr[]) => node.node.inputs.map((input) => input && given.shift()) as Expr[];
    fused.set(node.node, fuseAs(node.node.operator, (...given) => formula(...spaced(given))));
  }
  node.hasReadAttributes = true;
  return fused.get(node.node)!(...inputs.filter((x) => x !== undefined));
}

/** A GPU has no type that holds every int32, but a quotient with no remainder is near enough to be corrected once. */
function divideIntegers(x: Tensor, y: Tensor): Tensor {
  const multiple = x.sub(x.abs().mod(y.abs()).mul(x.sign()));
  const estimate = multiple.div(y).round().cast("int32");
  return estimate.add(multiple.sub(estimate.mul(y)).div(y).round().cast("int32")).cast(x.dtype);
}

export const elementwiseOperators: Operators = {
  ...Object.fromEntries(Object.keys(FORMULAS).map((operator) => [operator, runAlone])),
  Div: (node, x, y) => isFloat(x.dtype) ? runAlone(node, x, y) : divideIntegers(x, y),
  Pow: (node, x, y) => runAlone(node, isFloat(x.dtype) || x.backend.deferral ? x : x.cast("float64"), y).cast(x.dtype),
};
