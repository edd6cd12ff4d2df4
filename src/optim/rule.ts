// What an optimiser rule is, and the base of those that are one elementwise formula.
import { describe, fail } from "../errors.ts";
import { build, type Expr } from "../tensor/elementwise/expression.ts";
import { converted, Formula, type Operand } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { scatterInto, sparseRowsOf } from "../tensor/ops/indexing.ts";
import { constant, copyOf } from "../tensor/ops/layout.ts";
import { isPrivate } from "../tensor/ops/scatter.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { shareDevice } from "./devices.ts";
import { type Counts, type Fields, mapOperands } from "./operands.ts";

/**
 * Turns the gradient of one tensor into the change to subtract from it. A rule's fields are its settings, which
 * `adjust` can change; the learning rate is called `eta`.
 *
 * ```ts
 * class SignDescent implements Rule<null> {
 *   constructor(public eta = 0.01) {}
 *   init() {
 *     return null;
 *   }
 *   apply(state: null, _x: Tensor, dx: Tensor): [null, Tensor] {
 *     return [state, dx.sign().mul(this.eta)];
 *   }
 * }
 * ```
 */
export interface Rule<State = unknown> {
  /** The starting state for the parameter `x`: any tree. */
  init(x: Tensor): State;
  /** The next state, and the change to subtract from `x`, or null to leave it alone this time. */
  apply(state: State, x: Tensor, dx: Tensor): readonly [State, Tensor | null];
}

export function isRule(value: unknown): value is Rule {
  return typeof (value as Rule | null)?.init === "function" && typeof (value as Rule).apply === "function";
}

export function checkRule(operation: string, value: unknown): Rule {
  if (isRule(value)) return value;
  const advice = typeof value === "function" && isRule(value.prototype) ? `; write new ${value.name}()` : "";
  return fail(operation, `expected a rule, with methods init and apply, got ${describe(value)}${advice}`);
}

/**
 * A record as a formula sees it: tensors and numbers have become expressions.
 * @internal
 */
export type Symbolic<T> = {
  [K in keyof T]: NonNullable<T[K]> extends Tensor | number ? Expr
    : T[K] extends readonly number[] ? [Expr, Expr]
    : T[K];
};

/** The tensors of a state, as a formula returns them. */
export type Moments<State> = { [K in keyof State as NonNullable<State[K]> extends Tensor ? K : never]: Expr };

/**
 * What a formula gives: the state's next tensors, and the change.
 * @internal
 */
export type RuleResult<State> = [Moments<State> | null, Expr];

/**
 * A state made of these tensors, each in the shape of the parameter.
 * @internal
 */
export type Tensors<Names extends string> = Record<Names, Tensor>;

/** A rule whose change is an elementwise formula. Such rules, alone or chained, update in place in one kernel. */
export abstract class FormulaRule<State extends object | null = null> implements Rule<State> {
  /** The starting state for `x`. The default is none. */
  init(_x: Tensor): State {
    return null as State;
  }

  /** The state's next tensors and the change, from the state, the parameter, its gradient and the settings. @internal */
  abstract formula(state: object | null, x: Expr, g: Expr, settings: Symbolic<this>): RuleResult<State>;

  /** As in a `Counter`, for a state with plain numbers. The formula finds the counts in the state. @internal */
  countsOf?(state: State): Counts;

  /** As in a `Counter`. @internal */
  tick?(state: State): Partial<State>;

  /** The next state and the change to subtract from `x`. Neither argument changes. */
  apply(state: State, x: Tensor, dx: Tensor): [State, Tensor] {
    const [moments, change] = new FusedRun([this as FormulaRule<object | null>], [state], [], x, dx).runAlone();
    return [state && { ...state, ...moments, ...this.tick?.(state) }, change];
  }
}

/** Whether a rule can join a kernel. One whose `apply` has been overridden cannot. */
export function isFusable(rule: Rule): rule is FormulaRule<object | null> {
  return rule.apply === FormulaRule.prototype.apply;
}

function tensorsOf(state: object | null): Fields {
  return Object.fromEntries(Object.entries(state ?? {}).filter(([, value]) => isTensor(value)));
}

/** The formulas that have been traced, each at the end of a path of all that decides it. */
class FormulaTrie {
  formula: Formula | undefined;
  readonly #branches = new Map<unknown, FormulaTrie>();

  at(step: unknown): FormulaTrie {
    let branch = this.#branches.get(step);
    if (!branch) this.#branches.set(step, branch = new FormulaTrie());
    return branch;
  }
}

const formulas = new FormulaTrie();

/** For each row of a gradient, whether it is not all zero. */
const touchedRows = (dx: Tensor) => dx.abs().max(1, { keepDims: true }).ne(0);

