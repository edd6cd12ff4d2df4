// Whether layers behave as in training or as in use.
import { checkChoice } from "../errors.ts";
import { isDifferentiating, isTracked } from "../tensor/tape.ts";
import { fold } from "../tree/walk.ts";

/** A layer's `active` field: true for training, false for use, and `"auto"` for training only under differentiation. */
export type Mode = boolean | "auto";

export function checkMode(operation: string, mode: Mode): Mode {
  return checkChoice<Mode>(operation, "the mode", mode, [true, false, "auto"]);
}

/**
 * Whether a layer with this `active` field (default `"auto"`) should now behave as in training. For the tracked
 * style of gradients, which has no enclosing call, pass the layer's input and parameters too.
 */
export function isTraining(mode: Mode = "auto", ...tensors: unknown[]): boolean {
  return mode === "auto" ? isDifferentiating() || tensors.some(isTracked) : mode;
}

/** Every layer in `model` that has a mode, with that mode. */
export function modesOf(model: unknown): Map<{ active: unknown }, unknown> {
  const modes = new Map<{ active: unknown }, unknown>();
  fold<void>(model, {
    leaf() {},
    node: (node) => void ("forward" in node && "active" in node && modes.set(node, node.active)),
  });
  return modes;
}

/** Sets the `active` field of every layer in `model` that has one: by default to training. Returns `model`. */
export function trainMode<Model>(model: Model, mode: Mode = true): Model {
  checkMode("trainMode", mode);
  for (const layer of modesOf(model).keys()) layer.active = mode;
  return model;
}

/** Makes every layer in `model` behave as in use, even under differentiation; `"auto"` undoes that. Returns `model`. */
export function testMode<Model>(model: Model, mode: Mode = true): Model {
  return trainMode(model, checkMode("testMode", mode) === "auto" ? mode : !mode);
}
