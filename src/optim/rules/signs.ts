// Rules that use only the sign of a gradient.
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { FormulaRule, type RuleResult, type Symbolic, type Tensors } from "../rule.ts";
import { configureRule, type Pair, type SettingArguments } from "../settings.ts";
import { uniformLike } from "../uniform.ts";
import { average } from "./averages.ts";

/** Resilient propagation, for full batches: each step's size grows while its gradient keeps its sign. */
export class Rprop extends FormulaRule<Tensors<"size" | "previous">> {
  /** The first step's size. Default 0.001. */
  readonly eta: number = 0.001;
  /** What a size is multiplied by when the sign changes, and when it holds. Default `[0.5, 1.2]`. */
  readonly ell: Pair = [0.5, 1.2];
  /** The least and the greatest size. Default `[1e-6, 50]`. */
  readonly gamma: Pair = [1e-6, 50];

  /** Takes `eta`, `ell` and `gamma`, by position or by name. */
  constructor(
    ...settings: SettingArguments<[eta: number, ell: Pair, gamma: Pair], Pick<Rprop, "eta" | "ell" | "gamma">>
  ) {
    super();
    configureRule(this, settings);
  }

  /** Every size starts at `eta`. */
  override init(x: Tensor): Tensors<"size" | "previous"> {
    return { size: uniformLike(x, this.eta), previous: uniformLike(x, 0) };
  }

  /** @internal */
  formula(
    { size, previous }: Symbolic<Tensors<"size" | "previous">>,
    _x: Expr,
    g: Expr,
    { ell, gamma }: Symbolic<Rprop>,
  ): RuleResult<Tensors<"size" | "previous">> {
    const agreement = previous.sign().mul(g.sign());
    const flipped = agreement.lt(0);
    const grown = size.mul(ell[1]).minimum(gamma[1]);
    const shrunk = size.mul(ell[0]).maximum(gamma[0]);
    size = where(agreement.gt(0), grown, where(flipped, shrunk, size));
    previous = where(flipped, 0, g);
    return [{ size, previous }, size.mul(previous.sign())];
  }
}

/** Lion (Chen et al.): Δ = η·sign(β₁·m + (1 − β₁)·g), then m ← β₂·m + (1 − β₂)·g. */
export class Lion extends FormulaRule<Tensors<"m">> {
  /** The learning rate η. Default 0.001. */
  readonly eta: number = 0.001;
  /** The weights β₁ and β₂ of the momentum. Default `[0.9, 0.999]`. */
  readonly beta: Pair = [0.9, 0.999];

  /** Takes `eta` and `beta`, by position or by name. */
  constructor(...settings: SettingArguments<[eta: number, beta: Pair], Pick<Lion, "eta" | "beta">>) {
    super();
    configureRule(this, settings);
  }

  /** The state starts at zero. */
  override init(x: Tensor): Tensors<"m"> {
    return { m: uniformLike(x, 0) };
  }

  /** @internal */
  formula({ m }: Symbolic<Tensors<"m">>, _x: Expr, g: Expr, { eta, beta }: Symbolic<Lion>): RuleResult<Tensors<"m">> {
    return [{ m: average(m, g, beta[1]) }, eta.mul(average(m, g, beta[0]).sign())];
  }
}