/** Writes `rows` at `indices`, in place if nothing else sees the table. */
function placeRows(table: Tensor, indices: Tensor, rows: Tensor): void {
  if (!isPrivate(table)) table.rebind(copyOf(table).view);
  scatterInto(table, "update", "distinct slices", indices, converted(rows, table.dtype), 0, "replace");
}

/** Formula rules in a row, with their states, applied to one parameter. */
export class FusedRun {
  /** The parameter, its gradient, then each rule's tensors, counts and settings. */
  readonly args: Operand[];
  readonly #moments: Tensor[] = [];
  /** Reached by the classes, and whatever about them is not an argument. */
  #kernels = formulas;

  /** `counts` has an entry for each rule that is not to go by the plain numbers in its state. */
  constructor(
    readonly rules: readonly FormulaRule<object | null>[],
    readonly states: readonly (object | null)[],
    counts: readonly (Counts | undefined)[],
    x: Tensor,
    dx: Tensor,
  ) {
    this.args = [x, dx];
    rules.forEach((rule, i) => {
      this.#kernels = this.#kernels.at(rule.constructor);
      const state = states[i] as Fields | null;
      for (const name in state) {
        const value = state[name];
        if (!isTensor(value)) continue;
        if (!shareDevice(value, x)) {
          fail("update", "the model and its state are on different devices; move them together");
        }
        this.#moments.push(value);
        this.args.push(value);
      }
      const counted = counts[i] ?? rule.countsOf?.(states[i]);
      for (const name in counted) this.args.push(counted[name]);
      for (const value of Object.values(rule)) this.#collect(value);
    });
  }

  #collect(value: unknown): void {
    if (typeof value === "number" || isTensor(value)) this.args.push(value);
    else if (Array.isArray(value)) { for (const item of value) this.#collect(item); }
    else if (typeof value === "boolean") this.#kernels = this.#kernels.at(value);
  }

  /** Gives the states' next tensors, then the change, or with `subtract`, the new parameter. */
  formula(subtract: boolean, guards = 0): Formula {
    return this.#kernels.at(this.args.length).at(guards).at(subtract).formula ??= Formula.trace(
      this.rules.at(-1)?.constructor.name ?? "update",
      this.args.length + guards,
      (x, g, ...rest) => {
        const outputs: Expr[] = [];
        const next = () => rest.shift();
        const guard = guards > 0 && rest.splice(-guards).reduce((a, b) => a.and(b));
        const guarded = (value: Expr, old: unknown) => guard ? build("where", guard, value, old) : value;
        this.rules.forEach((rule, i) => {
          const tensors = tensorsOf(this.states[i]);
          const symbols = mapOperands({ ...tensors, ...rule.countsOf?.(this.states[i]) }, next);
          const [moments, change] = rule.formula(symbols, x, g, mapOperands(rule, next) as never);
          for (const name in tensors) outputs.push(guarded((moments as Record<string, Expr>)[name], symbols[name]));
          g = change;
        });
        return [...outputs, subtract ? guarded(x.sub(g), x) : g];
      },
    );
  }

  /** For a single rule: the next tensors of its state, by name, and the change. */
  runAlone(): [Fields, Tensor] {
    const results = this.formula(false).run(this.args);
    const moments: Fields = {};
    const state = this.states[0] as Fields | null;
    for (const name in state) if (isTensor(state[name])) moments[name] = results.shift();
    return [moments, results[0]];
  }

  /**
   * Advances the states' tensors and subtracts the change from the parameter, in one pass and with no new storage.
   * `conditions` are booleans on the device: if one is false, no tensor changes. If it is `sparse`, nor do the rows whose
   * gradient is zero.
   */
  runInPlace(sparse: boolean, conditions: readonly Tensor[]): void {
    const [x, dx] = this.args as Tensor[];
    const targets = [...this.#moments, x];
    const known = conditions.length > 0 || x.backend.mapping ? undefined : sparseRowsOf(dx);
    if (known) {
      const [indices, rows] = known;
      const guards = sparse ? [touchedRows(rows)].filter((touched) => !touched.all().item()) : [];
      const args = this.args.map((arg, i) => i === 1 ? rows : isTensor(arg) ? arg.take(indices) : arg);
      const results = this.formula(true, guards.length).run([...args, ...guards]);
      // The gradient is never written out: the other rows take their step from a zero that is broadcast.
      if (!sparse) this.formula(true).runInto(this.args.with(1, constant(dx, [], 0)), targets);
      targets.forEach((target, i) => placeRows(target, indices, results[i]));
    } else {
      const guards = [...sparse ? [touchedRows(dx)] : [], ...conditions];
      this.formula(true, guards.length).runInto(guards.length > 0 ? [...this.args, ...guards] : this.args, targets);
    }
  }
}
