// What `quantise` makes of Dense and Embedding.
import { converted } from "../../tensor/elementwise/formula.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { isClosure } from "../../tree/closures.ts";
import { type Activation, identity } from "../activations.ts";
import { checkFeatures, checkParameter, type Input, inputOf, printedTail } from "../building.ts";
import { Layer, WRITES_NOTHING } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { type CompactMatrix, compactProduct } from "../ops/compact.ts";
import { Dense } from "./dense.ts";
import { Embedding, indicesOf, withoutPadding } from "./embedding.ts";

/** A `Dense` whose weight takes 8 or 4 bits, and does not train. Gradients reach its input and its bias. */
export class CompactDense extends Layer {
  /** @internal */
  constructor(
    /** @internal */
    public matrix: CompactMatrix,
    /** `[out]`, or null. */
    public bias: Tensor | null,
    /** Applied last. */
    public activation: Activation = identity,
  ) {
    super();
  }

  /** A copy of its weight as floats, `[out, in]`. */
  get weight(): Tensor {
    return this.matrix.expanded();
  }

  /** `[..., in]` to `[..., out]`. */
  forward(input: Input): Tensor {
    const layer = "CompactDense";
    const { matrix, bias } = this;
    const x = inputOf(layer, input, matrix.scales);
    checkFeatures(layer, x, matrix.columns);
    const offset = bias && converted(checkParameter(layer, "bias", bias, [matrix.shape[0]]), x.dtype);
    return this.activation(compactProduct(x, matrix, offset));
  }

  /** @internal */
  override get [WRITES_NOTHING](): boolean {
    return this.forward === CompactDense.prototype.forward && !isClosure(this.activation);
  }

  /** Its sizes, activation and options. */
  override printedArguments(): unknown[] {
    const { shape: [outputs, inputs], bits } = this.matrix;
    return [inputs, outputs, ...printedTail(this.activation, { bias: this.bias !== null, bits }, { bias: true })];
  }
}

/** An `Embedding` whose table takes 8 or 4 bits, and does not train. */
export class CompactEmbedding extends Layer {
  constructor(public matrix: CompactMatrix, public paddingIdx: number | null) {
    super();
  }

  /** A copy of its table as floats, `[vocabulary, dim]`. */
  get weight(): Tensor {
    return this.matrix.expanded();
  }

  forward(input: Input): Tensor {
    const layer = "CompactEmbedding";
    const indices = indicesOf(layer, input, this.matrix.scales);
    return withoutPadding(this.matrix.take(indices, layer), indices, this.paddingIdx);
  }

  override printedArguments(): unknown[] {
    const { matrix: { shape, bits }, paddingIdx } = this;
    return [...shape, ...printedTail(identity, { paddingIdx, bits }, { paddingIdx: null })];
  }
}

markNonRetaining(CompactDense, CompactEmbedding);

/** A subclass may compute anything from its weight, so it is left as it is. */
export function canBeCompact(layer: unknown): layer is Dense | Embedding {
  return layer?.constructor === Dense || layer?.constructor === Embedding;
}

export function isCompact(layer: unknown): layer is CompactDense | CompactEmbedding {
  return layer instanceof CompactDense || layer instanceof CompactEmbedding;
}

/** `layer`, with `matrix` for its weight. */
export function compactLayer(layer: Dense | Embedding, matrix: CompactMatrix): Layer {
  if (layer instanceof Dense) return new CompactDense(matrix, layer.bias, layer.activation);
  return new CompactEmbedding(matrix, layer.paddingIdx);
}

/** `layer`, with the floats of `weight` for its matrix. */
export function floatLayer(layer: CompactDense | CompactEmbedding, weight: Tensor): Layer {
  if (layer instanceof CompactDense) return new Dense(weight, layer.bias, layer.activation);
  return new Embedding(weight, { paddingIdx: layer.paddingIdx ?? undefined });
}
