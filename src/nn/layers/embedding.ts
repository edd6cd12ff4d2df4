// Layers that look up vectors by index.
import { checkChoice, checkCount, checkOptions, checkRange, describe, fail, showList } from "../../errors.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { isTensor, scope } from "../../tensor/handle.ts";
import { type Indices, take, toIndexTensor } from "../../tensor/ops/indexing.ts";
import { constant, copyOf } from "../../tensor/ops/layout.ts";
import { concat, stack } from "../../tensor/ops/slicing.ts";
import { randn } from "../../tensor/random.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { identity } from "../activations.ts";
import { checkFeatures, checkParameter, type Input, inputOf, makeWeight, printedTail } from "../building.ts";
import type { Init } from "../initialisers.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";

/** Reads `(vocabulary, dim, options?)` or `(weight, options?)`. */
function tableFrom<Options extends { init?: Init }>(
  layer: string,
  args: unknown[],
  known: (keyof Options)[],
): [Tensor, Options] {
  const options = checkOptions(layer, (args[isTensor(args[0]) ? 1 : 2] ?? {}) as Options, known);
  if (isTensor(args[0])) {
    if (args[0].rank !== 2) fail(layer, `the weight must be [vocabulary, dim], got ${showList(args[0].shape)}`);
    return [checkParameter(layer, "weight", args[0]), options];
  }
  const shape = [checkCount(layer, "the dimension", args[1]), checkCount(layer, "the vocabulary size", args[0])];
  // As the Dense layer that it is on one-hot input, which gives initialisers the right fans.
  return [scope(() => copyOf(makeWeight(layer, shape, options.init ?? randn).T)), options];
}

/** Indices as a tensor beside `weight`. Booleans are one-hot rows. */
export function indicesOf(layer: string, input: Input, weight: Tensor): Tensor {
  const x = isTensor(input) ? input : inputOf(layer, input, constant(weight, [], 0, "int32"));
  if (x.dtype !== "bool") return x;
  checkFeatures(layer, x, weight.shape[0], "one-hot input");
  return x.argmax(-1);
}

export function withoutPadding(vectors: Tensor, indices: Tensor, paddingIdx: number | null): Tensor {
  return paddingIdx === null ? vectors : where(indices.eq(paddingIdx).unsqueeze(-1), 0, vectors);
}

/** The options of `Embedding`. */
export interface EmbeddingOptions {
  /** Makes the weight, as `[dim, vocabulary]`. The default is `randn`. */
  init?: Init;
  /** An index whose vector is zero and never trains. Default none. */
  paddingIdx?: number;
  /**
   * Whether a step changes only the rows that got a gradient, and their optimiser state. Default false.
   *
   * On the CPU a step then costs no more for a larger table, unless the rule has `AccumGrad` or runs over MPI. Every
   * built-in rule works, with `ClipNorm` and `AccumGrad` only first in a chain; `setup` refuses any other. Adam counts
   * the table's steps, not each row's.
   */
  sparse?: boolean;
}

/** A table of vectors: indices `[...]`, or one-hot booleans `[..., vocabulary]`, to `[..., dim]`. */
export class Embedding extends Layer {
  /** `[vocabulary, dim]`. */
  weight: Tensor;
  /** The index that gives zeros, or null. */
  paddingIdx: number | null;
  /** Whether `setup` arranges for sparse updates. */
  sparse: boolean;

  /** For indices from 0 to `vocabulary` − 1. */
  constructor(vocabulary: number, dim: number, options?: EmbeddingOptions);
  /** Uses the given table itself. */
  constructor(weight: Tensor, options?: Omit<EmbeddingOptions, "init">);
  constructor(...args: unknown[]) {
    super();
    const [weight, { paddingIdx = null, sparse = false }] = tableFrom<EmbeddingOptions>("Embedding", args, [
      "init",
      "paddingIdx",
      "sparse",
    ]);
    this.weight = weight;
    this.paddingIdx = paddingIdx;
    this.sparse = checkChoice("Embedding", "sparse", sparse, [true, false]);
    if (paddingIdx === null) return;
    checkRange("Embedding", "paddingIdx", checkCount("Embedding", "paddingIdx", paddingIdx, 0), 0, weight.shape[0] - 1);
    if (weight !== args[0]) scope(() => weight.assign(weight.scatterAdd([paddingIdx], weight.slice(paddingIdx).neg())));
  }

