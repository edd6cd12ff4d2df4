// Rules that scale each step by the size of past gradients.
import { fail } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import type { Expr } from "../../tensor/elementwise/expression.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { FormulaRule, type RuleResult, type Symbolic, type Tensors } from "../rule.ts";
import { configureRule, type SettingArguments } from "../settings.ts";
import { uniformLike } from "../uniform.ts";
import { average } from "./averages.ts";

/** The running means of g² and, if centred, of g. */
export type RMSPropState = Tensors<"square"> & Partial<Tensors<"mean">>;

function withBritishSpelling(setting: unknown): unknown {
  if (!isPlainObject(setting) || setting.centered === undefined) return setting;
  const { centered, ...others } = setting;
  if (others.centred !== undefined) fail("RMSProp", "centred and centered are one setting, so give only one");
  return { ...others, centred: centered };
}

/** RMSProp: Δ = η·g / (√q + ε), where q is a running mean of g², or if `centred`, a running variance. */
export class RMSProp extends FormulaRule<RMSPropState> {
  /** The learning rate η. Default 0.001. */
  readonly eta: number = 0.001;
  /** The decay rate ρ. Default 0.9. */
  readonly rho: number = 0.9;
  /** ε, which keeps the division finite. Default 1e-8. */
  readonly epsilon: number = 1e-8;
  /** Whether to subtract the squared mean. It is fixed by `setup`. Default false. */
  readonly centred: boolean = false;

  /** Takes `eta`, `rho`, `epsilon` and `centred`, by position or by name. `centered` is another name for the last. */
  constructor(
    ...settings: SettingArguments<
      [eta: number, rho: number, epsilon: number],
      Pick<RMSProp, "eta" | "rho" | "epsilon" | "centred"> & { readonly centered: boolean }
    >
  ) {
    super();
    configureRule(this, settings.map(withBritishSpelling));
  }

  /** The state starts at zero. */
  override init(x: Tensor): RMSPropState {
    return { square: uniformLike(x, 0), ...this.centred && { mean: uniformLike(x, 0) } };
  }

  /** @internal */
  formula(
    { square, mean }: Symbolic<RMSPropState>,
    _x: Expr,
    g: Expr,
    { eta, rho, epsilon }: Symbolic<RMSProp>,
  ): RuleResult<RMSPropState> {
    square = average(square, g.square(), rho);
    mean &&= average(mean, g, rho);
    // Rounding can take the variance of a steady gradient below zero.
    const spread = mean ? square.sub(mean.square()).clamp(0) : square;
    return [{ square, mean }, eta.mul(g.div(spread.sqrt().add(epsilon)))];
  }
}

/** AdaGrad: Δ = η·g / (√a + ε), where a is the sum of every g² so far. */
export class AdaGrad extends FormulaRule<Tensors<"total">> {
  /** The learning rate η. Default 0.1. */
  readonly eta: number = 0.1;
  /** ε, which keeps the division finite. Default 1e-8. */
  readonly epsilon: number = 1e-8;

  /** Takes `eta` and `epsilon`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number, epsilon: number], Pick<AdaGrad, "eta" | "epsilon">>) {
    super();
    configureRule(this, settings);
  }

  /** The sum starts at `epsilon`. */
  override init(x: Tensor): Tensors<"total"> {
    return { total: uniformLike(x, this.epsilon) };
  }

  /** @internal */
  formula(
    { total }: Symbolic<Tensors<"total">>,
    _x: Expr,
    g: Expr,
    { eta, epsilon }: Symbolic<AdaGrad>,
  ): RuleResult<Tensors<"total">> {
    total = total.add(g.square());
    return [{ total }, eta.mul(g.div(total.sqrt().add(epsilon)))];
  }
}

/** AdaDelta: Δ = g·√(d + ε) / √(a + ε), from running means a of g² and d of Δ². It has no learning rate. */
export class AdaDelta extends FormulaRule<Tensors<"square" | "change">> {
  /** The decay rate ρ. Default 0.9. */
  readonly rho: number = 0.9;
  /** ε, which keeps the division finite. Default 1e-8. */
  readonly epsilon: number = 1e-8;

  /** Takes `rho` and `epsilon`, by position or by name. */
  constructor(...settings: SettingArguments<[rho: number, epsilon: number], Pick<AdaDelta, "rho" | "epsilon">>) {
    super();
    configureRule(this, settings);
  }

  /** The state starts at zero. */
  override init(x: Tensor): Tensors<"square" | "change"> {
    return { square: uniformLike(x, 0), change: uniformLike(x, 0) };
  }

  /** @internal */
  formula(
    { square, change }: Symbolic<Tensors<"square" | "change">>,
    _x: Expr,
    g: Expr,
    { rho, epsilon }: Symbolic<AdaDelta>,
  ): RuleResult<Tensors<"square" | "change">> {
    square = average(square, g.square(), rho);
    const step = g.mul(change.add(epsilon).sqrt()).div(square.add(epsilon).sqrt());
    return [{ square, change: average(change, step.square(), rho) }, step];
  }
}
