// Low-rank adapters (Hu et al., 2021).
import { scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { keysOf } from "../../tree/node.ts";
import { rolesOf, setRole } from "../../tree/roles.ts";
import { fold } from "../../tree/walk.ts";
import type { Activation } from "../activations.ts";
import { type Input, inputOf, printedTail } from "../building.ts";
import { Layer } from "../layer.ts";
import { mapLayers } from "../map_layers.ts";
import { markNonRetaining } from "../memory_policy.ts";
import type { CompactMatrix } from "../ops/compact.ts";
import { CompactDense, floatLayer, isCompact } from "./compact.ts";
import { Dense } from "./dense.ts";
import { Dropout } from "./dropout.ts";

/** What `lora` makes of a `Dense`: its weight W acts as W + scale·up·down, and only those two thin matrices train. */
export class LoraDense extends Layer {
  /** The layer that was adapted, without its activation. */
  base: Dense | CompactDense;
  /** On the adapter's input. */
  dropout: Dropout;
  /** Applied to the sum. */
  activation: Activation;

  /** @internal */
  constructor(
    base: Dense | CompactDense,
    /** `[rank, in]`, which PEFT calls A. */
    public down: Tensor,
    /** `[out, rank]`, which PEFT calls B. */
    public up: Tensor,
    /** Usually alpha / rank. */
    public scale: number,
    dropout: number,
  ) {
    super();
    this.base = base instanceof Dense ? new Dense(base.weight, base.bias) : new CompactDense(base.matrix, base.bias);
    this.dropout = new Dropout(dropout);
    this.activation = base.activation;
  }

  /** The weight that it now acts with, `[out, in]`. */
  get weight(): Tensor {
    return scope(() => this.base.weight.add(this.up.matmul(this.down).mul(this.scale)));
  }

  /** That of its base. */
  get bias(): Tensor | null {
    return this.base.bias;
  }

  /** `[..., in]` to `[..., out]`. */
  forward(input: Input): Tensor {
    const x = inputOf("LoraDense", input, this.down);
    const plain = this.base(x);
    const narrow = this.dropout(x).matmul(this.down.T).mul(this.scale);
    return this.activation(plain.add(narrow.matmul(this.up.T)));
  }

  /** Its sizes and rank. */
  override printedArguments(): unknown[] {
    const [rank, inputs] = this.down.shape;
    return [inputs, this.up.shape[0], ...printedTail(this.activation, { rank, scale: this.scale })];
  }
}

markNonRetaining(LoraDense);

/**
 * A plain copy of an adapted model that predicts the same: each adapter is added into its weight, and all trains again.
 * Compact weights become floats first, as a small change would be rounded away.
 */
export function mergeLora<Model>(model: Model): Model {
  const floats = new Map<CompactMatrix, Tensor>();
  const merge = (layer: Layer) => {
    if (layer instanceof LoraDense) return new Dense(layer.weight, layer.bias, layer.activation);
    if (!isCompact(layer)) return layer;
    if (!floats.has(layer.matrix)) floats.set(layer.matrix, layer.weight);
    return floatLayer(layer, floats.get(layer.matrix)!);
  };
  const merged = mapLayers(merge, model);
  const thaw = (node: object) =>
    keysOf(node).forEach((key) => rolesOf(node)?.get(key) === "fixed" && setRole(node, key, undefined));
  fold<void>(merged, { leaf() {}, node: thaw });
  return merged;
}
