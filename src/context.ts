// All that decides what a call means, beside its arguments. A context never changes, so to capture one is to hold it:
// `const then = context`. `enter` is the only way to another. docs/architecture.md says who sets each field.
import type { Backend } from "./backend/contract.ts";
import type { Tracer } from "./onnx/export/trace.ts";
import type { Handle } from "./tensor/handle.ts";
import type { MappedLevel } from "./tensor/mapping.ts";
import type { Stream } from "./tensor/random.ts";
import type { Recording } from "./tensor/recording.ts";
import type { Tape, Variable } from "./tensor/tape.ts";
import type { Watch } from "./tensor/transaction/fields.ts";
import type { Journal } from "./tensor/transaction/journal.ts";

/** Makes some objects stand for others. `enter` begins it with its context, and ends it with that. */
export interface Substitution {
  /** The one that was in force when this began. */
  readonly outer: Substitution | undefined;
  readonly depth: number;
  begin(): void;
  end(): void;
}

export interface Context {
  /** The tensors that the innermost scope will release. */
  readonly scope: Handle[] | undefined;
  /** The open transaction. */
  readonly journal: Journal | undefined;
  /** The models whose fields are being watched, innermost last. */
  readonly watches: readonly Watch[];
  /** The differentiations that follow what is computed, outermost first. */
  readonly tapes: readonly Tape[];
  /** Whether `tracker` follows it too. */
  readonly tracker: boolean;
  /** The calls of `vmap` that are open, outermost first. */
  readonly levels: readonly MappedLevel[];
  readonly substitution: Substitution | undefined;
  /** What the mode "auto" means. */
  readonly training: boolean;
  /** Whether `evaluate` is running, which overrules modes. */
  readonly evaluating: boolean;
  /** The random numbers for calls that are given no `rng`. */
  readonly stream: Stream;
  /** Whether a layer is running. Inside a "non-retaining" one, only built-in code runs. */
  readonly layer: "none" | "open" | "non-retaining";
  /** Notes what a run of `recompute` does and depends on. */
  readonly recording: Recording | undefined;
  /** Inside a hand-written backward rule, the variables whose values it has read. */
  readonly reads: Variable[] | undefined;
  /** While only shapes are wanted, the backend that takes the place of every device. */
  readonly shapesOnly: Backend | undefined;
  /** Whether a formula is being traced, so that arithmetic on plain numbers gives expressions. */
  readonly inFormula: boolean;
  /** Whether twins run in place of fused kernels, so that tests can compare the two. */
  readonly twinsOnly: boolean;
  /** Whether a product with compact weights is done in floats, which is slower but does not round its input. */
  readonly unrounded: boolean;
  /** While a model is being exported, what notes its ops. Inside an op that it has noted, there is none. */
  readonly tracer: Tracer | undefined;
}

export let context: Context = {
  scope: undefined,
  journal: undefined,
  watches: [],
  tapes: [],
  tracker: true,
  levels: [],
  substitution: undefined,
  training: false,
  evaluating: false,
  stream: {},
  layer: "none",
  recording: undefined,
  reads: undefined,
  shapesOnly: undefined,
  inFormula: false,
  twinsOnly: false,
  unrounded: false,
  tracer: undefined,
};

function changeSubstitution(from: Substitution | undefined, to: Substitution | undefined): void {
  if (from === to) return;
  if (from && from.depth >= (to?.depth ?? 0)) {
    from.end();
    changeSubstitution(from.outer, to);
  } else {
    changeSubstitution(from, to!.outer);
    to!.begin();
  }
}

/** Calls `fn` in `next`, which is usually `{ ...context, field }`. */
export function enter<T>(next: Context, fn: () => T): T {
  const outer = context;
  if (next.substitution !== outer.substitution) changeSubstitution(outer.substitution, next.substitution);
  context = next;
  try {
    return fn();
  } finally {
    context = outer;
    if (next.substitution !== outer.substitution) changeSubstitution(next.substitution, outer.substitution);
  }
}

/** A context from earlier, fit to enter now. Its scope, transaction and watches have ended, so it takes the present ones. */
export function resumed(earlier: Context): Context {
  return { ...earlier, scope: context.scope, journal: context.journal, watches: context.watches };
}