  /** An index out of range is an error. */
  forward(input: Input): Tensor {
    const indices = indicesOf("Embedding", input, this.weight);
    return withoutPadding(take(this.weight, indices, 0, "Embedding"), indices, this.paddingIdx);
  }

  /** Its sizes and options. */
  override printedArguments(): unknown[] {
    const { weight, paddingIdx, sparse } = this;
    return [...weight.shape, ...printedTail(identity, { paddingIdx, sparse }, { paddingIdx: null, sparse: false })];
  }
}

/** The options of `EmbeddingBag`. */
export interface EmbeddingBagOptions extends Pick<EmbeddingOptions, "init"> {
  /** How a bag's vectors become one: `"mean"` (the default), `"sum"`, `"max"`, or a function that removes `axis`. */
  reduction?: "mean" | "sum" | "max" | ((vectors: Tensor, axis: number) => Tensor);
}

function sizesFrom(offsets: ArrayLike<number>, total: number): number[] {
  const sizes = Array.from(offsets, (offset, i) => (offsets[i + 1] ?? total) - offset);
  if (offsets[0] === 0 && sizes.every((size) => Number.isInteger(size) && size > 0)) return sizes;
  return fail(
    "EmbeddingBag",
    `offsets must rise strictly from 0 and stay below ${total}, got ${describe(Array.from(offsets))}`,
  );
}

/** An `Embedding` that reduces each bag of indices to one vector: `[..., bag]` to `[..., dim]`. */
export class EmbeddingBag extends Layer {
  /** `[vocabulary, dim]`. */
  weight: Tensor;
  /** How a bag's vectors become one. */
  reduction: NonNullable<EmbeddingBagOptions["reduction"]>;

  /** For indices from 0 to `vocabulary` − 1. */
  constructor(vocabulary: number, dim: number, options?: EmbeddingBagOptions);
  /** Uses the given table itself. */
  constructor(weight: Tensor, options?: Pick<EmbeddingBagOptions, "reduction">);
  constructor(...args: unknown[]) {
    super();
    const [weight, { reduction = "mean" }] = tableFrom<EmbeddingBagOptions>("EmbeddingBag", args, [
      "init",
      "reduction",
    ]);
    this.weight = weight;
    this.reduction = typeof reduction === "function"
      ? reduction
      : checkChoice("EmbeddingBag", "reduction", reduction, ["mean", "sum", "max"]);
  }

  /** Bags of different sizes are a list of lists, or flat indices with the `offsets` at which bags start; both give `[bags, dim]`. */
  forward(input: Input | readonly Indices[], offsets?: Indices): Tensor {
    const { weight, reduction } = this;
    const layer = "EmbeddingBag";
    const reduce = (vectors: Tensor) =>
      typeof reduction === "function" ? reduction(vectors, -2) : vectors[reduction](-2);
    const ragged = Array.isArray(input) && input.length > 0 &&
      input.every((bag) => typeof bag === "object" && typeof bag[0] !== "object");
    const bags = ragged ? input.map((bag) => toIndexTensor(layer, weight, bag)) : undefined;
    const indices = bags ? concat(bags) : indicesOf(layer, input as Input, weight);
    const flat = bags !== undefined || offsets !== undefined;
    if (flat ? indices.rank !== 1 : indices.rank === 0) {
      fail(layer, `expected lists of indices, got shape ${showList(indices.shape)}`);
    }
    const sizes = bags?.map(({ size }) => size) ??
      (offsets && sizesFrom(isTensor(offsets) ? offsets.data() : offsets, indices.size));
    if ((sizes ?? indices.shape.slice(-1)).includes(0)) fail(layer, "a bag is empty");
    const vectors = take(weight, indices, 0, layer);
    return sizes ? stack(vectors.split(sizes).map(reduce)) : reduce(vectors);
  }

  /** Its sizes and options. */
  override printedArguments(): unknown[] {
    return [...this.weight.shape, ...printedTail(identity, { reduction: this.reduction }, { reduction: "mean" })];
  }
}

markNonRetaining(Embedding, EmbeddingBag);
