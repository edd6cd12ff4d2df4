// Symbolic elementwise expressions.
import type { Op } from "../../backend/program.ts";
import { describe, fail } from "../../errors.ts";
import { Arithmetic, type Derived } from "./arithmetic.ts";
import type { Composite } from "./composites.ts";

let created = 0;

/**
 * What a `fuse` formula receives in place of each argument: one element of it. It has the elementwise methods
 * of a tensor, and `where`, the activations and other fused functions accept it.
 */
export class Expr extends Arithmetic<Expr> {
  /** Operands are made first, so sorting by this orders a computation. @internal */
  readonly id: number = created++;

  /** Made by `fuse` only. @internal */
  constructor(
    /** @internal */ readonly op: Op | Composite | "widen" | "input" | "constant",
    /** @internal */ readonly operands: readonly Expr[],
    /** An input's position or a constant's value. @internal */ readonly value: number = 0,
  ) {
    super();
  }

  /** @internal */
  protected apply(op: Op | Composite | Derived, ...others: (Expr | number | undefined)[]): Expr {
    return build(op, this, ...others);
  }
}

export function input(position: number): Expr {
  return new Expr("input", [], position);
}

export function toExpr(operand: unknown): Expr {
  if (operand instanceof Expr) return operand;
  if (typeof operand === "number") return new Expr("constant", [], operand);
  const advice = operand instanceof Arithmetic ? "; pass that tensor to the fused function as an argument" : "";
  return fail("fuse", `a formula works on its arguments and on numbers, got ${describe(operand)}${advice}`);
}

export function build(op: Op | Composite | "widen" | Derived, ...operands: unknown[]): Expr {
  const [a, b, c] = operands.map(toExpr);
  if (op in DERIVED) return DERIVED[op as Derived](a, b, c);
  return new Expr(op as Op, [a, b, c].slice(0, operands.length));
}

export const choose = (condition: Expr, yes: Expr | number, no: Expr | number): Expr =>
  build("where", condition, yes, no);

const DERIVED: Record<Derived, (a: Expr, b: Expr, c: Expr) => Expr> = {
  square: (x) => x.mul(x),
  gt: (a, b) => b.lt(a),
  ge: (a, b) => b.le(a),
  not: (x) => x.eq(0),
  isNaN: (x) => x.ne(x),
  isFinite: (x) => x.abs().lt(Infinity),
  atLeast: (x, low) => choose(x.lt(low), low, x),
  atMost: (x, high) => choose(x.gt(high), high, x),
  clamp: (x, low, high) => x.clamp(low).clamp(null, high),
};

export const reciprocal = (x: Expr): Expr => build("div", 1, x);
/** 1 − x */
export const complement = (x: Expr): Expr => build("sub", 1, x);
/** 1 − x², without cancellation. */
export const oneMinusSquare = (x: Expr): Expr => complement(x).mul(x.add(1));

/** Everything that `outputs` depend on, operands first. The search does not go past the keys of `stops`. */
export function dependencies(outputs: readonly Expr[], stops?: ReadonlyMap<Expr, unknown>): Expr[] {
  const found = new Set(outputs);
  for (const node of found) if (!stops?.has(node)) node.operands.forEach((operand) => found.add(operand));
  return [...found].sort((a, b) => a.id - b.id);
}

/** `outputs` with each key of `replacements` swapped for its value. */
export function substitute(outputs: readonly Expr[], replacements: ReadonlyMap<Expr, Expr>): Expr[] {
  const copies = new Map(replacements);
  for (const node of dependencies(outputs, replacements)) {
    if (copies.has(node)) continue;
    copies.set(node, node.operands.length === 0 ? node : new Expr(node.op, node.operands.map((x) => copies.get(x)!)));
  }
  return outputs.map((output) => copies.get(output)!);
}
