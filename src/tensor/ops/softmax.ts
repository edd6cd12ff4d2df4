// Softmax and its logarithm: a kernel for float32, and a composed twin for float64 and very long rows.
import { floatFor } from "../../backend/dtype.ts";
import { View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkOptions, refuseExtra, unlessMapped } from "../../errors.ts";
import { chain, converted } from "../elementwise/formula.ts";
import { checkTensor, scope } from "../handle.ts";
import { rowKernelFor } from "../kernels.ts";
import { checkAxis } from "../shape.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { swapAxes } from "./layout.ts";

const KEEP = { keepDims: true };

function composed(x: Tensor, logarithmic: boolean): Tensor {
  const shifted = x.sub(x.detach().max(-1, KEEP));
  const powers = shifted.exp();
  const total = powers.sum(-1, KEEP);
  return logarithmic ? shifted.sub(total.log()) : powers.div(total);
}

function lastAxis(x: Tensor, logarithmic: boolean): Tensor {
  const kernels = rowKernelFor("softmax", x);
  if (!kernels) return x.size > 0 ? composed(x, logarithmic) : x.exp();
  const y = x.derive(new View(kernels.forward(x.view, logarithmic), x.view.shape));
  return recorded(y, [x], [y], (g, [y]) => {
    if (!isTracked(g) && !isTracked(y) && g.backend === y.backend) {
      return [g.derive(new View(kernels.backward(y.view, g.view, logarithmic), y.view.shape))];
    }
    if (logarithmic) return [g.sub(chain(g.sum(-1, KEEP), y.exp()))];
    return [chain(g.sub(chain(g, y).sum(-1, KEEP)), y)];
  });
}

function along(operation: string, x: Tensor, axis: number, logarithmic: boolean): Tensor {
  const chosen = checkAxis(operation, axis, checkTensor(operation, x).view.shape);
  if (context.tracer) return context.tracer.note("softmax", along, operation, x, chosen, logarithmic);
  const last = x.rank - 1;
  return scope(() => {
    const values = converted(x, floatFor(x.dtype));
    if (chosen === last) return lastAxis(values, logarithmic);
    return swapAxes(lastAxis(swapAxes(values, chosen, last), logarithmic), chosen, last);
  });
}

/** The axis that an operation works along: a number, or an object that names it. The default is the last. */
export type AxisOption = number | { axis?: number };

export function axisFrom(operation: string, option: AxisOption): number {
  return typeof option === "number" ? option : checkOptions(operation, option, ["axis"]).axis ?? -1;
}

/** eˣ / Σ eˣ along `axis` (default −1): scores to probabilities, in the same shape. Large scores do not overflow. */
export function softmax(x: Tensor, axis: AxisOption = -1): Tensor {
  refuseExtra("softmax", arguments, 2);
  const result = along("softmax", x, axisFrom("softmax", unlessMapped(arguments, axis, -1)), false);
  probabilities.add(result);
  return result;
}

const probabilities = new WeakSet<Tensor>();

/** Whether `x` is itself a result of `softmax`. */
export function isFromSoftmax(x: Tensor): boolean {
  return probabilities.has(x);
}

/** ln softmax(x) along `axis` (default −1), accurate even where a probability would round to 0. */
export function logSoftmax(x: Tensor, axis: AxisOption = -1): Tensor {
  refuseExtra("logSoftmax", arguments, 2);
  return along("logSoftmax", x, axisFrom("logSoftmax", unlessMapped(arguments, axis, -1)), true);
}
