// Operators that collapse or normalise axes, and the losses.

import { sizeOf } from "../../backend/view.ts";
import { chain } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import type { ReduceOptions } from "../../tensor/ops/reductions.ts";
import { logSoftmax, softmax } from "../../tensor/ops/softmax.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Call, NO_LIST, type Operator, type Operators } from "../call.ts";
import { axesOf, padded } from "./shapes.ts";

type Reducing = (x: Tensor, axes: readonly number[] | null, options: ReduceOptions) => Tensor;

function reducing(reduce: Reducing): Operator {
  return (node, x) => {
    const { axes, keepdims, noop_with_empty_axes } = node.attributes({
      axes: NO_LIST,
      keepdims: 1,
      noop_with_empty_axes: 0,
    });
    const given = axesOf(node, axes) ?? [];
    return reduce(x, given.length > 0 || noop_with_empty_axes ? given : null, { keepDims: keepdims === 1 }).cast(
      x.dtype,
    );
  };
}

function searching(method: "argmax" | "argmin"): Operator {
  return (node, x) => {
    const { axis, keepdims, select_last_index } = node.attributes({ axis: 0, keepdims: 1, select_last_index: 0 });
    const options = { keepDims: keepdims === 1 };
    return select_last_index
      ? x.flip(axis)[method](axis, options).neg().add(x.shape.at(axis)! - 1)
      : x[method](axis, options);
  };
}

/** Before opset 13, these work on all the axes from theirs as one. */
function normalising(normalise: (x: Tensor, axis: number) => Tensor): Operator {
  return (node, x) => {
    const axis = axisOf(x, node.attributes({ axis: node.opset < 13 ? 1 : -1 }).axis);
    if (node.opset >= 13 || axis === x.rank - 1) return normalise(x, axis);
    return normalise(x.reshape([sizeOf(x.shape, 0, axis), -1]), 1).reshape(x.shape);
  };
}

function hardmax(x: Tensor, axis: number): Tensor {
  return x.argmax(axis, { keepDims: true }).eq(positions(x, [x.shape[axis], ...Array(x.rank - axis - 1).fill(1)])).cast(
    x.dtype,
  );
}

function likelihoodLoss(node: Call, logChances: Tensor, target: Tensor, weight: Tensor | null): Tensor {
  const { reduction, ignore_index } = node.attributes({ reduction: "mean", ignore_index: NaN });
  const counts = target.ne(ignore_index);
  const labels = where(counts, target, 0);
  const shares = where(counts, weight?.take(labels) ?? 1, 0);
  const terms = chain(shares, logChances.takeAlong(labels.unsqueeze(1), 1).squeeze(1)).neg();
  return reduction === "none" ? terms : reduction === "sum" ? terms.sum() : terms.sum().div(shares.sum());
}

export const reductionOperators: Operators = {
  ReduceSum: reducing((x, ...how) => x.sum(...how)),
  ReduceMean: reducing((x, ...how) => x.mean(...how)),
  ReduceProd: reducing((x, ...how) => x.prod(...how)),
  ReduceMax: reducing((x, ...how) => x.max(...how)),
  ReduceMin: reducing((x, ...how) => x.min(...how)),
  ReduceL1: reducing((x, ...how) => x.abs().sum(...how)),
  ReduceL2: reducing((x, ...how) => x.norm(...how)),
  ReduceSumSquare: reducing((x, ...how) => x.square().sum(...how)),
  ReduceLogSum: reducing((x, ...how) => x.sum(...how).log()),
  ReduceLogSumExp: reducing((x, ...how) => x.logSumExp(...how)),
  ArgMax: searching("argmax"),
  ArgMin: searching("argmin"),
  Softmax: normalising((x, axis) => softmax(x, axis)),
  LogSoftmax: normalising((x, axis) => logSoftmax(x, axis)),
  Hardmax: normalising(hardmax),
  NegativeLogLikelihoodLoss: (node, x, target, weight = null!) => likelihoodLoss(node, x, target, weight),

  SoftmaxCrossEntropyLoss(node, scores, target, weight = null!) {
    const logChances = logSoftmax(scores, 1);
    return [likelihoodLoss(node, logChances, target, weight), logChances];
  },
  CumSum(node, x, _) {
    const { exclusive, reverse } = node.attributes({ exclusive: 0, reverse: 0 });
    const axis = axisOf(x, node.number(1)!);
    const turned = (x: Tensor) => reverse ? x.flip(axis) : x;
    const sums = turned(x).cumsum(axis);
    return turned(exclusive ? padded(sums, x.shape.map((_, i) => i === axis ? [1, -1] : [0, 0])) : sums);
  },
};
