// The fused operators that ONNX Runtime's optimiser leaves in published models.

import { type Activation, identity } from "../../nn/activations.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { constant } from "../../tensor/ops/layout.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, NO_LIST, type Operators, unsupported } from "../call.ts";
import { activationNamed } from "./activations.ts";
import { layerNormalised, rootMeanSquared } from "./normalisation.ts";
import { convolved, generalProduct } from "./products.ts";

function activationOf({ node: { attributes } }: Call): Activation {
  const name = String(attributes.get("activation"));
  const settings = ["activation_params", "activation_alpha", "activation_beta"].flatMap((key) =>
    attributes.get(key) as number ?? []
  );
  return activationNamed(name, (i) => settings[i]);
}

/** The normalised sum, two outputs that are only for training there, and the sum itself. */
function skipping(
  normalise: (sum: Tensor, eps: number) => Tensor,
  node: Call,
  x: Tensor,
  skip: Tensor,
  bias: Tensor | null,
): Tensor[] {
  if (node.node.outputs.slice(1, 3).some(({ uses }) => uses.length > 0)) unsupported("its mean and its deviation");
  const sum = (bias ? x.add(bias) : x).add(skip);
  return [normalise(sum, node.attributes({ epsilon: 1e-12 }).epsilon), sum, sum, sum];
}

const operators: Operators = {
  FusedGemm: (node, a, b, c = null!) =>
    generalProduct(node, a, b, c, activationOf(node), { activation: "", activation_alpha: 0, activation_beta: 0 }),

  FusedMatMul(node, a, b) {
    // This moves the first axis to just before the last.
    const batchFirst = (x: Tensor, flag: string) =>
      node.node.attributes.get(flag) ? x.transpose([...x.shape.keys()].slice(1).toSpliced(-1, 0, 0)) : x;
    const [left, right] = [batchFirst(a, "transBatchA"), batchFirst(b, "transBatchB")];
    return generalProduct(node, left, right, null, identity, { transBatchA: 0, transBatchB: 0 });
  },
  FusedConv(node, x, weight, bias = null!, addend = null!) {
    const activation = activationOf(node);
    return convolved(node, x, weight, bias, addend ? (y) => activation(y.add(addend)) : activation, {
      activation: "",
      activation_params: NO_LIST,
    });
  },
  SkipLayerNormalization: (node, x, skip, gamma, beta = null!, bias = null!) =>
    skipping((sum, eps) => layerNormalised(sum, gamma, beta, eps), node, x, skip, bias),
  SkipSimplifiedLayerNormalization: (node, x, skip, gamma, bias = null!) =>
    skipping((sum, eps) => rootMeanSquared(sum, gamma, eps), node, x, skip, bias),

  EmbedLayerNormalization(
    node,
    ids,
    ...[segmentIds, words, places, segments, gamma, beta, mask, placeIds]: (Tensor | undefined)[]
  ) {
    const { epsilon } = node.attributes({ epsilon: 1e-12, mask_index_type: 0 });
    const placed = words!.take(ids).add(places!.take(placeIds ?? positions(ids, [ids.shape[1]])));
    const sum = segmentIds ? placed.add(segments!.take(segmentIds)) : placed;
    return [layerNormalised(sum, gamma!, beta!, epsilon), mask?.sum(1) ?? constant(ids, [ids.shape[0]], 0), sum];
  },
};

export const contributedOperators: Operators = Object.fromEntries(
  Object.entries(operators).map(([name, run]) => [`com.microsoft.${name}`, run]),
);
