// Adam and its variants.
import { zerosLike } from "../../tensor/create.ts";
import type { Expr } from "../../tensor/expression.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { FormulaRule, type Moments, type Symbolic } from "../rule.ts";
import { configureRule, type Pair, type SettingArguments } from "../settings.ts";
import { average, complement } from "./averages.ts";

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
  init(x: Tensor): State {
    return { m: zerosLike(x), v: zerosLike(x), betaT: this.beta, t: 1 } satisfies AdamState as State;
  }

  /** @internal */
  override tick({ betaT, t }: State): Partial<State> {
    const next: Partial<AdamState> = { betaT: [betaT[0] * this.beta[0], betaT[1] * this.beta[1]], t: t + 1 };
    return next as Partial<State>;
  }
}

type State = Symbolic<AdamState>;
type Settings = Symbolic<AdamSettings>;
type Result = [Moments<AdamState>, Expr];

function moments({ m, v }: State, g: Expr, { beta }: Settings): Moments<AdamState> {
  return { m: average(m, g, beta[0]), v: average(v, g.square(), beta[1]) };
}

/**
 * rate · m̂ / (√v̂ + ε), where a hat is a division by 1 − βᵗ. The corrections are moved onto the scalars, which
 * are worked out once for the whole tensor.
 */
function adamStep(rate: Expr, { m, v }: Moments<AdamState>, { betaT }: State, { epsilon }: Settings): Expr {
  const root = complement(betaT[1]).sqrt();
  return rate.mul(root).div(complement(betaT[0])).mul(m.div(v.sqrt().add(epsilon.mul(root))));
}

/** Adam (Kingma and Ba): Δ = η·m̂ / (√v̂ + ε), from running means of the gradient and its square. */
export class Adam extends AdamFamily {
  /** The defaults are `eta` 0.001, `beta` `[0.9, 0.999]` and `epsilon` 1e-8. */
  constructor(...settings: AdamArguments) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(state: State, _x: Expr, g: Expr, settings: Settings): Result {
    const next = moments(state, g, settings);
    return [next, adamStep(settings.eta, next, state, settings)];
  }
}
