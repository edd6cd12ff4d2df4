import { kernelFor, runFused } from "../../autodiff/twin.ts";
import { View } from "../../backend/view.ts";
import { formulaOf } from "../../tensor/formula.ts";
import type { Tensor } from "../../tensor/tensor.ts";

const standardScore = formulaOf("standardise", (x, mean, variance, eps) => x.sub(mean).div(variance.add(eps).sqrt()));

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
