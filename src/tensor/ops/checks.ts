// Checks on values, which a GPU can make only in its own time.
import { formulaOf } from "../elementwise/formula.ts";
import { baseOf } from "../placement.ts";
import type { Tensor } from "../tensor.ts";

/** Throws `message` unless all of `condition` is true. On a GPU, it is thrown to whoever reads what follows from `results`. */
export function requireAll(condition: Tensor, message: string, ...results: Tensor[]): void {
  const allHold = condition.rank === 0 ? condition : condition.all();
  const device = baseOf(allHold);
  const affected = results.filter((x) => baseOf(x) === device);
  // Inside vmap, a condition that all observations share may guard results that differ.
  const { backend } = affected.find((x) => x.backend.mapping) ?? allHold;
  backend.require(allHold.view, message, affected.map(({ view }) => view));
}

/** Rounding cannot hide a difference of 2³² in a float32 sum of terms whose sizes add up to less than this. */
const MAX_MAGNITUDE = 2 ** 44;

const isSound = formulaOf(
  "a check for overflow",
  (result, estimate, magnitude) => estimate.sub(result).abs().ge(2 ** 31).or(magnitude.gt(MAX_MAGNITUDE)).not(),
);

/**
 * Throws unless `result`, which is right but for multiples of 2³², is near `estimate`, the same computed in float32.
 * For a sum, `magnitude` is the total size of its terms.
 */
export function checkNotWrapped(operation: string, result: Tensor, estimate: Tensor, magnitude: Tensor | 0 = 0): void {
  const message = `${operation}: the result does not fit in int32; cast to a float type first`;
  requireAll(isSound(result, estimate, magnitude), message, result);
}
