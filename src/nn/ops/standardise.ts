// Standardising along the last axis, and layer normalisation: the devices' kernels and their twins.
import { runFused } from "../../autodiff/twin.ts";
import { View } from "../../backend/view.ts";
import { formulaOf } from "../../tensor/formula.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";

const standardScore = formulaOf("standardise", (x, mean, variance, eps) => x.sub(mean).div(variance.add(eps).sqrt()));

export const scaleAndShift: (x: Tensor, scale: Tensor, shift: Tensor | number) => Tensor = formulaOf(
  "Scale",
  (x, scale, shift) => x.mul(scale).add(shift),
);

/** (x − mean) / √(variance + eps) along the last axis, with the population variance. */
export function standardiseRows(x: Tensor, eps: number): Tensor {
  const twin = (
    x: Tensor,
  ) => [standardScore(x, x.mean(-1, { keepDims: true }), x.variance(-1, { keepDims: true, correction: 0 }), eps)];
  const kernels = kernelFor("standardisation", x), { shape } = x.view;
  if (!kernels) return twin(x)[0];
  return runFused([x], twin, () => {
    const [values, scales] = kernels.forward(x.view, eps), y = x.derive(new View(values, shape));
    return {
      outputs: [y],
      saved: [y, x.derive(new View(scales, shape.slice(0, -1)))],
      backward: ([g], _, [y, scales]) => [g!.derive(new View(kernels.backward(y!.view, scales!.view, g!.view), shape))],
    };
  })[0];
}

/** `standardiseRows` times γ, plus β. */
export function normaliseRows(x: Tensor, gamma: Tensor, beta: Tensor, eps: number): Tensor {
  const twin = (x: Tensor, gamma: Tensor, beta: Tensor) => [scaleAndShift(standardiseRows(x, eps), gamma, beta)];
  const kernels = kernelFor("layerNorm", x), { shape } = x.view;
  const fits = (row: Tensor) => kernelFor("layerNorm", row) && sameShape(row.view.shape, shape.slice(-1));
  if (!kernels || !fits(gamma) || !fits(beta)) return twin(x, gamma, beta)[0];
  return runFused([x, gamma, beta], twin, () => {
    const [y, scales, output] = kernels.forward(x.view, eps, gamma.view, beta.view);
    return {
      outputs: [x.derive(new View(output, shape))],
      saved: [x.derive(new View(y, shape)), x.derive(new View(scales, [scales.size]))],
      backward: ([g], [, gamma], [y, scales]) =>
        kernels.backward(y!.view, scales!.view, g!.view, gamma!.view).map((view) => g!.derive(view)),
    };
  })[0];
}
