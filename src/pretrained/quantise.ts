// Making any model's weights compact.
import { checkChoice, checkOptions, describe, fail } from "../errors.ts";
import type { Layer } from "../nn/layer.ts";
import { canBeCompact, compactLayer, isCompact } from "../nn/layers/compact.ts";
import { Dense } from "../nn/layers/dense.ts";
import { Embedding } from "../nn/layers/embedding.ts";
import { WeightNorm } from "../nn/layers/weight_norm.ts";
import { mapLayers } from "../nn/map_layers.ts";
import { CompactMatrix } from "../nn/ops/compact.ts";
import type { Bits } from "../nn/ops/compact_blocks.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { isNode, type KeyPath } from "../tree/node.ts";
import { rolesOf, setRoles } from "../tree/roles.ts";
import { modulesIn } from "./lora.ts";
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
function staysFloat(model: unknown, path: KeyPath): boolean {
  return path.some((key, depth) => {
    const owner = getKeyPath(model, path.slice(0, depth));
    return owner instanceof WeightNorm || (key === "head" && owner instanceof Pretrained && "labels" in owner);
  });
}

/**
 * The layers of `model` that are to be compact, and the bits of each. A table that also scores the next token keeps 8, as
 * at 4 it alone triples GPT-2's perplexity.
 */
export function bitsByLayer(model: unknown, bits: Bits): Map<unknown, Bits> {
  const layers = modulesIn(model).flatMap(({ layer, path }) =>
    canBeCompact(layer) && !staysFloat(model, path) ? [layer] : []
  );
  const [tables, products] = [Embedding, Dense].map((kind) =>
    new Set(layers.filter((layer) => layer instanceof kind).map(({ weight }) => weight))
  );
  return new Map(layers.map((layer) => [layer, tables.has(layer.weight) && products.has(layer.weight) ? 8 : bits]));
}

export function compacted<Model>(model: Model, bits: Bits): Model {
  const chosen = bitsByLayer(model, bits);
  const matrices = new Map<Tensor, CompactMatrix>();
  const replace = (layer: Layer, path: KeyPath) => {
    const own = chosen.get(getKeyPath(model, path));
    if (!own || !canBeCompact(layer)) return layer;
    if (!matrices.has(layer.weight)) matrices.set(layer.weight, CompactMatrix.of(layer.weight, own));
    const made = compactLayer(layer, matrices.get(layer.weight)!);
    setRoles(made, rolesOf(layer));
    return made;
  };
  return scope(() => mapLayers(replace, model));
}

/**
 * A copy of any model whose `Dense` and `Embedding` weights take 8 or 4 bits, in blocks of 32 that share a scale. It is smaller
 * and faster, and predicts nearly the same. Those weights do not train, but gradients pass through them, so `lora` works on
 * it. Ties are kept. Subclasses, layers under `WeightNorm` and a pretrained classifier's head stay in floats, and
 * an embedding that is tied to a `Dense` takes no fewer than 8 bits.
 *
 * ```ts
 * const model = new Chain(new Dense(64, 256, relu), new Dense(256, 10));
 * quantise(model, { bits: 8 })(randn([5, 64])); // [5, 10]
 * ```
 */
export function quantise<Model>(model: Model, options: QuantiseOptions = {}): Model {
  const bits = checkBits("quantise", checkOptions("quantise", options, ["bits"]).bits ?? 8);
  if (!isNode(model)) fail("quantise", `expected a model, got ${describe(model)}`);
  const layers = modulesIn(model).map(({ layer }) => layer);
  const already = layers.filter(isCompact).map(({ matrix }) => matrix.bits);
  if (already.length > 0 && Math.min(...already) !== bits) {
    fail("quantise", `the model's weights already take ${Math.min(...already)} bits; start from the float model`);
  }
  if (already.length === 0 && !layers.some(canBeCompact)) {
    fail("quantise", "the model has no Dense or Embedding, and only their weights can be compact");
  }
  return compacted(model, bits);
}
