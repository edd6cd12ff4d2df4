// Normalising `[N, C, ...]` by channel or by group, with the activation: the device's kernels and their twins.

import { runFused } from "../../autodiff/twin.ts";
import { normalisation } from "../../backend/cpu/launchers/normalise.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { NormalisationKernels, Normalising } from "../../backend/fused.ts";
import { sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { swapAxes } from "../../tensor/ops/layout.ts";
import { colocated } from "../../tensor/placement.ts";
import { sameShape } from "../../tensor/shape.ts";
import { isTracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Activation, hardSwish, hardTanh, identity, relu, relu6, swish } from "../activations.ts";
import { perChannel } from "../building.ts";
import { momentsOf, scaleAndShift, standardiseRows } from "./standardise.ts";

offerOnCpu({ normalisation });

/** What a normalisation layer has. γ and β are `[C]`. */
export interface NormParameters {
  readonly gamma: Tensor | null;
  readonly beta: Tensor | null;
  readonly eps: number;
  readonly activation: Activation;
}

/** A mean and a population variance for each channel. */
export type Statistics = readonly [mean: Tensor, variance: Tensor];

const ABSORBED = new Map<Activation, Normalising["activation"]>([
  [relu, [0, NaN]],
  [relu6, [0, 6]],
  [hardTanh, [-1, 1]],
  [swish, "swish"],
  [hardSwish, "hardSwish"],
]);
/** With fewer positions than a vector has lanes, the batch is laid along them. */
const MIN_POSITIONS = 4;

const centreAndScale = formulaOf("normalise", (x, mean, gain, beta) => x.sub(mean).mul(gain).add(beta));
const gainOf = formulaOf("normalise", (gamma, deviation) => gamma.div(deviation));
const deviationOf = formulaOf("normalise", (variance, eps) => variance.add(eps).sqrt());

type Operands = readonly [x: Tensor, gamma: Tensor | null, beta: Tensor | null, ...given: Tensor[]];

/** The result before its activation, and for statistics that were measured by channel, those. */
function composed([x, gamma, beta, ...given]: Operands, groups: number | null, eps: number): Tensor[] {
  const { shape } = x.view;
  if (groups !== null) {
    const y = standardiseRows(x.reshape([shape[0], groups, sizeOf(shape, 1) / groups]), eps).reshape(shape);
    return [gamma && beta ? scaleAndShift(y, perChannel(gamma, x), perChannel(beta, x)) : y];
  }
  const apply = (mean: Tensor, deviation: Tensor) => {
    const gain = gainOf(gamma ? perChannel(gamma, x) : 1, perChannel(deviation, x));
    return centreAndScale(x, perChannel(mean, x), gain, beta ? perChannel(beta, x) : 0);
  };
  if (given.length > 0) return [apply(given[0], deviationOf(given[1], eps))];
  const { mean, variance, deviation } = momentsOf(x, [...shape.keys()].filter((axis) => axis !== 1), eps);
  return [apply(mean, deviation), mean.reshape([-1]), variance.reshape([-1])];
}

function fused(
  kernels: NormalisationKernels,
  operands: Operands,
  how: Normalising,
  activation: Activation,
): readonly Tensor[] {
  const [x, gamma, beta, ...given] = operands;
  const { shape } = x.view;
  const isGiven = given.length > 0;
  const planes = (x: Tensor) => x.reshape([shape[0], shape[1], sizeOf(shape, 2)]).view;
  const twin = (...operands: Operands) =>
    composed(operands, how.groups, how.epsilon).map((y, i) => i > 0 ? y : activation(y));
  return runFused(operands, twin, () => {
    const affine = { gamma: gamma?.view, beta: beta?.view };
    const [y, scales, ...measured] = kernels.forward(
      planes(x),
      affine,
      how,
      isGiven ? [given[0].view, given[1].view] : undefined,
    )
      .map((storage, i) => x.derive(new View(storage, i === 0 ? shape : [storage.size])));
    return {
      outputs: how.groups === null ? [y, ...measured] : [y],
      saved: [measured[0] ?? given[0], scales],
      backward: ([dy], [x, gamma, beta], [means, scales]) => {
        const affine = { gamma: gamma?.view, beta: beta?.view };
        const [dx, ...rest] = kernels.backward(
          planes(x!),
          affine,
          how,
          means!.view,
          scales!.view,
          isGiven,
          planes(dy!),
        );
        return [new View(dx.storage, shape), ...rest].map((view) => dy!.derive(view));
      },
    };
  });
}

function normalised(
  layer: NormParameters,
  input: Tensor,
  groups: number | null,
  statistics: readonly Tensor[] = [],
): readonly Tensor[] {
  const operands: Operands = colocated("normalise", [input, layer.gamma, layer.beta, ...statistics]);
  const [x, ...rest] = operands;
  const { shape } = x.view;
  const { eps: epsilon, activation } = layer;
  if (context.tracer && (groups !== null || statistics.length > 0)) {
    const { gamma, beta } = layer;
    const plain = () => normalised({ gamma, beta, eps: epsilon, activation: identity }, x, groups, statistics)[0];
    return [activation(context.tracer.note("normalise", plain, x, gamma, beta, epsilon, groups, statistics))];
  }
  const kernels = kernelFor("normalisation", x);
  const fits = (row: Tensor | null) => !row || (row.dtype === "float32" && sameShape(row.view.shape, [shape[1]]));
  if (!kernels || !rest.every(fits) || statistics.some(isTracked)) {
    return composed(operands, groups, epsilon).map((y, i) => i > 0 ? y : activation(y));
  }
  const absorbed = ABSORBED.get(activation);
  const how: Normalising = { groups, epsilon, activation: absorbed ?? [NaN, NaN] };
  const isNarrow = groups === null && sizeOf(shape, 2) < MIN_POSITIONS;
  const laid = isNarrow ? swapAxes(x.unsqueeze(0), 1, 2) : x;
  const [result, ...measured] = fused(kernels, [laid, ...rest], how, absorbed ? activation : identity);
  const y = isNarrow ? swapAxes(result, 1, 2).squeeze(0) : result;
  return [absorbed ? y : activation(y), ...measured];
}

/** Standardises each of `groups` runs of the channels of each observation. */
export function normaliseGroups(layer: NormParameters, x: Tensor, groups: number): Tensor {
  return normalised(layer, x, groups)[0];
}

/** Standardises each channel over the batch, and gives the statistics too, as constants. */
export function normaliseBatch(layer: NormParameters, x: Tensor): [y: Tensor, statistics: Statistics] {
  const [y, mean, variance] = normalised(layer, x, null);
  return [y, [mean.detach(), variance.detach()]];
}

export function normaliseWith(layer: NormParameters, x: Tensor, statistics: Statistics): Tensor {
  return normalised(layer, x, null, statistics)[0];
}
