// One recorded call of a function, from which gradients can be drawn.

import { checkFunction, fail } from "../errors.ts";
import { tensor, zerosLike } from "../tensor/create.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import { type Operation, Tape, type Variable } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { transaction } from "../tensor/transaction.ts";
import { isParameter } from "../tensor/trees.ts";
import { mirror, rebuild } from "../tree/walk.ts";
import { backpropagate, history } from "./backward.ts";
import { gradsFor, Params } from "./params.ts";

/** One argument of the function, with a stand-in for each of its parameters. */
class Argument {
  readonly standIns = new Map<Tensor, Tensor>();
  readonly original: unknown;
  readonly watched: unknown;

  constructor(tape: Tape, given: unknown, only?: ReadonlySet<Tensor>) {
    this.original = typeof given === "number" ? tensor(given) : given;
    this.watched = rebuild(this.original, (leaf, _, trainable) => {
      if (!isParameter(leaf, trainable) || only?.has(leaf) === false) return leaf;
      if (!this.standIns.has(leaf)) this.standIns.set(leaf, tape.watch(leaf));
      return this.original instanceof Params ? leaf : this.standIns.get(leaf);
    });
  }

  /** Implicit parameters take their stand-ins' variables themselves. Returns a function that gives the old ones back. */
  enter(): () => void {
    const lent = this.original instanceof Params ? [...this.standIns] : [], before = lent.map(([x]) => x.variable);
    for (const [x, standIn] of lent) x.variable = standIn.variable;
    return () => lent.forEach(([x], i) => x.variable = before[i]);
  }

  /** Lays out `gradients`, one for each stand-in, like the argument. */
  arrange(gradients: readonly (Tensor | null)[], zeros: () => Tensor): unknown {
    if (isParameter(this.original, true)) return gradients[0] ?? zeros();
    if (this.original instanceof Params) return gradsFor([...this.standIns.keys()], gradients);
    const unplaced = new Map([...this.standIns.keys()].map((parameter, i) => [parameter, gradients[i]]));
    return mirror(this.original, (leaf, _, trainable) => {
      if (!isParameter(leaf, trainable)) return null;
      const gradient = unplaced.get(leaf) ?? null;
      unplaced.delete(leaf);
      return gradient;
    });
  }
}

export class Trace<Result> {
  readonly result: Result;
  readonly #tape = new Tape();
  readonly #arguments: Argument[];
  readonly #variables: Variable[][];

  /** Call it inside a scope, and `discard` it before that ends. With `only`, other parameters are constants. */
  constructor(
    operation: string,
    f: (...args: never[]) => Result,
    args: readonly unknown[],
    only?: ReadonlySet<Tensor>,
  ) {
    try {
      checkFunction(operation, "the first argument", f);
      this.#arguments = args.map((arg) => new Argument(this.#tape, arg, only));
      this.#variables = this.#arguments.map(({ standIns }) => [...standIns.values()].map((x) => x.variable!));
      this.result = this.#call(operation, f);
    } catch (error) {
      this.discard();
      throw error;
    }
    this.#tape.close();
  }

  #call(operation: string, f: (...args: never[]) => Result): Result {
    const pairs = this.#arguments.flatMap(({ standIns }) => [...standIns]), views = pairs.map(([x]) => x.view);
    const exits = this.#arguments.map((argument) => argument.enter());
    let result: Result;
    try {
      result = scope(() => {
        const value = f(...this.#arguments.map(({ watched }) => watched as never));
        // An implicit parameter that is itself the result is about to lose its variable.
        return isTensor(value) ? value.alias() as Result : value;
      });
    } catch (error) {
      if (!(error instanceof TypeError && /private/i.test(error.message))) throw error;
      const cause = "the function gets a copy of each object that holds parameters, and a copy has no #private fields";
      fail(operation, `${cause}; make them ordinary fields (${error.message})`);
    } finally {
      for (const exit of exits.reverse()) exit();
    }
    // An assignment to a stand-in was meant for the tensor itself.
    pairs.forEach(([x, standIn], i) => standIn.released || standIn.view === views[i] || x.assign(standIn));
    return result;
  }

  /** The operations that `outputs` came from. */
  history(outputs: readonly (Variable | null)[]): Operation[] {
    return history(outputs, this.#tape.start);
  }

  /** For each argument, the gradient of each of its parameters in order, or null. After `last`, no more can be drawn. */
  backward(outputs: readonly (Variable | null)[], seeds: readonly Tensor[], last: boolean): (Tensor | null)[][] {
    const targets = this.#variables.flat();
    const gradients = backpropagate(this.history(outputs), outputs, seeds, targets, last ? this.#tape : undefined);
    return this.#variables.map(({ length }) => gradients.splice(0, length));
  }

  /** Lays out the result of `backward` like the arguments. */
  arrange(gradients: readonly (Tensor | null)[][], like: Tensor): unknown[] {
    return this.#arguments.map((argument, i) =>
      argument.arrange(gradients[i], () => {
        const { shape, dtype } = this.#variables[i][0];
        return zerosLike(constant(like, shape, 0, dtype));
      })
    );
  }

  discard(): void {
    this.#tape.close();
    for (const operation of this.#tape.operations) operation.discard();
    this.#tape.operations.length = 0;
  }
}

/** Records `f(...args)` and hands it to `use`. Of the tensors made on the way, only those it returns survive. */
export function traced<Result, T>(
  operation: string,
  f: (...args: never[]) => Result,
  args: readonly unknown[],
  use: (trace: Trace<Result>) => T,
  only?: ReadonlySet<Tensor>,
): T {
  const run = () => {
    const trace = new Trace(operation, f, args, only);
    try {
      return use(trace);
    } finally {
      trace.discard();
    }
  };
  return scope(() => transaction(run));
}
