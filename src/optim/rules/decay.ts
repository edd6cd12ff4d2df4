// Rules that shrink the weights, or the steps. They are meant for an OptimiserChain.
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Counts } from "../operands.ts";
import { FormulaRule, type RuleResult, type Symbolic } from "../rule.ts";
import { configureRule, type SettingArguments } from "../settings.ts";

/** Δ = g + λ·x. First in a chain, it is the same as adding λ/2·Σx² to the loss. */
export class WeightDecay extends FormulaRule {
  /** The strength λ. Default 5e-4. */
  readonly lambda: number = 5e-4;

  /** Takes `lambda`, by position or by name. */
  constructor(...settings: SettingArguments<[lambda: number], Pick<WeightDecay, "lambda">>) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(_: null, x: Expr, g: Expr, { lambda }: Symbolic<WeightDecay>): RuleResult<null> {
    return [null, g.add(lambda.mul(x))];
  }
}

/** Δ = g + λ·sign x. First in a chain, it is the same as adding λ·Σ|x| to the loss. */
export class SignDecay extends FormulaRule {
  /** The strength λ. Default 1e-3. */
  readonly lambda: number = 1e-3;

  /** Takes `lambda`, by position or by name. */
  constructor(...settings: SettingArguments<[lambda: number], Pick<SignDecay, "lambda">>) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(_: null, x: Expr, g: Expr, { lambda }: Symbolic<SignDecay>): RuleResult<null> {
    return [null, g.add(lambda.mul(x.sign()))];
  }
}

/** The state of a rule that only counts. */
export interface StepCount {
  /** The number of the coming step, from 1. */
  t: number;
}

/** What the rules that only count have in common. */
export abstract class StepCounter extends FormulaRule<StepCount> {
  /** Steps count from 1. */
  override init(): StepCount {
    return { t: 1 };
  }

  /** @internal */
  override countsOf({ t }: StepCount): Counts {
    return { t };
  }

  /** @internal */
  override tick({ t }: StepCount): StepCount {
    return { t: t + 1 };
  }

  /** @internal */
  tickOnDevice({ t }: Symbolic<StepCount>): Symbolic<StepCount> {
    return { t: t.add(1) };
  }
}

/** Δ = g / (1 + γ·t) at step t. It goes last in a chain. */
export class InvDecay extends StepCounter {
  /** The rate of decay γ. Default 0.001. */
  readonly gamma: number = 0.001;

  /** Takes `gamma`, by position or by name. */
  constructor(...settings: SettingArguments<[gamma: number], Pick<InvDecay, "gamma">>) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula({ t }: Symbolic<StepCount>, _x: Expr, g: Expr, { gamma }: Symbolic<InvDecay>): RuleResult<StepCount> {
    return [{}, g.div(gamma.mul(t).add(1))];
  }
}

/** Δ = η·g, where η is multiplied by `decay` every `decayStep` steps. Last in a chain, give it `eta` 1. */
export class ExpDecay extends StepCounter {
  /** The starting rate η. Default 0.001. */
  readonly eta: number = 0.001;
  /** The factor. Default 0.1. */
  readonly decay: number = 0.1;
  /** The steps between decays. Default 1000. */
  readonly decayStep: number = 1000;
  /** The rate below which it does not decay. Default 1e-4. */
  readonly clip: number = 1e-4;
  /** Only steps after this one decay. Default 0. */
  readonly start: number = 0;

  /** Takes `eta`, `decay`, `decayStep`, `clip` and `start`, by position or by name. */
  constructor(
    ...settings: SettingArguments<
      [eta: number, decay: number, decayStep: number, clip: number, start: number],
      Pick<ExpDecay, "eta" | "decay" | "decayStep" | "clip" | "start">
    >
  ) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(
    { t }: Symbolic<StepCount>,
    _x: Expr,
    g: Expr,
    { eta, decay, decayStep, clip, start }: Symbolic<ExpDecay>,
  ): RuleResult<StepCount> {
    // The half keeps a quotient that should be whole from rounding to just below that, as a GPU's may.
    const decays = t.add(0.5).div(decayStep).floor().sub(start.div(decayStep).floor());
    return [{}, where(decays.gt(0), eta.mul(decay.pow(decays)).maximum(clip), eta).mul(g)];
  }
}
