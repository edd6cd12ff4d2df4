// Normalisation and dropout. A batch's statistics are the stored ones, in training too, unless the file says to measure them.

import { sizeOf } from "../../backend/view.ts";
import { type Activation, identity } from "../../nn/activations.ts";
import { normaliseGroups, normaliseWith } from "../../nn/ops/normalise.ts";
import { momentsOf, normaliseRows, scaleAndShift, standardiseRows } from "../../nn/ops/standardise.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { randLike } from "../../tensor/random.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Call, type Operator, type Operators, unsupported } from "../call.ts";
import type { Node } from "../graph.ts";

const KEEP = { keepDims: true };
const axesFrom = (x: Tensor, axis: number) => [...x.shape.keys()].slice(axisOf(x, axis));

export function layerNormalised(x: Tensor, gamma: Tensor, beta: Tensor | null, eps: number, axis = -1): Tensor {
  if (axisOf(x, axis) === x.rank - 1 && beta) return normaliseRows(x, gamma, beta, eps);
  const rows = x.reshape([-1, sizeOf(x.shape, axisOf(x, axis))]);
  return scaleAndShift(standardiseRows(rows, eps).reshape(x.shape), gamma, beta ?? 0);
}

export function rootMeanSquared(x: Tensor, gamma: Tensor, eps: number, axis = -1): Tensor {
  return scaleAndShift(x, x.square().mean(axesFrom(x, axis), KEEP).add(eps).pow(-0.5), 0).mul(gamma);
}

/** Before opset 14, it is the number of outputs that says so. */
export const measuresBatch = ({ attributes, outputs }: Node): boolean =>
  Boolean(attributes.get("training_mode")) || outputs.slice(1).some(({ name }) => name !== "");

function batchSettings(node: Call) {
  const settings = node.forShapes(() =>
    node.attributes({ epsilon: 1e-5, momentum: 0.9, training_mode: 0, spatial: 1 })
  );
  return settings.spatial ? settings : unsupported("statistics for each position");
}

export function batchNormalised(
  node: Call,
  [x, gamma, beta, mean, variance]: readonly Tensor[],
  activation: Activation = identity,
): Tensor {
  return normaliseWith({ gamma, beta, eps: batchSettings(node).epsilon, activation }, x, [mean, variance]);
}

/** By the batch's own statistics. It also gives the running ones, moved towards those. */
function batchMeasured(node: Call, [x, gamma, beta, ...running]: readonly Tensor[]): Tensor[] {
  const { epsilon, momentum } = batchSettings(node);
  const axes = [...x.shape.keys()].filter((axis) => axis !== 1);
  const centre = x.mean(axes, KEEP);
  const spread = x.sub(centre).square().mean(axes, KEEP);
  const scale = gamma.reshape(centre.shape).div(spread.add(epsilon).sqrt());
  const moved = [centre, spread].map((now, i) => running[i].mul(momentum).add(now.reshape([-1]).mul(1 - momentum)));
  return [scaleAndShift(x.sub(centre), scale, beta.reshape(centre.shape)), ...moved];
}

const rmsNormalisation: Operator = (node, x, gamma) => {
  const { axis, epsilon } = node.attributes({ axis: -1, epsilon: 1e-5, stash_type: 1 });
  return rootMeanSquared(x, gamma, epsilon, axis);
};

export const normalisationOperators: Operators = {
  BatchNormalization: (node, x, gamma, beta, mean, variance) =>
    (measuresBatch(node.node) ? batchMeasured : batchNormalised)(node, [x, gamma, beta, mean, variance]),
  RMSNormalization: rmsNormalisation,
  SimplifiedLayerNormalization: rmsNormalisation,

  InstanceNormalization(node, x, gamma, beta) {
    const { epsilon: eps } = node.attributes({ epsilon: 1e-5 });
    return normaliseGroups({ gamma, beta, eps, activation: identity }, x, x.shape[1]);
  },
  GroupNormalization(node, x, scale, shift) {
    const { epsilon: eps, num_groups } = node.attributes({ epsilon: 1e-5, num_groups: 1, stash_type: 1 });
    // Before opset 21, there is one of each for a group.
    const [gamma, beta] = [scale, shift].map((row) => row.repeat(x.shape[1] / row.size));
    return normaliseGroups({ gamma, beta, eps, activation: identity }, x, num_groups);
  },
  LayerNormalization(node, x, gamma, beta = null!) {
    const { axis, epsilon } = node.attributes({ axis: -1, epsilon: 1e-5, stash_type: 1 });
    const y = layerNormalised(x, gamma, beta, epsilon, axis);
    if (node.wanted < 2) return y;
    const { mean, deviation } = momentsOf(x, axesFrom(x, axis), epsilon);
    return [y, mean, deviation.pow(-1)];
  },
  MeanVarianceNormalization(node, x) {
    const { axes } = node.attributes({ axes: [0, 2, 3] });
    return x.sub(x.mean(axes, KEEP)).div(x.std(axes, { ...KEEP, correction: 0 }).add(1e-9));
  },
  LpNormalization(node, x) {
    const { axis, p } = node.attributes({ axis: -1, p: 2 });
    const norm = x.norm(axis, { ...KEEP, p });
    return where(norm.eq(0), 0, x.div(norm));
  },
  LRN(node, x) {
    const { alpha, beta, bias, size } = node.attributes({ alpha: 1e-4, beta: 0.75, bias: 1, size: 1 });
    const squares = x.square().pad(x.shape.map((_, axis) => axis === 1 ? [size - 1 >> 1, size >> 1] : 0));
    const windows = positions(x, [x.shape[1], 1]).add(positions(x, [size]));
    return x.div(squares.take(windows, 1).sum(2).mul(alpha / size).add(bias).pow(beta));
  },
  Dropout(node, x) {
    const { ratio } = node.attributes({ ratio: 0.5, seed: 0 });
    const p = node.number(2) ? node.number(1) ?? ratio : 0;
    const kept = p > 0 ? randLike(x).ge(p) : constant(x, x.shape, 1, "bool");
    return [p > 0 ? where(kept, x.div(1 - p), 0) : x, kept];
  },
};
