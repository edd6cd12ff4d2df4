// One recorded call of a function, from which gradients can be drawn.
import type { View } from "../backend/view.ts";
import { checkFunction } from "../errors.ts";
import { tensor, zerosLike } from "../tensor/create.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import { type Operation, Tape, type Variable } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type Watch, watchingClosely } from "../tensor/transaction/fields.ts";
import { isParameter, trainables } from "../tensor/trees.ts";
import { explainPrivate } from "../tree/copy.ts";
import { mirror } from "../tree/walk.ts";
import { backpropagate, history } from "./backward.ts";
import { ModelProxy } from "./model_proxy.ts";
import { gradsFor, Params } from "./params.ts";

/** One argument of the function, with a tracer for each of its parameters. */
class Argument {
  readonly original: unknown;
  readonly parameters: readonly Tensor[];
  readonly variables: Variable[];
  /** What the function is given. */
  readonly watched: unknown;
  readonly #tracers: Tensor[];
  readonly #views: View[];
  readonly #modelProxy: ModelProxy;

  constructor(tape: Tape, watch: Watch, given: unknown, parameters?: readonly Tensor[]) {
    this.original = typeof given === "number" ? tensor(given) : given;
    this.parameters = parameters ?? trainables(this.original);
    this.#tracers = this.parameters.map((x) => tape.watch(x));
    this.#views = this.#tracers.map((x) => x.view);
    this.variables = this.#tracers.map((x) => x.variable!);
    this.#modelProxy = new ModelProxy(this.parameters, this.#tracers, watch.snapshots);
    this.watched = given instanceof Params ? given : this.#modelProxy.outward(this.original);
  }

  /** Calls the function through `call`. Implicit parameters are variables wherever it uses them. */
  during<T>(call: () => T): T {
    return this.original instanceof Params ? this.#modelProxy.withTracers(call) : call();
  }

  /** An assignment to a tracer was meant for the tensor itself. */
  passOnAssignments(): void {
    this.#tracers.forEach((x, i) => x.released || x.view === this.#views[i] || this.parameters[i].assign(x));
  }

  /** The proxy lasts through the backward pass, where a part of the function may run again. */
  end(): void {
    this.#modelProxy.end();
  }

  /** Lays out `gradients`, one for each tracer, like the argument. */
  arrange(gradients: readonly (Tensor | null)[], zeros: () => Tensor): unknown {
    if (isParameter(this.original, true)) return gradients[0] ?? zeros();
    if (this.original instanceof Params) return gradsFor(this.parameters, gradients);
    const unplaced = new Map(this.parameters.map((parameter, i) => [parameter, gradients[i]]));
    return mirror(this.original, (leaf, _, trainable) => {
      if (!isParameter(leaf, trainable)) return null;
      const gradient = unplaced.get(leaf) ?? null;
      unplaced.delete(leaf);
      return gradient;
    });
  }
}

/** The keys of the fields that have been warned about. */
const warnedOf = new Set<unknown>();

function warnOfDisplaced(key: unknown): void {
  if (warnedOf.has(key)) return;
  warnedOf.add(key);
  console.warn(
    `The model put a new tensor in its field ${String(key)}, which is now state and no longer trains. To change a ` +
      "parameter, use assign. If state is what was meant, leave the field out of trainable().",
  );
}

export class Trace<Result> {
  readonly result: Result;
  readonly #tape = new Tape();
  readonly #watch: Watch;
  readonly #arguments: Argument[] = [];

  /** Call it inside a scope, and `discard` it before that ends. With `parameters`, any others are constants. */
  constructor(
    operation: string,
    f: (...args: never[]) => Result,
    args: readonly unknown[],
    watch: Watch,
    parameters?: readonly Tensor[],
  ) {
    this.#watch = watch;
    try {
      checkFunction(operation, "the first argument", f);
      this.#arguments = args.map((arg) => new Argument(this.#tape, watch, arg, parameters));
      this.result = this.#call(f);
    } catch (error) {
      this.discard();
      throw explainPrivate(error);
    }
  }

  #call(f: (...args: never[]) => Result): Result {
    const inputs = this.#arguments.map(({ watched }) => watched as never);
    const callFrom = (position: number): Result => {
      const argument = this.#arguments[position];
      if (argument) return argument.during(() => callFrom(position + 1));
      const value = f(...inputs);
      // An implicit parameter that is itself the result is about to lose its variable.
      return isTensor(value) ? value.alias() as Result : value;
    };
    return scope(() => {
      const value = this.#tape.follow(() => callFrom(0));
      for (const argument of this.#arguments) argument.passOnAssignments();
      this.#watch.review();
      return value;
    });
  }

  /** The layers and other objects in the arguments. */
  get parts(): Iterable<object> {
    return this.#watch.snapshots.keys();
  }

  /** The operations that `outputs` came from. */
  history(outputs: readonly (Variable | null)[]): Operation[] {
    return history(outputs, this.#tape.start);
  }

  /** For each argument, the gradient of each of its parameters in order, or null. After `last`, no more can be drawn. */
  backward(outputs: readonly (Variable | null)[], seeds: readonly Tensor[], last: boolean): (Tensor | null)[][] {
    const targets = ([] as Variable[]).concat(...this.#arguments.map(({ variables }) => variables));
    const gradients = backpropagate(this.history(outputs), outputs, seeds, targets, last ? this.#tape : undefined);
    for (const [x, key] of this.#watch.displaced ?? []) {
      const position = this.#arguments.flatMap(({ parameters }) => parameters).indexOf(x);
      if (gradients[position]) warnOfDisplaced(key);
    }
    return this.#arguments.map(({ variables }) => gradients.splice(0, variables.length));
  }

  /** Lays out the result of `backward` like the arguments. */
  arrange(gradients: readonly (Tensor | null)[][], like: Tensor): unknown[] {
    return this.#arguments.map((argument, i) =>
      argument.arrange(gradients[i], () => {
        const { shape, dtype } = argument.variables[0];
        return zerosLike(constant(like, shape, 0, dtype));
      })
    );
  }

  discard(): void {
    for (const operation of this.#tape.operations) operation.discard();
    this.#tape.operations.length = 0;
    for (const argument of this.#arguments) argument.end();
  }
}

/** Records `f(...args)` and hands it to `use`. Of the tensors made on the way, only those it returns survive. */
export function traced<Result, T>(
  operation: string,
  f: (...args: never[]) => Result,
  args: readonly unknown[],
  use: (trace: Trace<Result>) => T,
  parameters?: readonly Tensor[],
): T {
  const run = (watch: Watch) => {
    const trace = new Trace(operation, f, args, watch, parameters);
    try {
      return use(trace);
    } finally {
      trace.discard();
    }
  };
  return scope(() => watchingClosely(args, run));
}
