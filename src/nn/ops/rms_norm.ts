// RMS normalisation along the last axis: the device's kernels and their twin.
import { runFused } from "../../autodiff/twin.ts";
import { rmsNorm } from "../../backend/cpu/launchers/rms_norm.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { reciprocal } from "../../tensor/elementwise/expression.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { downScaling } from "./standardise.ts";

offerOnCpu({ rmsNorm });

const scaledSquare = formulaOf("RMSNorm", (x, unit) => x.div(unit).square());
const inverseRoot = formulaOf(
  "RMSNorm",
  (square, unit, eps) => reciprocal(square.add(eps.div(unit).div(unit)).sqrt()).div(unit),
);
const rescaled = formulaOf("RMSNorm", (x, scale, gamma) => x.mul(scale).mul(gamma));

function composed(x: Tensor, gamma: Tensor | null, eps: number): Tensor {
  const unit = downScaling(x, -1);
  const scale = inverseRoot(scaledSquare(x, unit).mean(-1, { keepDims: true }), unit, eps);
  return rescaled(x, scale, gamma ?? 1);
}

/** γ·x / √(mean x² + eps) along the last axis. */
export function rescaleRows(x: Tensor, gamma: Tensor | null, eps: number): Tensor {
  if (context.tracer) return context.tracer.note("rmsNorm", rescaleRows, x, gamma, eps);
  const kernels = kernelFor("rmsNorm", x);
  const { shape } = x.view;
  const fits = !gamma || (kernelFor("rmsNorm", gamma) && sameShape(gamma.view.shape, shape.slice(-1)));
  if (!kernels || !fits) return composed(x, gamma, eps);
  return runFused([x, gamma], (x, gamma) => [composed(x, gamma, eps)], () => ({
    outputs: [x.derive(new View(kernels.forward(x.view, gamma?.view, eps), shape))],
    saved: [],
    backward: ([g], [x, gamma], _, wanted) =>
      kernels.backward(x!.view, gamma?.view, eps, g!.view, wanted[1])
        .map((storage, i) => g!.derive(new View(storage, i === 0 ? shape : [storage.size]))),
  }))[0];
}
