// Limits on the size of a gradient.
import { floatFor } from "../../backend/dtype.ts";
import { checkOptions, checkRange } from "../../errors.ts";
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { isTensor, scope } from "../../tensor/handle.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { mapRows, sparseRowsOf } from "../../tensor/ops/indexing.ts";
import { reduction } from "../../tensor/ops/reductions.ts";
import { stack } from "../../tensor/ops/slicing.ts";
import { normInUnits, type VectorNormOptions } from "../../tensor/ops/spread.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { forEachLeaf, rebuild } from "../../tree/walk.ts";
import { FormulaRule, type Rule, type RuleResult, type Symbolic } from "../rule.ts";
import { configureRule, type SettingArguments } from "../settings.ts";

/** Limits each element of a gradient to ±`delta`. */
export class ClipGrad extends FormulaRule {
  /** The limit. Default 10. */
  readonly delta: number = 10;

  /** Takes `delta`, by position or by name. */
  constructor(...settings: SettingArguments<[delta: number], Pick<ClipGrad, "delta">>) {
    super();
    configureRule(this, settings);
  }

  /** @internal */
  formula(_: null, _x: Expr, g: Expr, { delta }: Symbolic<ClipGrad>): RuleResult<null> {
    return [null, g.clamp(delta.neg(), delta)];
  }
}

const shrinkTo = formulaOf(
  "clip",
  (g, norm, unit, limit) => where(norm.mul(unit).le(limit), g, g.div(unit).mul(limit.div(norm))),
);

/** The norm of all of `x`, as the two factors of `normInUnits`. */
function measure(x: Tensor, p: number): [norm: Tensor, unit: Tensor] {
  const values = sparseRowsOf(x)?.[1] ?? x;
  return normInUnits(values, reduction("norm", values, null, { p } as VectorNormOptions, "p"));
}

const NOT_FINITE = "ClipNorm: a gradient's norm is not finite; { throw: false } allows that";

/** Scales down each tensor's gradient whose norm is above `omega`. For one norm over a model, see `clipGlobalNorm`. */
export class ClipNorm implements Rule<null> {
  /** The greatest norm. Default 10. */
  readonly omega: number = 10;
  /** Which p-norm. Default 2. */
  readonly p: number = 2;
  /** Whether a norm that is not finite is an error. Default true. */
  readonly throw: boolean = true;

  /** Takes `omega` and `p` by position or by name, and `throw` by name. */
  constructor(...settings: SettingArguments<[omega: number, p: number], Pick<ClipNorm, "omega" | "p" | "throw">>) {
    configureRule(this, settings);
  }

  /** It has no state. */
  init(): null {
    return null;
  }

  /** The gradient, scaled if need be. */
  apply(state: null, _x: Tensor, dx: Tensor): [null, Tensor] {
    return scope(() => {
      const [norm, unit] = measure(dx, this.p);
      const clipped = mapRows(dx, (rows) => shrinkTo(rows, norm, unit, this.omega));
      if (this.throw) requireAll(norm.isFinite(), NOT_FINITE, clipped);
      return [state, clipped];
    });
  }
}

/** A copy of a gradient tree, scaled so that the `p`-norm (default 2) of all its tensors together is at most `limit`. */
export function clipGlobalNorm<Tree>(gradient: Tree, limit: number, options: { p?: number } = {}): Tree {
  const p = checkRange("clipGlobalNorm", "p", checkOptions("clipGlobalNorm", options, ["p"]).p ?? 2, 1);
  checkRange("clipGlobalNorm", "the limit", limit, 0);
  return scope(() => {
    const parts: [norm: Tensor, unit: Tensor][] = [];
    forEachLeaf(gradient, (leaf) => void (isTensor(leaf) && parts.push(measure(leaf, p))));
    if (parts.length === 0) return gradient;
    const units = stack(parts.map(([, unit]) => unit));
    const unit = units.max();
    const norm = stack(parts.map(([norm]) => norm)).mul(units.div(unit)).norm({ p });
    const shrunk = (g: Tensor) => mapRows(g, (rows) => converted(shrinkTo(rows, norm, unit, limit), floatFor(g.dtype)));
    return rebuild(gradient, (leaf) => isTensor(leaf) ? shrunk(leaf) : leaf);
  });
}
