// Which constants were weights in the second release, whose checkpoints hold exactly those. This rule must not change.

import { isFloat } from "../backend/dtype.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { destinationsOf } from "./constants.ts";
import type { Value } from "./graph.ts";
import { LEARNT, looksLikeMask, looksLikePositions, NORMS } from "./parameters.ts";
import type { Quantisation } from "./quantised.ts";

export function wasWeight(value: Value, x: Tensor, quantisation?: Quantisation): boolean {
  if (quantisation) {
    const neighbours = [value.producer, quantisation.zero?.producer, ...value.uses];
    return x.size > 1 && !quantisation.factor && neighbours.every((node) => node?.operator !== "Identity");
  }
  if (!isFloat(x.dtype) || x.size === 0) return false;
  const verdicts = destinationsOf(value).map((use) => {
    if (!use) return undefined;
    const [{ operator }, position] = use;
    const mayBePlaceholder = NORMS.includes(operator) && value.producer?.operator === "Constant";
    if (mayBePlaceholder && x.data().every((number) => number === (position === 1 ? 1 : 0))) return false;
    if (Object.hasOwn(LEARNT, operator)) {
      return LEARNT[operator].includes(position) || (position > 0 ? false : undefined);
    }
    if (operator === "Add" || operator === "Mul" || operator === "Gather") return x.size > 1 && !looksLikeMask(x);
    return operator === "Shape" || operator === "Size" ? undefined : false;
  });
  return verdicts.includes(true) && !verdicts.includes(false) && !looksLikePositions(x);
}
