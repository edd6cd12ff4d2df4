// Each elementwise operation, with its result type, its value and its derivative.
import type { Op } from "../../backend/program.ts";
import type { Composite } from "./composites.ts";
import { build, choose, complement, dependencies, type Expr, oneMinusSquare, reciprocal } from "./expression.ts";
import { trigamma } from "./gamma.ts";

interface Definition {
  /** The operands' promoted type, that made a float, or bool. */
  readonly result: "same" | "float" | "bool";
  /** For the parts of a formula that depend on plain numbers alone. */
  readonly evaluate?: (a: number, b: number, c: number) => number;
  /** The gradient of each operand, from the gradient `g` of the result `y`. Absent if it is zero. */
  readonly gradient?: (g: Expr, y: Expr, a: Expr, b: Expr, c: Expr) => (Expr | null)[];
}

/** The chain rule. A zero gradient stays zero, so an infinite slope in an unselected branch does no harm. */
const chain = (g: Expr, slope: Expr) => build("mulNonZero", g, slope);
/** `x` in the type that it takes beside `g`, so that a slope is as precise as the gradient that it multiplies. */
const widened = (x: Expr, g: Expr) => build("widen", x, g);
const shareIfTied = (g: Expr, a: Expr, b: Expr, loses: Expr) => choose(loses, 0, choose(a.eq(b), g.mul(0.5), g));
export const roundToEven = (x: number): number => Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x);

function powerGradient(g: Expr, y: Expr, base: Expr, exponent: Expr): Expr[] {
  const lowered = exponent.op === "constant" ? exponent.value - 1 : widened(exponent, g).sub(1);
  const growth = choose(base.eq(0).and(exponent.ge(0)), 0, y.mul(widened(base, g).log()));
  return [chain(g, chain(exponent, base.pow(lowered))), chain(g, growth)];
}

function angleGradient(g: Expr, _: Expr, y: Expr, x: Expr): Expr[] {
  const squares = widened(x, g).square().add(widened(y, g).square());
  return [x, y.neg()].map((side) => chain(g, choose(squares.eq(0), 0, side.div(squares))));
}

function modulo(a: number, b: number): number {
  const rest = a % b;
  return rest !== 0 && rest < 0 !== b < 0 ? rest + b : rest;
}

