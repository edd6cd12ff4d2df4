// Adam and its variants.
import { complement, type Expr } from "../../tensor/elementwise/expression.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { FormulaRule, type Moments, type RuleResult, type Symbolic, type Tensors } from "../rule.ts";
import { configureRule, type Pair, type SettingArguments } from "../settings.ts";
import { uniformLike } from "../uniform.ts";
import { average } from "./averages.ts";

/** The state that Adam and its variants share. */
export interface AdamState {
  /** The running mean of the gradient. */
  m: Tensor;
  /** The running mean of its square, or the variant's own measure of scale. */
  v: Tensor;
  /** The product of each β so far, the coming step's included. */
  betaT: Pair;
  /** The number of the coming step, from 1. */
  t: number;
}

/** The settings that Adam and its variants share. */
export interface AdamSettings {
  /** The learning rate η. Default 0.001. */
  readonly eta: number;
  /** The decay rates β₁ and β₂ of the two moments. Default `[0.9, 0.999]`. */
  readonly beta: Pair;
  /** ε, which keeps the division finite. Default 1e-8. */
  readonly epsilon: number;
}

/** `eta`, `beta` and `epsilon`, by position or by name. */
export type AdamArguments = SettingArguments<[eta: number, beta: Pair, epsilon: number], AdamSettings>;

/** What Adam and its variants have in common. */
export abstract class AdamFamily<State extends AdamState = AdamState> extends FormulaRule<State>
  implements AdamSettings {
  /** The learning rate η. */
  readonly eta: number = 0.001;
  /** The decay rates β₁ and β₂ of the two moments. */
  readonly beta: Pair = [0.9, 0.999];
  /** ε, which keeps the division finite. */
  readonly epsilon: number = 1e-8;

  /** Both moments start at zero. */
  override init(x: Tensor): State {
    return { m: uniformLike(x, 0), v: uniformLike(x, 0), betaT: this.beta, t: 1 } satisfies AdamState as State;
  }

  /** @internal */
  override countsOf({ t, betaT }: State): AdamCounts {
    return { t, beta2T: betaT[1], correction1: 1 - betaT[0], correction2: 1 - betaT[1] };
  }

  /** @internal */
  override tick({ betaT, t }: State): Partial<State> {
    const next: Partial<AdamState> = { betaT: [betaT[0] * this.beta[0], betaT[1] * this.beta[1]], t: t + 1 };
    return next as Partial<State>;
  }

  /** @internal */
  tickOnDevice(
    { t, beta2T, correction1, correction2 }: Symbolic<AdamCounts>,
    { beta }: Settings,
  ): Symbolic<AdamCounts> {
    const grown = (correction: Expr, decay: Expr) => correction.add(complement(decay).mul(complement(correction)));
    return {
      t: t.add(1),
      beta2T: beta2T.mul(beta[1]),
      correction1: grown(correction1, beta[0]),
      correction2: grown(correction2, beta[1]),
    };
  }
}

/**
 * A correction is 1 − βᵗ. It is a count of its own, as the subtraction would lose most of a float32's digits.
 * @internal
 */
type AdamCounts = Record<"t" | "beta2T" | "correction1" | "correction2", number>;

/** @internal */
type State<Extra extends string = never> = Symbolic<Tensors<"m" | "v" | Extra> & AdamCounts>;
/** @internal */
type Settings = Symbolic<AdamSettings>;

function moments({ m, v }: State, g: Expr, { beta }: Settings): Moments<AdamState> {
  return { m: average(m, g, beta[0]), v: average(v, g.square(), beta[1]) };
}

/**
 * rate · m̂ / (√v̂ + ε), where a hat is a division by 1 − βᵗ. The corrections are moved onto the scalars, which
 * are worked out once for the whole tensor.
 */
function adamStep(
  rate: Expr,
  { m, v }: Moments<AdamState>,
  { correction1, correction2 }: State,
  { epsilon }: Settings,
): Expr {
  const root = correction2.sqrt();
  return rate.mul(root).div(correction1).mul(m.div(v.sqrt().add(epsilon.mul(root))));
}

/** Adam (Kingma and Ba): Δ = η·m̂ / (√v̂ + ε), from running means of the gradient and its square. */
export class Adam extends AdamFamily {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Symbolic<AdamSettings>): RuleResult<AdamState> {
    const next = moments(state, g, settings);
    return [next, adamStep(settings.eta, next, state, settings)];
  }
}

