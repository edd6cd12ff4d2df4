// Elementwise formulas as functions.
import { context, enter } from "../../context.ts";
import { checkFunction, fail } from "../../errors.ts";
import { selfContained } from "../../tree/closures.ts";
import { tensor } from "../create.ts";
import { scope } from "../handle.ts";
import type { Tensor } from "../tensor.ts";
import { build, Expr, substitute, toExpr } from "./expression.ts";
import { Formula, type Operand } from "./formula.ts";

/**
 * What a formula returns: one expression or several.
 * @internal
 */
export type FormulaResult = Expr | number | readonly (Expr | number)[];

/**
 * A formula's result with a `T` in place of each expression.
 * @internal
 */
export type ResultOf<Result, T> = Result extends readonly unknown[] ? { -readonly [K in keyof Result]: T } : T;

/** A fused formula. It takes tensors and numbers, or inside another formula, expressions. */
export interface Fused<Result extends FormulaResult = Expr> {
  /** Runs the formula as one kernel. */
  (...args: (Tensor | number)[]): ResultOf<Result, Tensor>;
  /** Makes the formula part of another. */
  (...args: (Expr | number)[]): ResultOf<Result, Expr>;
}

export function fuseAs<const Result extends FormulaResult>(
  name: string,
  body: (...args: Expr[]) => Result,
): Fused<Result> {
  const traces: { formula: Formula; several: boolean }[] = [];
  const trace = (arity: number) => {
    if (arity < Math.max(1, body.length)) fail(name, `expected ${Math.max(1, body.length)} arguments, got ${arity}`);
    let several = false;
    const formula = Formula.trace(name, arity, (...inputs) => {
      const result = enter({ ...context, inFormula: true }, () => body(...inputs));
      several = Array.isArray(result);
      return result;
    });
    return traces[arity] = { formula, several };
  };
  const run = (formula: Formula, args: (Operand | Expr)[]): (Tensor | Expr)[] => {
    const plain = args.every((arg) => typeof arg === "number");
    if (args.some((arg) => arg instanceof Expr) || (plain && context.inFormula)) {
      return substitute(formula.outputs, new Map(formula.inputs.map((x, i) => [x, toExpr(args[i])])));
    }
    return plain
      ? scope(() => formula.run([tensor(args[0] as number), ...args.slice(1) as number[]]))
      : formula.run(args as Operand[]);
  };
  const fused = (...args: (Operand | Expr)[]) => {
    const { formula, several } = traces[args.length] ?? trace(args.length);
    const results = run(formula, args);
    return several ? results : results[0];
  };
  return selfContained(Object.defineProperty(fused, "name", { value: name })) as Fused<Result>;
}

/**
 * Turns an elementwise formula into one differentiable kernel, on any device, that makes one pass over memory.
 * Arguments broadcast. Numbers are arguments like any other, so changing one compiles nothing. The formula is
 * called once, on symbols for its arguments, and may return an array for several results.
 *
 * ```ts
 * const gate = fuse((x, y, scale) => x.mul(y.tanh()).mul(scale));
 * gate(randn([4, 3]), randn([3]), 0.5);
 * ```
 */
export function fuse<const Result extends FormulaResult>(formula: (...args: Expr[]) => Result): Fused<Result> {
  checkFunction("fuse", "the formula", formula);
  return fuseAs(formula.name || "fuse", formula);
}

/**
 * `where(condition, a, b)` is `a` where `condition` is not 0, and `b` elsewhere. The three broadcast. The branch
 * that is not selected gets no gradient, even where its slope is infinite.
 */
export const where: Fused = fuseAs("where", (condition, a, b) => build("where", condition, a, b));
