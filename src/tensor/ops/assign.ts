// Giving a tensor new values.
import { context } from "../../context.ts";
import { fail } from "../../errors.ts";
import { ACTUAL } from "../../tree/redirect.ts";
import { converted } from "../elementwise/formula.ts";
import { checkTensor, scope } from "../handle.ts";
import { isOpen, unwrapped } from "../mapping.ts";
import { colocated } from "../placement.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { noteAssignment } from "../transaction/journal.ts";
import { broadcastTo, constant, copyOf } from "./layout.ts";

/** Makes `x` the same as `source`, in shape and in its place in a computation too, so that a transaction can undo it. */
export function replace(x: Tensor, source: Tensor): void {
  noteAssignment(x);
  x.rebind(source.view);
  if (!x.variable?.permanent) x.variable = source.variable;
}

/** Whether `source` differs between the observations of a `vmap`, which all share `x`. */
export function isSharedUnlike(x: Tensor, source: Tensor): boolean {
  return source.view.storage.levels?.some((level) => isOpen(level) && x.serial < level.firstTensor) ?? false;
}

/** Whether `x` is a parameter that is being differentiated, and has been given nothing but constants. */
function isLiveParameter(x: Tensor): boolean {
  const { variable } = x;
  if (!variable || variable.assigned) return false;
  return variable.parameter === x[ACTUAL] || context.watches.some((watch) => watch.trains(x));
}

export function assign(x: Tensor, values: Tensor | number): void {
  const { shape } = x.view;
  scope(() => {
    const given = typeof values === "number" ? constant(x, [], values) : checkTensor("assign", values);
    const [{ dtype }, source] = colocated("assign", [x, given]);
    if (isSharedUnlike(x, source)) {
      fail(
        "assign",
        "inside vmap, a tensor that all observations share cannot take each one's values; for BatchNorm, use testMode",
      );
    }
    const spread = broadcastTo(converted(source, dtype), shape, "assign");
    // A part of a larger storage is copied, so as not to keep all of that alive.
    const own = recorded(unwrapped(spread.view.whole ? spread.detach() : copyOf(spread)), [spread], [], (g) => [g]);
    if (isTracked(own)) own.variable!.assigned = true;
    // A weight that is masked or clamped goes on training, from its new values.
    else if (isLiveParameter(x)) own.variable = x.variable;
    replace(x, own);
  });
}
