import { checkFunction, checkOptions } from "../errors.ts";
import { zerosLike } from "../tensor/create.ts";
import { scope } from "../tensor/handle.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { namedTensors, nameOf, planAssignment, refuseMismatch, unfilled } from "./names.ts";
import { unmatchedWrites } from "./written.ts";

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
  const [targets, sources] = [model, source].map((tree) =>
    new Map([...namedTensors("loadModel", tree)].filter(([name]) => filter(name)))
  );
  for (const name of [...unmatchedWrites(model, sources), ...unmatchedWrites(source, targets)]) {
    targets.delete(name);
    sources.delete(name);
  }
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
