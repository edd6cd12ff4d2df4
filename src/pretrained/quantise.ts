// Making any model's weights compact.
import { checkChoice, checkOptions, describe, fail } from "../errors.ts";
import type { Layer } from "../nn/layer.ts";
import { canBeCompact, compactLayer, isCompact } from "../nn/layers/compact.ts";
import { WeightNorm } from "../nn/layers/weight_norm.ts";
import { mapLayers } from "../nn/map_layers.ts";
import { CompactMatrix } from "../nn/ops/compact.ts";
import type { Bits } from "../nn/ops/compact_blocks.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { isNode, type KeyPath } from "../tree/node.ts";
import { rolesOf, setRoles } from "../tree/roles.ts";
import { Pretrained } from "./model.ts";

/** The options of `quantise`. */
export interface QuantiseOptions {
  /** For each weight, beside one more for the scales. Default 8. */
  bits?: 8 | 4;
}

export function checkBits(operation: string, bits: unknown): Bits {
  return checkChoice(operation, "bits", bits as Bits, [8, 4]);
}

/** `WeightNorm` replaces its layer's weight. A classifier's head is small, and has to train under `lora`. */
export function staysFloat(model: unknown, path: KeyPath): boolean {
  return path.some((key, depth) => {
    const owner = getKeyPath(model, path.slice(0, depth));
    return owner instanceof WeightNorm || (key === "head" && owner instanceof Pretrained && "labels" in owner);
  });
}

export function compacted<Model>(operation: string, model: Model, bits: Bits): Model {
  const matrices = new Map<Tensor, CompactMatrix>();
  let found = false;
  const replace = (layer: Layer, path: KeyPath) => {
    if (isCompact(layer) && layer.matrix.bits !== bits) {
      fail(operation, `the model's weights already take ${layer.matrix.bits} bits; start from the float model`);
    }
    found ||= isCompact(layer) || canBeCompact(layer);
    if (!canBeCompact(layer) || staysFloat(model, path)) return layer;
    if (!matrices.has(layer.weight)) matrices.set(layer.weight, CompactMatrix.of(layer.weight, bits));
    const made = compactLayer(layer, matrices.get(layer.weight)!);
    setRoles(made, rolesOf(layer));
    return made;
  };
  const small = scope(() => mapLayers(replace, model));
  return found ? small : fail(operation, "the model has no Dense or Embedding, and only their weights can be compact");
}

/**
 * A copy of any model whose `Dense` and `Embedding` weights take 8 or 4 bits, in blocks of 32 that share a scale. It is smaller
 * and faster, and predicts nearly the same. Those weights do not train, but gradients pass through them, so `lora` works on
 * it. Ties are kept. Subclasses, layers under `WeightNorm` and a pretrained classifier's head stay in floats.
 *
 * ```ts
 * const model = new Chain(new Dense(64, 256, relu), new Dense(256, 10));
 * quantise(model, { bits: 8 })(randn([5, 64])); // [5, 10]
 * ```
 */
export function quantise<Model>(model: Model, options: QuantiseOptions = {}): Model {
  const bits = checkBits("quantise", checkOptions("quantise", options, ["bits"]).bits ?? 8);
  if (!isNode(model)) fail("quantise", `expected a model, got ${describe(model)}`);
  return compacted("quantise", model, bits);
}
