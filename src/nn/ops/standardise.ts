// Standardising along the last axis, and layer normalisation: the devices' kernels and their twins.
import { runFused } from "../../autodiff/twin.ts";
import { layerNorm, standardisation } from "../../backend/cpu/launchers/standardise.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { fuseAs, where } from "../../tensor/elementwise/fuse.ts";
import { kernelFor, rowKernelFor } from "../../tensor/kernels.ts";
import { reduction } from "../../tensor/ops/reductions.ts";
import { unitOf } from "../../tensor/ops/spread.ts";
import { type Axes, sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";

offerOnCpu({ standardisation, layerNorm });

/** What to divide `x` by so that its squares can be summed over `axes`, which are kept: 1, unless it is huge. */
export function downScaling(x: Tensor, axes: Axes): Tensor {
  return unitOf(x, reduction("normalise", x, axes, { keepDims: true })).clamp(1);
}

/** Population statistics, with their axes kept. */
export interface Moments {
  readonly mean: Tensor;
  readonly variance: Tensor;
  /** √(variance + eps), which is finite even where the variance has overflowed. */
  readonly deviation: Tensor;
}

const spreadFrom = fuseAs("normalise", (variance, unit, eps) => [
  variance.mul(unit).mul(unit),
  variance.add(eps.div(unit).div(unit).maximum(where(unit.gt(1), 2 ** -126, 0))).sqrt().mul(unit),
]);

export function momentsOf(x: Tensor, axes: Axes, eps: number): Moments {
  const unit = downScaling(x, axes);
  const [variance, deviation] = spreadFrom(x.div(unit).variance(axes, { keepDims: true, correction: 0 }), unit, eps);
  return { mean: x.mean(axes, { keepDims: true }), variance, deviation };
}

const standardScore = formulaOf("standardise", (x, mean, deviation) => x.sub(mean).div(deviation));

export const scaleAndShift: (x: Tensor, scale: Tensor, shift: Tensor | number) => Tensor = formulaOf(
  "Scale",
  (x, scale, shift) => x.mul(scale).add(shift),
);

/** (x − mean) / √(variance + eps) along the last axis, with the population variance. */
export function standardiseRows(x: Tensor, eps: number): Tensor {
  if (context.tracer) return context.tracer.note("layerNorm", () => standardiseRows(x, eps), x, null, null, eps);
  const twin = (x: Tensor) => {
    const { mean, deviation } = momentsOf(x, -1, eps);
    return [standardScore(x, mean, deviation)];
  };
  const kernels = rowKernelFor("standardisation", x);
  const { shape } = x.view;
  if (!kernels) return twin(x)[0];
  return runFused([x], twin, () => {
    const [values, scales] = kernels.forward(x.view, eps);
    const y = x.derive(new View(values, shape));
    return {
      outputs: [y],
      saved: [y, x.derive(new View(scales, shape.slice(0, -1)))],
      backward: ([g], _, [y, scales]) => [g!.derive(new View(kernels.backward(y!.view, scales!.view, g!.view), shape))],
    };
  })[0];
}

/** `standardiseRows` times γ, plus β. */
export function normaliseRows(x: Tensor, gamma: Tensor, beta: Tensor, eps: number): Tensor {
  if (context.tracer) {
    return context.tracer.note(
      "layerNorm",
      () => normaliseRows(x, gamma, beta, eps),
      x,
      gamma,
      beta,
      eps,
    );
  }
  const twin = (x: Tensor, gamma: Tensor, beta: Tensor) => [scaleAndShift(standardiseRows(x, eps), gamma, beta)];
  const kernels = kernelFor("layerNorm", x);
  const { shape } = x.view;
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
