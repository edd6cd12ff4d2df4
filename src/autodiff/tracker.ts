// The tracked style: marked tensors record whatever is computed from them, and gather gradients.
import { describe, fail } from "../errors.ts";
import { tensor, zerosLike } from "../tensor/create.ts";
import { checkTensor, keep, scope } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import { isTracked, Tape, untracked, Variable } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { mapTensors, trainables } from "../tensor/trees.ts";
import { backpropagate, history } from "./backward.ts";
import { lossOf } from "./gradient.ts";

const tape = /* @__PURE__ */ new Tape(true);
const totals = new WeakMap<Variable, Tensor>();

function variableOf(operation: string, x: Tensor): Variable {
  const { variable } = checkTensor(operation, x);
  return variable?.permanent ? variable : fail(operation, `expected a tensor from tracker.param, got ${describe(x)}`);
}

/** Gradients in the style of Flux's old Tracker, and of PyTorch's `backward`. */
export interface Tracker {
  /** A tracked copy of a number. */
  param(value: number): Tensor;
  /** A tracked copy of a tensor, or of the trainable tensors of a tree. It stays tracked when assigned to. */
  param<Tree>(tree: Tree): Tree;
  /** Adds the gradient of the scalar `loss` to the total of every tracked tensor that it depends on. */
  back(loss: Tensor): void;
  /** The total gradient of a tracked tensor so far. */
  grad(parameter: Tensor): Tensor;
  /** Sets the totals of a tracked tensor, or of those in a tree, back to zero. */
  zeroGrad(tree: unknown): void;
  /** The values of `x`, untracked. */
  data(x: Tensor): Tensor;
}

/**
 * The tracked style of gradients.
 *
 * ```ts
 * const w = tracker.param(tensor([1, 2]));
 * tracker.back(w.square().sum());
 * w.assign(w.sub(tracker.grad(w).mul(0.1)));
 * tracker.zeroGrad(w);
 * ```
 */
export const tracker: Tracker = {
  param(given: unknown) {
    const tree = mapTensors(typeof given === "number" ? tensor(given) : given, (x) => x.detach());
    const parameters = trainables(tree);
    if (parameters.length === 0) fail("tracker.param", `there is no float tensor in ${describe(given)}`);
    for (const x of parameters) x.variable = new Variable(tape, x, null);
    return tree as Tensor;
  },

  back(result) {
    const loss = lossOf("tracker.back", result);
    const { variable } = loss;
    if (!isTracked(loss)) fail("tracker.back", "the loss does not depend on any tensor from tracker.param");
    const operations = history([variable], 0);
    const reached = new Set([variable, ...operations.flatMap(({ inputs }) => inputs)]);
    const targets = [...reached].filter((x): x is Variable => x?.permanent === true);
    untracked(() =>
      scope(() => {
        backpropagate(operations, [variable], [constant(loss, loss.shape, 1)], targets).forEach((g, i) => {
          const total = totals.get(targets[i]);
          if (g && total) total.assign(total.add(g));
          else if (g) totals.set(targets[i], keep(g));
        });
      })
    );
  },

  grad: (parameter) => totals.get(variableOf("tracker.grad", parameter))?.detach() ?? zerosLike(parameter),

  zeroGrad(tree) {
    for (const variable of trainables(tree).map((x) => variableOf("tracker.zeroGrad", x))) {
      totals.get(variable)?.release();
      totals.delete(variable);
    }
  },

  data: (x) => checkTensor("tracker.data", x).detach(),
};
