// Applying gradients to a model.
import { fail, refuseExtra } from "../errors.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { scope } from "../tensor/handle.ts";
import { replace } from "../tensor/ops/assign.ts";
import { isTracked } from "../tensor/tape.ts";
import { allReduced, localRule } from "./all_reduce.ts";
import { prepareUpdate } from "./apply.ts";
import { applyRule } from "./chain.ts";
import { checkUnshared } from "./devices.ts";
import { gradientsFor } from "./gradients.ts";
import { applyUnlessFaulty } from "./guard.ts";
import { ownCopy, slotsOf, untied } from "./state.ts";

/**
 * Takes one step in place: each parameter of `model` moves by what its rule makes of its gradient, and `state`
 * advances. Frozen parameters, and those whose gradient is null, stay as they are. Unlike `trainStep`, it applies a
 * gradient that is not finite. Returns its first two arguments.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const state = setup(new Adam(), model);
 * const x = randn([8, 3]);
 * update(state, model, gradient((m) => mse(m(x), 0), model)[0]);
 * ```
 */
export function update<State, Model>(state: State, model: Model, gradient: unknown): [State, Model] {
  refuseExtra("update", arguments, 3);
  const slots = slotsOf("update", state, model);
  scope(() => {
    const gradients = gradientsFor("update", slots, model, gradient);
    checkUnshared("update", slots, gradients);
    applyUnlessFaulty(slots, allReduced(slots, gradients)[0]);
  });
  return [state, model];
}

/**
 * As `update`, but returns a new state and a new model and leaves the old ones as they were. It is built from
 * ordinary operations, so it can be differentiated, and mapped with `vmap`.
 */
export function updated<State, Model>(state: State, model: Model, gradient: unknown): [State, Model] {
  refuseExtra("updated", arguments, 3);
  return scope(() => {
    const nextState = ownCopy(state);
    const nextModel = ownCopy(model);
    const slots = slotsOf("updated", nextState, nextModel);
    const [gradients] = allReduced(slots, gradientsFor("updated", slotsOf("updated", state, model), model, gradient));
    gradients.forEach((dx, i) => {
      const { x, record } = slots[i];
      if (!dx || record.frozen) return;
      if (record.sparse && (isTracked(x) || isTracked(dx))) {
        fail("updated", "a sparse update cannot be differentiated; leave out sparse");
      }
      if (record.sparse) return prepareUpdate([slots[i]], [dx]).commit();
      const [next, change] = applyRule(localRule(record.rule), record.state, x, dx);
      record.state = untied(next);
      if (change) replace(x, converted(x.sub(change), x.dtype));
    });
    return [nextState, nextModel];
  });
}
