// Whether layers behave as in training or as in use.
import { context, enter } from "../context.ts";
import { checkChoice } from "../errors.ts";
import { isTracked, untracked } from "../tensor/tape.ts";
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
  return !context.evaluating && actsAsInTraining(mode, ...tensors);
}

/** Marks the built-in layers whose field `active` is a mode. In a user's layer, that name may mean anything. */
export const HAS_MODE: unique symbol = Symbol("has mode");

/** `isTraining` for those layers. `evaluate` sets their fields, so a loss may set them again. */
export function actsAsInTraining(mode: Mode, ...tensors: unknown[]): boolean {
  if (context.tracer) return false;
  return mode === "auto" ? context.training || tensors.some(isTracked) : mode;
}

function layersWithActive(model: unknown): Set<{ active: unknown }> {
  const layers = new Set<{ active: unknown }>();
  fold<void>(model, { leaf() {}, node: (node) => void ("forward" in node && "active" in node && layers.add(node)) });
  return layers;
}

/** Calls `fn` with every layer of `model` in test mode, even under a gradient that `fn` takes itself. */
export function inTestMode<T>(model: unknown, fn: () => T): T {
  return testModeOf(model)(fn);
}

/** `inTestMode` for many calls, which looks through the model only once. */
export function testModeOf(model: unknown): <T>(fn: () => T) => T {
  const layers = [...layersWithActive(model)].filter((layer) => HAS_MODE in layer);
  return (fn) => {
    const modes = layers.map(({ active }) => active);
    for (const layer of layers) layer.active = false;
    try {
      return untracked(() => enter({ ...context, evaluating: true }, fn));
    } finally {
      layers.forEach((layer, i) => layer.active = modes[i]);
    }
  };
}

/** Sets the `active` field of every layer in `model` that has one: by default to training. Returns `model`. */
export function trainMode<Model>(model: Model, mode: Mode = true): Model {
  checkMode("trainMode", mode);
  for (const layer of layersWithActive(model)) layer.active = mode;
  return model;
}

/** Makes every layer in `model` behave as in use, even under differentiation; `"auto"` undoes that. Returns `model`. */
export function testMode<Model>(model: Model, mode: Mode = true): Model {
  return trainMode(model, checkMode("testMode", mode) === "auto" ? mode : !mode);
}