// deno-fmt-ignore
export const DEFINITIONS: Record<Op | Composite | "widen", Definition> = {
  widen: { result: "same", gradient: (g) => [g, null] },
  lowByte: { result: "same" },
  copy: { result: "same", evaluate: (x) => x, gradient: (g) => [g] },
  neg: { result: "same", evaluate: (x) => -x, gradient: (g) => [g.neg()] },
  abs: { result: "same", evaluate: Math.abs, gradient: (g, _, x) => [chain(g, x.sign())] },
  sign: { result: "same", evaluate: Math.sign },
  floor: { result: "same", evaluate: Math.floor },
  ceil: { result: "same", evaluate: Math.ceil },
  round: { result: "same", evaluate: roundToEven },
  sqrt: { result: "float", evaluate: Math.sqrt, gradient: (g, y) => [chain(g, build("div", 0.5, y))] },
  exp: { result: "float", evaluate: Math.exp, gradient: (g, y) => [chain(g, y)] },
  expm1: { result: "float", evaluate: Math.expm1, gradient: (g, _, x) => [chain(g, x.exp())] },
  log: { result: "float", evaluate: Math.log, gradient: (g, _, x) => [chain(g, reciprocal(x))] },
  log1p: { result: "float", evaluate: Math.log1p, gradient: (g, _, x) => [chain(g, reciprocal(x.add(1)))] },
  sin: { result: "float", evaluate: Math.sin, gradient: (g, _, x) => [chain(g, x.cos())] },
  cos: { result: "float", evaluate: Math.cos, gradient: (g, _, x) => [chain(g, x.sin().neg())] },
  tanh: { result: "float", evaluate: Math.tanh, gradient: (g, y) => [chain(g, complement(y.square()))] },
  sigmoid: { result: "float", evaluate: (x) => 1 / (1 + Math.exp(-x)), gradient: (g, y) => [chain(g, y.mul(complement(y)))] },
  erf: { result: "float", gradient: (g, _, x) => [chain(g, x.square().neg().exp().mul(2 / Math.sqrt(Math.PI)))] },
  tan: { result: "float", evaluate: Math.tan, gradient: (g, y) => [chain(g, y.square().add(1))] },
  asin: { result: "float", evaluate: Math.asin, gradient: (g, _, x) => [chain(g, reciprocal(oneMinusSquare(x).sqrt()))] },
  acos: { result: "float", evaluate: Math.acos, gradient: (g, _, x) => [chain(g, reciprocal(oneMinusSquare(x).sqrt()).neg())] },
  atan: { result: "float", evaluate: Math.atan, gradient: (g, _, x) => [chain(g, reciprocal(x.square().add(1)))] },
  atan2: { result: "float", evaluate: Math.atan2, gradient: angleGradient },
  sinh: { result: "float", evaluate: Math.sinh, gradient: (g, _, x) => [chain(g, x.cosh())] },
  cosh: { result: "float", evaluate: Math.cosh, gradient: (g, _, x) => [chain(g, x.sinh())] },
  asinh: { result: "float", evaluate: Math.asinh, gradient: (g, y) => [chain(g, reciprocal(y.cosh()))] },
  acosh: { result: "float", evaluate: Math.acosh, gradient: (g, y) => [chain(g, reciprocal(y.sinh()))] },
  atanh: { result: "float", evaluate: Math.atanh, gradient: (g, _, x) => [chain(g, reciprocal(oneMinusSquare(x)))] },
  lgamma: { result: "float", gradient: (g, _, x) => [chain(g, x.digamma())] },
  digamma: { result: "float", gradient: (g, _, x) => [chain(g, trigamma(x))] },
  relu: { result: "same", evaluate: (x) => x < 0 ? 0 : x, gradient: (g, y) => [choose(y.le(0), 0, g)] },
  add: { result: "same", evaluate: (a, b) => a + b, gradient: (g) => [g, g] },
  sub: { result: "same", evaluate: (a, b) => a - b, gradient: (g) => [g, g.neg()] },
  mul: { result: "same", evaluate: (a, b) => a * b, gradient: (g, _, a, b) => [chain(g, b), chain(g, a)] },
  mulNonZero: { result: "same", evaluate: (a, b) => a && a * b, gradient: (g, _, a, b) => [chain(g, b), chain(g, a)] },
  div: {
    result: "float",
    evaluate: (a, b) => a / b,
    gradient: (g, y, _, b) => [chain(g, reciprocal(widened(b, g))), chain(g, y.div(b).neg())],
  },
  mod: { result: "same", evaluate: modulo, gradient: (g, y, a, b) => [g, chain(g, y.sub(a).div(b).round())] },
  pow: { result: "float", evaluate: Math.pow, gradient: powerGradient },
  maximum: { result: "same", evaluate: (a, b) => Math.max(a, b), gradient: (g, _, a, b) => [shareIfTied(g, a, b, a.lt(b)), shareIfTied(g, a, b, b.lt(a))] },
  minimum: { result: "same", evaluate: (a, b) => Math.min(a, b), gradient: (g, _, a, b) => [shareIfTied(g, a, b, a.gt(b)), shareIfTied(g, a, b, b.gt(a))] },
  eq: { result: "bool", evaluate: (a, b) => Number(a === b) },
  ne: { result: "bool", evaluate: (a, b) => Number(a !== b) },
  lt: { result: "bool", evaluate: (a, b) => Number(a < b) },
  le: { result: "bool", evaluate: (a, b) => Number(a <= b) },
  and: { result: "bool", evaluate: (a, b) => Number(a !== 0 && b !== 0) },
  or: { result: "bool", evaluate: (a, b) => Number(a !== 0 || b !== 0) },
  where: { result: "same", evaluate: (c, a, b) => c !== 0 ? a : b, gradient: (g, _, c) => [null, choose(c, g, 0), choose(c, 0, g)] },
};

/** Reverse-mode differentiation: the gradient of every node that the given ones reach. */
export function differentiate(outputs: readonly Expr[], gradients: readonly (Expr | null)[]): Map<Expr, Expr> {
  const totals = new Map<Expr, Expr>();
  const accumulate = (node: Expr, g: Expr | null) => g && totals.set(node, totals.get(node)?.add(g) ?? g);
  outputs.forEach((output, i) => accumulate(output, gradients[i]));
  for (const node of dependencies(outputs).reverse()) {
    const g = totals.get(node);
    const [a, b, c] = node.operands;
    if (!g || node.op === "input" || node.op === "constant") continue;
    DEFINITIONS[node.op].gradient?.(g, node, a, b, c).forEach((part, i) => accumulate(node.operands[i], part));
  }
  return totals;
}
