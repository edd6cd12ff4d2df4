import { checkCount, fail, showList } from "../../errors.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { isTensor, scope } from "../../tensor/handle.ts";
import { affineProduct } from "../../tensor/ops/matmul.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { isClosure } from "../../tree/closures.ts";
import { type Activation, epilogueOf, identity } from "../activations.ts";
import {
  checkFeatures,
  checkParameter,
  type Input,
  inputOf,
  makeBias,
  makeWeight,
  printedTail,
  type Trailing,
  trailing,
  type WeightOptions,
} from "../building.ts";
import { Layer, WRITES_NOTHING } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";

function checkMatrix(operation: string, weight: unknown): Tensor {
  const matrix = checkParameter(operation, "weight", weight);
  return matrix.rank === 2 ? matrix : fail(operation, `the weight must be [out, in], got ${showList(matrix.shape)}`);
}

export function affine(
  operation: string,
  input: Input,
  weight: Tensor,
  bias: Tensor | null,
  activation: Activation,
): Tensor {
  const x = inputOf(operation, input, checkMatrix(operation, weight));
  const [outputs, inputs] = weight.view.shape;
  checkFeatures(operation, x, inputs);
  const offset = bias && converted(checkParameter(operation, "bias", bias, [outputs]), weight.dtype);
  const epilogue = epilogueOf(activation);
  const y = affineProduct(x, weight, offset, epilogue);
  return epilogue ? y : activation(y);
}

/**
 * activation(x·Wᵀ + bias) on the last axis: `[..., in]` to `[..., out]`, for a weight `[out, in]` and a bias
 * `[out]` (default none). With `relu`, `tanh`, `sigmoid` or no activation, it is one kernel.
 */
export function linear(
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null = null,
  activation: Activation = identity,
): Tensor {
  return scope(() => affine("linear", x, weight, bias, activation));
}

/**
 * A fully connected layer: activation(x·Wᵀ + bias), from `[..., in]` to `[..., out]`.
 *
 * ```ts
 * new Dense(784, 128, relu)(rand([32, 784])); // [32, 128]
 * ```
 */
export class Dense extends Layer {
  /** `[out, in]`. */
  weight: Tensor;
  /** `[out]`, or null. */
  bias: Tensor | null;
  /** Applied last. The default is `identity`. */
  activation: Activation;

  /** With Glorot-uniform weights and a zero bias, unless the options say otherwise. */
  constructor(inputs: number, outputs: number, ...rest: Trailing<WeightOptions>);
  /** Uses the given tensors themselves, so layers can share them. `bias` defaults to zeros. */
  constructor(weight: Tensor, bias?: WeightOptions["bias"], activation?: Activation);
  constructor(first: number | Tensor, second?: number | WeightOptions["bias"], ...rest: unknown[]) {
    super();
    const [activation, { bias, init }] = trailing<WeightOptions>(
      "Dense",
      rest,
      isTensor(first) ? [] : ["bias", "init"],
    );
    this.weight = isTensor(first) ? checkMatrix("Dense", first) : makeWeight("Dense", [
      checkCount("Dense", "the output size", second),
      checkCount("Dense", "the input size", first),
    ], init);
    this.bias = makeBias(
      "Dense",
      [this.weight.shape[0]],
      this.weight,
      isTensor(first) ? second as WeightOptions["bias"] : bias,
    );
    this.activation = activation;
  }

  /** `[..., in]` to `[..., out]`. */
  forward(x: Input): Tensor {
    return affine("Dense", x, this.weight, this.bias, this.activation);
  }

  /** @internal */
  override get [WRITES_NOTHING](): boolean {
    return this.forward === Dense.prototype.forward && !isClosure(this.activation);
  }

  /** Its sizes, activation and options. */
  override printedArguments(): unknown[] {
    const [outputs, inputs] = this.weight.shape;
    return [inputs, outputs, ...printedTail(this.activation, { bias: this.bias !== null }, { bias: true })];
  }
}

markNonRetaining(Dense);
