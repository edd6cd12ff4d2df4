// Arithmetic on shapes, which runs on the host and is remembered while the shapes stay the same.

import { context } from "../context.ts";
import { keep, withValues } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Call } from "./call.ts";
import { isFoldable, type Planned, readsOnlyShape } from "./plan.ts";
import { perform } from "./task.ts";

/** Enough for any shape. A larger result, such as a mask, is not worth holding between calls. */
const MAX_REMEMBERED = 64;

const remembered = new WeakMap<Planned, { causes: unknown[]; outputs: Tensor[] }>();

/** As `perform`. A result that was remembered has the same view as before, by which later tasks know it. */
export function performOnHost(task: Planned, inputs: Call["inputs"], runGraph: Call["runGraph"]): Tensor[] {
  const causes = inputs.map((x) => readsOnlyShape(task.node) ? String(x?.shape) : x?.view);
  // An export must see every op, each time.
  if (context.tracer) return withValues(() => perform(task, inputs, inputs, runGraph));
  const last = remembered.get(task);
  if (last?.causes.every((cause, i) => cause === causes[i])) return last.outputs.map((y) => y.alias());
  const outputs = withValues(() => perform(task, inputs, inputs, runGraph));
  if (isFoldable(task.node) && outputs.every((y) => y.size <= MAX_REMEMBERED)) {
    last?.outputs.forEach((y) => y.release());
    remembered.set(task, { causes, outputs: outputs.map((y) => keep(y.alias())) });
  }
  return outputs;
}
