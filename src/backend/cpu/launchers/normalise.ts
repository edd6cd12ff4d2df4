// Launches batch, group and instance normalisation.

import type { Affine, NormalisationKernels, Normalising } from "../../fused.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { Curve } from "../protocol.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";
import { sumParts } from "./rows.ts";

type Operands = Pick<jobs.NormalisationArguments, "y" | "dx" | "sums" | "means" | "variances" | "scales" | "given">;

function fieldsOf(x: View, { gamma, beta }: Affine, { groups, epsilon, activation }: Normalising, operands: Operands) {
  const [images, channels, positions] = x.shape;
  const planes = groups === null ? images : channels / groups;
  const [low, high] = typeof activation === "string" ? [NaN, NaN] : activation;
  const { y, dx, sums, means, variances, scales, given } = operands;
  return {
    x: denseAddressOf(x),
    y,
    dx,
    gamma: gamma ? denseAddressOf(gamma) : 0,
    beta: beta ? denseAddressOf(beta) : 0,
    means,
    variances,
    given,
    scales,
    sums,
    channels,
    positions,
    planes,
    planeStep: groups === null ? channels : 1,
    setStep: groups === null ? 1 : planes,
    epsilon,
    low,
    high,
    curve: Curve[typeof activation === "string" ? activation : "clamp"],
  };
}

const costOf = (x: View, how: Normalising) =>
  x.size * (how.activation === "swish" ? 1.2 : 0.4) + 20 * x.shape[0] * x.shape[1];

export const normalisation: NormalisationKernels = {
  forward(x, affine, how, given) {
    const [images, channels] = x.shape;
    const sets = how.groups === null ? channels : images * how.groups;
    const y = allocateLike(x);
    const scales = allocateLike(x, sets);
    const measured = given ? [] : [allocateLike(x, sets), allocateLike(x, sets)];
    const [means, variances] = given?.map(denseAddressOf) ?? measured.map(({ address }) => address);
    const operands = { y: y.address, dx: 0, sums: 0, scales: scales.address, means, variances, given: Boolean(given) };
    launch(jobs.normalise(fieldsOf(x, affine, how, operands)), sets, costOf(x, how));
    return [y, scales, ...measured];
  },

  backward(x, affine, how, means, scales, given, dy) {
    const [images, channels] = x.shape;
    const dx = allocateLike(x);
    const sums = allocateLike(x, images * 2 * channels);
    const statistics = { means: denseAddressOf(means), variances: 0, scales: denseAddressOf(scales), given };
    const operands = { y: denseAddressOf(dy), dx: dx.address, sums: sums.address };
    launch(
      jobs.normaliseGradient(fieldsOf(x, affine, how, { ...statistics, ...operands })),
      scales.size,
      costOf(x, how),
    );
    const both = sumParts(sums, images);
    return [new View(dx, x.shape), new View(both, [channels]), new View(both, [channels], undefined, channels)];
  },
};
