// Runs elementwise expressions on tensors, as one kernel forward and one backward.
import type { Storage } from "../../backend/contract.ts";
import { type DType, isFloat, rankOf } from "../../backend/dtype.ts";
import type { Op } from "../../backend/program.ts";
import { type Shape, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { fail } from "../../errors.ts";
import { checkTensor, isTensor } from "../handle.ts";
import { colocated } from "../placement.ts";
import { broadcastShapes } from "../shape.ts";
import { isTracked, record } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import type { Derived } from "./arithmetic.ts";
import type { Composite } from "./composites.ts";
import { differentiate } from "./definitions.ts";
import { build, dependencies, type Expr, input, substitute, toExpr } from "./expression.ts";
import { type ArgumentKind, isInt32, lower, type Lowered } from "./lowering.ts";

export type Operand = Tensor | number;

/** Seven kinds of argument take three bits each, and a double has 53. */
const MAX_NUMERIC_SIGNATURE = 17;

function kindOf(arg: Operand): ArgumentKind {
  return typeof arg !== "number" ? arg.dtype : isInt32(arg) ? "integer" : "number";
}

function signatureOf(args: readonly Operand[]): number | string {
  if (args.length > MAX_NUMERIC_SIGNATURE) return args.map(kindOf).join();
  let signature = 0;
  for (const arg of args) {
    signature = signature * 8 + (typeof arg !== "number" ? rankOf(arg.dtype) : isInt32(arg) ? 5 : 6);
  }
  return signature;
}

/** The backward pass of a formula. Its arguments are the formula's own, its outputs, then their gradients. */
interface Backward {
  readonly formula: Formula | null;
  /** For each argument of the forward formula: an output of `formula`, an argument passed through, or nothing. */
  readonly sources: readonly ({ output: number } | { argument: number } | null)[];
  readonly reads: ReadonlySet<number>;
}

export class Formula {
  readonly #lowered = new Map<number | string, Lowered>();
  readonly #backward = new Map<string, Backward>();

  constructor(
    readonly name: string,
    readonly inputs: readonly Expr[],
    readonly outputs: readonly Expr[],
    /** Fixes the types of the outputs. */
    readonly dtypes?: readonly DType[],
  ) {}

  static trace(name: string, arity: number, body: (...inputs: Expr[]) => unknown, dtypes?: readonly DType[]): Formula {
    const inputs = Array.from({ length: arity }, (_, position) => input(position));
    const result = body(...inputs);
    const outputs = (Array.isArray(result) ? result : [result]).map(toExpr);
    if (outputs.length === 0) fail(name, "the formula returned nothing");
    if (dependencies(outputs).some((node) => node.op === "input" && !inputs.includes(node))) {
      fail(name, "the formula uses a value from another formula; pass it as an argument");
    }
    return new Formula(name, inputs, outputs, dtypes);
  }

  /** At least one argument is a tensor. */
  run(operands: readonly Operand[]): Tensor[] {
    const args = colocated(this.name, operands);
    const [like, shape, storages] = this.#launch(args);
    const outputs = storages.map((storage) => like.derive(new View(storage, shape)));
    context.tracer?.noteFormula(this.#loweredFor(args), args, outputs);
    if (args.some(isTracked)) this.#record(args, outputs);
    return outputs;
  }

  /** Assigns each output to its target, overwriting the target's memory if nothing else can see it. */
  runInto(args: readonly Operand[], targets: readonly Tensor[]): void {
    const writable = targets.map(({ view }, i) =>
      view.whole && view.storage.owners === 1 && targets.indexOf(targets[i]) === i ? view.storage : null
    );
    const [, shape, storages] = this.#launch(colocated(this.name, args), writable);
    storages.forEach((storage, i) => storage === writable[i] || targets[i].rebind(new View(storage, shape)));
    context.tracer?.note("update", () => targets);
  }

  #loweredFor(args: readonly Operand[]): Lowered {
    const signature = signatureOf(args);
    let lowered = this.#lowered.get(signature);
    if (!lowered) this.#lowered.set(signature, lowered = lower(this.outputs, args.map(kindOf), this.dtypes));
    return lowered;
  }

  #launch(args: readonly Operand[], targets?: (Storage | null)[]): [Tensor, Shape, Storage[]] {
    let like: Tensor | undefined;
    let shape: Shape = [];
    for (const arg of args) {
      if (typeof arg === "number") continue;
      const { view } = checkTensor(this.name, arg, "a tensor or a number");
      shape = like ? broadcastShapes(this.name, shape, view.shape) : view.shape;
      like ??= arg;
    }
    const lowered = this.#loweredFor(args);
    const { program } = lowered;
    const inputs = lowered.inputs.map((position) => (args[position] as Tensor).view);
    const fitting = targets?.map((target, i) => target?.dtype === program.outputs[i].dtype ? target : null);
    return [like!, shape, like!.backend.map(program, inputs, lowered.scalars(args), shape, fitting)];
  }

  #record(args: readonly Operand[], outputs: readonly Tensor[]): void {
    const known = [...args, ...outputs];
    const { reads } = this.#backwardFor(args.map(isTracked), outputs.map((y) => isFloat(y.dtype)));
    // What the derivative does not read is not kept alive for it.
    const saved = known.map((x, i) => isTensor(x) && reads.has(i) ? x : null);
    const numbers = known.map((x) => typeof x === "number" ? x : 0);
    record(outputs, args, saved, (gradients, saved, wanted) => {
      const { formula, sources } = this.#backwardFor(wanted, gradients.map((g) => g !== null));
      const all = [...saved.map((x, i) => x ?? numbers[i]), ...gradients.map((g) => g ?? 0)];
      const results = formula?.run(all) ?? [];
      return sources.map((source) =>
        source && ("output" in source ? results[source.output] : all[source.argument] as Tensor)
      );
    });
  }

  #backwardFor(wanted: readonly boolean[], given: readonly boolean[]): Backward {
    let key = "";
    for (const flag of wanted) key += flag ? "1" : "0";
    for (const flag of given) key += flag ? "1" : "0";
    let backward = this.#backward.get(key);
    if (!backward) this.#backward.set(key, backward = this.#differentiate(wanted, given));
    return backward;
  }

  #differentiate(wanted: readonly boolean[], given: readonly boolean[]): Backward {
    const arity = this.inputs.length;
    const count = this.outputs.length;
    const inputs = Array.from({ length: arity + 2 * count }, (_, position) => input(position));
    const totals = differentiate(this.outputs, given.map((present, i) => present ? inputs[arity + count + i] : null));
    // Outputs are read back rather than computed again.
    const known = new Map([
      ...this.outputs.map((y, i) => [y, inputs[arity + i]] as const),
      ...this.inputs.map((x, i) => [x, inputs[i]] as const),
    ]);
    const outputs: Expr[] = [];
    const sources = this.inputs.map((x, i) => {
      if (!wanted[i] || !totals.has(x)) return null;
      const [g] = substitute([totals.get(x)!], known);
      return g.op === "input" ? { argument: g.value } : { output: outputs.push(g) - 1 };
    });
    const formula = outputs.length > 0 ? new Formula(`the gradient of ${this.name}`, inputs, outputs) : null;
    const reads = new Set(dependencies(outputs).filter((x) => x.op === "input").map((x) => x.value));
    return { formula, sources, reads };
  }
}

