// Notices when an int32 result has wrapped round.
import { formulaOf } from "../formula.ts";
import type { Tensor } from "../tensor.ts";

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
  result.backend.require(isSound(result, estimate, magnitude).all().view, message);
}
