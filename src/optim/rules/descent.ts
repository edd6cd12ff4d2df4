// Gradient descent, plain and with momentum.
import type { Expr } from "../../tensor/expression.ts";
import { FormulaRule, type Symbolic } from "../rule.ts";
import { configureRule, type SettingArguments } from "../settings.ts";

/** Plain gradient descent: Δ = η·g. */
export class Descent extends FormulaRule {
  /** The learning rate η. Default 0.1. */
  readonly eta: number = 0.1;

  /** Takes `eta`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number], Pick<Descent, "eta">>) {
    super();
    configureRule(this, settings);
  }

  /** It has no state. */
  init(): null {
    return null;
  }

  /** @internal */
  formula(_: null, _x: Expr, g: Expr, { eta }: Symbolic<Descent>): [null, Expr] {
    return [null, eta.mul(g)];
  }
}
