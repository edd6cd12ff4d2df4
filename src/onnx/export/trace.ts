// Runs a model once, and notes each op with its arguments. A tensor is known by its view, which never changes.

import type { DType } from "../../backend/dtype.ts";
import type { Shape, View } from "../../backend/view.ts";
import { context, enter } from "../../context.ts";
import { InputError } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import type { Operand } from "../../tensor/elementwise/formula.ts";
import type { Lowered } from "../../tensor/elementwise/lowering.ts";
import { isTensor } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type ArgumentsOf, type OpName, WAYS } from "./ways.ts";

/** One call of an op. In its `args`, each tensor has become a `Slot`, or if no step made it, a `Constant`. */
export interface Step {
  readonly name: OpName | "input" | "output";
  readonly args: unknown;
  readonly reads: readonly Slot[];
  readonly results: Slot[];
}

export class Slot {
  readonly dtype: DType;
  readonly shape: Shape;

  /** It `varies` if its values follow from those of an input, rather than from sizes and weights alone. */
  constructor(readonly step: Step, view: View, readonly varies: boolean) {
    this.dtype = view.storage.dtype;
    this.shape = view.shape;
  }
}

export class Constant {
  constructor(readonly tensor: Tensor) {}
}

/** The innermost line on the stack that is not Fluxion's own. */
function usersLine(): string | undefined {
  const limit = Reflect.get(Error, "stackTraceLimit");
  Reflect.set(Error, "stackTraceLimit", 100);
  const lines = new Error().stack?.match(/[^\s(@]*\/[^\s(]+:\d+(?=:\d+)/g) ?? [];
  Reflect.set(Error, "stackTraceLimit", limit);
  const home = lines[0]?.replace(/(onnx\/export\/trace\.ts)?:\d+$/, "");
  return lines.find((line) => !line.startsWith(home!));
}

/** @internal */
export class Tracer {
  readonly steps: Step[] = [];
  /** It holds a handle on each, which its owner must release. */
  readonly constants = new Map<View, Constant>();
  /** Set once it has refused, so that this is not taken for the model's own error, or lost in a `catch`. */
  refusal?: InputError;
  readonly #slots = new Map<View, Slot>();

  /** `models` gains each outermost layer that is called. With a `fault`, it refuses that step, to say where it is. */
  constructor(readonly models: Set<unknown>, readonly fault?: { readonly step: number; readonly problem: string }) {}

  /** Calls `fn` with its ops noted. Where a kernel has no way of its own, its twin's ops are. */
  follow<T>(fn: () => T): T {
    return enter({ ...context, tracer: this, twinsOnly: true }, fn);
  }

  /** What `fn` makes counts as a constant, unless a step then claims it. */
  unnoted<T>(fn: () => T): T {
    return enter({ ...context, tracer: undefined, twinsOnly: false }, fn);
  }

  /** `run(...args)`, which is exported in the way that `WAYS` has under `name`. */
  note<Name extends OpName, Result>(
    name: Name,
    run: NoInfer<(...args: ArgumentsOf<Name>) => unknown> & ((...args: never) => Result),
    ...args: ArgumentsOf<Name>
  ): Result {
    if (context.tapes.length > 0 || context.levels.length > 0) this.#refuse("a gradient or a vmap cannot be exported");
    const way = WAYS[name];
    const call = () => run(...args) as Result;
    if (typeof way === "object") return Reflect.apply(way.rewrite, null, [call, ...args]);
    const result = this.unnoted(call);
    const views = ([result].flat(2) as Tensor[]).map(({ view }) => view);
    this.record(name, args, views, typeof way === "string");
    return result;
  }

  noteFormula({ program, inputs, scalars }: Lowered, args: readonly Operand[], outputs: Tensor[]): void {
    this.note("formula", () => outputs, program, inputs.map((i) => args[i] as Tensor), scalars(args));
  }

  /** Whatever made `view` has no way to be exported, unless a step now claims it. */
  noteView(view: View, source: Tensor): void {
    if (source.released || view !== source.view) this.record("unknown", [], [view], true);
  }

  noteRead({ view }: Tensor): void {
    if (!this.#slots.get(view)?.varies) return;
    this.#refuse(
      "the values of a tensor are read, as by item(), filter() or printing, and a file could not follow what " +
        "JavaScript does with them; choose with where() instead",
    );
  }

  record(name: Step["name"], given: unknown, results: readonly View[], isSource = false): void {
    if (this.steps.length === this.fault?.step) this.#refuse(this.fault.problem);
    const reads: Slot[] = [];
    const step: Step = { name, args: this.#captured(given, reads), reads, results: [] };
    const varies = isSource || reads.some((slot) => slot.varies);
    step.results.push(...results.map((view) => new Slot(step, view, varies)));
    results.forEach((view, i) => this.#slots.set(view, step.results[i]));
    this.steps.push(step);
  }

  #captured(value: unknown, reads: Slot[]): unknown {
    if (Array.isArray(value)) return value.map((item) => this.#captured(item, reads));
    if (isPlainObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, this.#captured(item, reads)]));
    }
    if (!isTensor(value)) return value;
    const { view } = value;
    const slot = this.#slots.get(view);
    if (slot) reads.push(slot);
    else if (!this.constants.has(view)) this.constants.set(view, new Constant(value.alias(true)));
    return slot ?? this.constants.get(view);
  }

  #refuse(problem: string): never {
    const line = usersLine();
    throw this.refusal = new InputError(line ? `${problem} (at ${line})` : problem);
  }
}

/** The inputs, and the steps that the last one needs, in order. */
export function liveSteps({ steps }: Tracer): Step[] {
  const live = new Set([steps[0], steps.at(-1)!]);
  for (const { reads } of live) for (const { step } of reads) live.add(step);
  return steps.filter((step) => live.has(step));
}
