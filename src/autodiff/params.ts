// The implicit style: gradients for tensors that a function closes over.
import { describe, fail } from "../errors.ts";
import { MOVES_WHOLE } from "../tensor/device.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { trainables } from "../tensor/trees.ts";

/** A list of tensors to differentiate wherever a function uses them. It is a tree, so optimisers take it too. */
export class Params implements Iterable<Tensor> {
  /** Made by `params`. */
  constructor(/** The tensors, each once. */ readonly tensors: readonly Tensor[]) {}

  /** @internal */
  get [MOVES_WHOLE](): true {
    return true;
  }

  /** How many there are. */
  get length(): number {
    return this.tensors.length;
  }

  /** The tensors, in order. */
  [Symbol.iterator](): Iterator<Tensor> {
    return this.tensors[Symbol.iterator]();
  }
}

/**
 * Collects the trainable tensors of its arguments, for a model that is held in closures.
 *
 * ```ts
 * const W = randn([2, 3]);
 * const predict = (x: Tensor) => x.matmul(W.T);
 * gradient(() => predict(ones([3])).sum(), params(W)).get(W);
 * ```
 */
export function params(...trees: unknown[]): Params {
  return new Params(trainables(trees));
}

/** The gradients for a `Params`, by tensor. `update` takes it as a gradient. */
export class Grads {
  /** Made by `gradient`. */
  constructor(
    /** The parameters' positions. It is a function so that walks over the gradients do not meet the parameters. @internal */
    readonly positionOf: (parameter: Tensor) => number | undefined,
    /** The gradients, in the order of the parameters. */
    readonly tensors: readonly (Tensor | null)[],
  ) {}

  /** The gradient of `parameter`, or null if the function did not use it. */
  get(parameter: Tensor): Tensor | null {
    return this
      .tensors[this.positionOf(parameter) ?? fail("Grads.get", `${describe(parameter)} is not among the params`)];
  }
}

export function gradsFor(parameters: readonly Tensor[], gradients: readonly (Tensor | null)[]): Grads {
  const positions = new Map(parameters.map((x, i) => [x, i]));
  return new Grads((x) => positions.get(x), gradients);
}
