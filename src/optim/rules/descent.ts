// Gradient descent, plain and with momentum.
import type { Expr } from "../../tensor/elementwise/expression.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { FormulaRule, type RuleResult, type Symbolic, type Tensors } from "../rule.ts";
import { configureRule, type SettingArguments } from "../settings.ts";
import { uniformLike } from "../uniform.ts";

/** Plain gradient descent: Δ = η·g. */
export class Descent extends FormulaRule {
  /** The learning rate η. Default 0.1. */
  readonly eta: number = 0.1;

  /** Takes `eta`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number], Pick<Descent, "eta">>) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(_: null, _x: Expr, g: Expr, { eta }: Symbolic<Descent>): RuleResult<null> {
    return [null, eta.mul(g)];
  }
}

/** Descent with momentum: v ← ρ·v + η·g, and Δ = v. */
export class Momentum extends FormulaRule<Tensors<"v">> {
  /** The learning rate η. Default 0.01. */
  readonly eta: number = 0.01;
  /** The decay rate ρ. Default 0.9. */
  readonly rho: number = 0.9;

  /** Takes `eta` and `rho`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number, rho: number], Pick<Momentum, "eta" | "rho">>) {
    super();
    configureRule(this, settings);
  }

  /** The state starts at zero. */
  override init(x: Tensor): Tensors<"v"> {
    return { v: uniformLike(x, 0) };
  }

  /** @internal */
  formula(
    { v }: Symbolic<Tensors<"v">>,
    _x: Expr,
    g: Expr,
    { eta, rho }: Symbolic<Momentum>,
  ): RuleResult<Tensors<"v">> {
    v = rho.mul(v).add(eta.mul(g));
    return [{ v }, v];
  }
}

/** Descent with Nesterov's momentum: Δ = (1 + ρ)·η·g − ρ²·v, then v ← ρ·v − η·g. */
export class Nesterov extends FormulaRule<Tensors<"v">> {
  /** The learning rate η. Default 0.001. */
  readonly eta: number = 0.001;
  /** The decay rate ρ. Default 0.9. */
  readonly rho: number = 0.9;

  /** Takes `eta` and `rho`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number, rho: number], Pick<Nesterov, "eta" | "rho">>) {
    super();
    configureRule(this, settings);
  }

  /** The state starts at zero. */
  override init(x: Tensor): Tensors<"v"> {
    return { v: uniformLike(x, 0) };
  }

  /** @internal */
  formula(
    { v }: Symbolic<Tensors<"v">>,
    _x: Expr,
    g: Expr,
    { eta, rho }: Symbolic<Nesterov>,
  ): RuleResult<Tensors<"v">> {
    const change = rho.add(1).mul(eta).mul(g).sub(rho.square().mul(v));
    return [{ v: rho.mul(v).add(eta.neg().mul(g)) }, change];
  }
}