/** Adam with weight decay that bypasses the moments: Adam's Δ plus η·λ·x as in PyTorch, or without `couple`, λ·x. */
export class AdamW extends AdamFamily {
  /** The strength λ of the decay. */
  readonly lambda: number = 0;
  /** Whether the decay is scaled by the learning rate. */
  readonly couple: boolean = true;

  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]`, `lambda` 0 and `epsilon` 1e-8, in that order, and `couple` true. */
  constructor(
    ...settings: SettingArguments<
      [eta: number, beta: Pair, lambda: number, epsilon: number],
      AdamSettings & Pick<AdamW, "lambda" | "couple">
    >
  ) {
    super();
    configureRule(this, settings, ["eta", "beta", "lambda", "epsilon", "couple"]);
  }

  /** @internal */
  formula(state: State, x: Expr, g: Expr, settings: Symbolic<AdamW>): RuleResult<AdamState> {
    const { eta, lambda, couple } = settings;
    const next = moments(state, g, settings);
    return [next, adamStep(eta, next, state, settings).add((couple ? eta.mul(lambda) : lambda).mul(x))];
  }
}

/** Rectified Adam (Liu et al.): plain momentum until the variance can be trusted, then Adam with a growing rate. */
export class RAdam extends AdamFamily {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Symbolic<AdamSettings>): RuleResult<AdamState> {
    const { eta, beta } = settings;
    const { t, beta2T, correction1, correction2 } = state;
    const next = moments(state, g, settings);
    const limit = complement(beta[1]).pow(-1).mul(2).sub(1);
    const r = limit.sub(t.mul(2).mul(beta2T).div(correction2));
    const rectifier = r.sub(4).mul(r.sub(2)).mul(limit).div(limit.sub(4).mul(limit.sub(2)).mul(r)).sqrt();
    const early = eta.div(correction1).mul(next.m);
    // r is always below t, but by less than float32 can tell when β₂ is near 1.
    const isTrusted = r.gt(4).and(t.gt(4));
    return [next, where(isTrusted, adamStep(eta.mul(rectifier), next, state, settings), early)];
  }
}

/** Adam with the infinity norm: v ← max(β₂·v, |g|), and Δ = η·m̂ / (v + ε). */
export class AdaMax extends AdamFamily {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Symbolic<AdamSettings>): RuleResult<AdamState> {
    const { eta, beta, epsilon } = settings;
    const m = average(state.m, g, beta[0]);
    const v = beta[1].mul(state.v).maximum(g.abs());
    return [{ m, v }, eta.div(state.correction1).mul(m.div(v.add(epsilon)))];
  }
}

/** Optimistic Adam (Daskalakis et al.), for adversarial training: twice Adam's Δ, less the one before. */
export class OAdam extends AdamFamily<AdamState & Tensors<"previous">> {
  /** The decay rates β₁ and β₂ of the two moments. */
  override readonly beta: Pair = [0.5, 0.9];

  /** The defaults are `eta` 0.001, `beta` `[0.5, 0.9]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** Everything starts at zero. */
  override init(x: Tensor): AdamState & Tensors<"previous"> {
    return { ...super.init(x), previous: uniformLike(x, 0) };
  }

  /** @internal */
  formula(
    state: State<"previous">,
    _x: Expr,
    g: Expr,
    settings: Symbolic<AdamSettings>,
  ): RuleResult<AdamState & Tensors<"previous">> {
    const next = moments(state, g, settings);
    const step = adamStep(settings.eta, next, state, settings);
    return [{ ...next, previous: step }, step.mul(2).sub(state.previous)];
  }
}

/** AMSGrad (Reddi et al.): Δ = η·m / (√w + ε), where w is the largest v so far. It has no bias correction. */
export class AMSGrad extends AdamFamily<AdamState & Tensors<"peak">> {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** The moments start at `epsilon`. */
  override init(x: Tensor): AdamState & Tensors<"peak"> {
    const start = () => uniformLike(x, this.epsilon);
    return { m: start(), v: start(), peak: start(), betaT: this.beta, t: 1 };
  }

  /** @internal */
  formula(
    state: State<"peak">,
    _x: Expr,
    g: Expr,
    settings: Symbolic<AdamSettings>,
  ): RuleResult<AdamState & Tensors<"peak">> {
    const next = moments(state, g, settings);
    const peak = state.peak.maximum(next.v);
    return [{ ...next, peak }, settings.eta.mul(next.m.div(peak.sqrt().add(settings.epsilon)))];
  }
}

/** Adam with Nesterov's momentum (Dozat), without a schedule for β₁. */
export class NAdam extends AdamFamily {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Symbolic<AdamSettings>): RuleResult<AdamState> {
    const { eta, beta, epsilon } = settings;
    const { correction1, correction2 } = state;
    const { m, v } = moments(state, g, settings);
    const ahead = beta[0].div(complement(beta[0].mul(complement(correction1)))).mul(m).add(
      complement(beta[0]).div(correction1).mul(g),
    );
    return [{ m, v }, eta.mul(ahead.div(beta[1].div(correction2).mul(v).sqrt().add(epsilon)))];
  }
}

/** AdaBelief (Zhuang et al.): Adam, with v following (g − m)² in place of g². */
export class AdaBelief extends AdamFamily {
  /** ε, which keeps the division finite. */
  override readonly epsilon: number = 1e-16;

  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-16. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Symbolic<AdamSettings>): RuleResult<AdamState> {
    const { eta, beta, epsilon } = settings;
    const m = average(state.m, g, beta[0]);
    const next = { m, v: average(state.v, g.sub(m).square(), beta[1]).add(epsilon) };
    return [next, adamStep(eta, next, state, settings)];
  }
}
