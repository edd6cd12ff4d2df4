import { isFloat } from "../backend/dtype.ts";
import { checkFunction, checkOptions, checkRange } from "../errors.ts";
import { zerosLike } from "../tensor/create.ts";
import { complement } from "../tensor/elementwise/expression.ts";
import { formulaOf } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { scope } from "../tensor/handle.ts";
import { refuseMixing } from "../tensor/placement.ts";
import { untracked } from "../tensor/tape.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { namedTensors, nameOf, planAssignment, refuseMismatch, unfilled } from "./names.ts";
import { unmatchedWrites } from "./written.ts";

/** The tensors of both by name, but for the fields that only one has written while it ran. */
function pairedTensors(operation: string, model: unknown, source: unknown, filter = (_name: string) => true) {
  const [targets, sources] = [model, source].map((tree) =>
    new Map([...namedTensors(operation, tree)].filter(([name]) => filter(name)))
  );
  for (const name of [...unmatchedWrites(model, sources), ...unmatchedWrites(source, targets)]) {
    targets.delete(name);
    sources.delete(name);
  }
  return [targets, sources];
}

/**
 * Copies every tensor of `source` into `model`, running statistics included, and returns `model`. The source is
 * another model, a plain tree like it, or tensors by name. A bias that the source goes without loads as zeros.
 * If names or shapes differ, it throws and changes nothing. `filter` picks the names to load; the default is all.
 *
 * ```ts
 * const trained = new Chain(new Dense(4, 8), new Dense(8, 2));
 * const model = new Chain(new Dense(4, 8), new Dense(8, 5));
 * loadModel(model, trained, { filter: (name) => name.startsWith("layers.0.") });
 * ```
 */
export function loadModel<Model>(
  model: Model,
  source: unknown,
  options: { filter?: (name: string) => boolean } = {},
): Model {
  const { filter = () => true } = checkOptions("loadModel", options, ["filter"]);
  checkFunction("loadModel", "filter", filter);
  const [targets, sources] = pairedTensors("loadModel", model, source, filter);
  scope(() => {
    forEachLeaf(source, (leaf, path) => {
      const target = leaf === null && path.at(-1) === "bias" && targets.get(nameOf(path));
      if (target) sources.set(nameOf(path), zerosLike(target));
    });
    const unused = [...sources.keys()].filter((name) => !targets.has(name));
    const advice = "For weights from PyTorch use loadPyTorch; to load some of them, pass { filter }";
    refuseMismatch("loadModel", { missing: unfilled(targets, sources), unused }, advice);
    planAssignment("loadModel", targets, sources)();
  });
  return model;
}

const blend = formulaOf("updateAverage", (average, x, decay) => {
  const rate = complement(decay);
  const gap = x.sub(average);
  // A step along the gap leaves equal values exactly as they are, but between two infinities the gap is NaN.
  const between = where(gap.isFinite(), average.add(gap.mul(rate)), average.mul(decay).add(x.mul(rate)));
  return where(decay.eq(0), x, where(rate.eq(0), average, between));
});

/**
 * Moves `average`, a `copy` of `model`, towards it in place: average ← decay·average + (1 − decay)·model. Running
 * statistics move too, and tensors that are not floats are copied. Returns `average`.
 *
 * ```ts
 * const model = new Dense(4, 2);
 * const average = copy(model);
 * updateAverage(average, model, 0.99);
 * ```
 */
export function updateAverage<Model>(average: Model, model: Model, decay: number): Model {
  const operation = "updateAverage";
  checkRange(operation, "the decay", decay, 0, 1);
  const [targets, sources] = pairedTensors(operation, average, model);
  const unused = [...sources.keys()].filter((name) => !targets.has(name));
  refuseMismatch(operation, { missing: unfilled(targets, sources), unused }, "Start the average with copy(model)");
  // Only for its checks, so that a mismatch is found before anything changes.
  planAssignment(operation, targets, sources);
  const pairs = new Map([...sources].map(([name, source]) => [targets.get(name)!, source]));
  for (const [target, source] of pairs) if (target.backend !== source.backend) refuseMixing(operation, target, source);
  for (const [target, source] of pairs) {
    untracked(() => scope(() => void target.assign(isFloat(target.dtype) ? blend(target, source, decay) : source)));
  }
  return average;
}