const singles = new Map<Op | Composite | Derived, Formula>();

/** One operation on tensors. */
export function elementwise(op: Op | Composite | Derived, args: readonly Operand[]): Tensor {
  let formula = singles.get(op);
  if (!formula) singles.set(op, formula = Formula.trace(op, args.length, (...inputs) => build(op, ...inputs)));
  return formula.run(args)[0];
}

/** g·slope, but 0 wherever the gradient g is 0, even if the slope is infinite or NaN. */
export function chain(g: Tensor, slope: Tensor): Tensor {
  return elementwise("mulNonZero", [g, slope]);
}

const casts = new Map<DType, Formula>();

export function cast(x: Tensor, dtype: DType): Tensor {
  if (x.dtype === dtype) return x.alias();
  let formula = casts.get(dtype);
  if (!formula) casts.set(dtype, formula = Formula.trace("cast", 1, (x) => x, [dtype]));
  return formula.run([x])[0];
}

/** As `cast`, for use within an operation: it may return `x` itself. */
export function converted(x: Tensor, dtype: DType): Tensor {
  return x.dtype === dtype ? x : cast(x, dtype);
}

/** A formula with one result, traced on first use. */
export function formulaOf(name: string, body: (...inputs: Expr[]) => Expr): (...args: Operand[]) => Tensor {
  let formula: Formula | undefined;
  return (...args) => (formula ??= Formula.trace(name, body.length, body)).run(args)[0];
}
