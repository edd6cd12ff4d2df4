// Scaled dot-product attention.
import { checkCount, checkOptions, describe, fail, isPlainObject, showList } from "../../errors.ts";
import { formulaOf } from "../../tensor/formula.ts";
import { where } from "../../tensor/fuse.ts";
import { checkTensor, isTensor, scope } from "../../tensor/handle.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { broadcastTo, constant, swapAxes } from "../../tensor/ops/layout.ts";
import { softmax } from "../../tensor/ops/softmax.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { ones } from "../../tensor/create.ts";
import { identity } from "../activations.ts";
import { type Input, isTuple, printedTail } from "../building.ts";
import type { Init } from "../initialisers.ts";
import { Layer } from "../layer.ts";
import { Dense } from "./dense.ts";
import { Dropout } from "./dropout.ts";

/** What may be attended to. `mask` and `bias` broadcast to the weights, `[N, heads, Tq, Tk]`. */
export interface Attending {
  /** True where a query may see a key. A query that may see none gets zeros. */
  mask?: Tensor | null;
  /** Added to the scores. */
  bias?: Tensor | null;
  /** Also hides from each query the keys that come after it. Default false. */
  causal?: boolean;
}

/** The options of `dotProductAttention`. */
export interface AttentionOptions extends Attending {
  /** Splits the features into this many contiguous heads. Default 1. */
  nHeads?: number;
  /** Applied to the weights, such as a `Dropout`. Default none. */
  dropout?: (weights: Tensor) => Tensor;
}

/** Booleans `[T, T]` that let each position see itself and those before it. T is a number, or the length of `[..., T, features]`. */
export function makeCausalMask(sequence: Tensor | number): Tensor {
  return scope(() => {
    const length = checkCount("makeCausalMask", "the length", isTensor(sequence) ? sequence.shape.at(-2) : sequence, 0);
    return (isTensor(sequence)
      ? constant(sequence, [length, length], 1, "bool")
      : ones([length, length], { dtype: "bool" })).tril();
  });
}

const restrict = formulaOf("attention", (scores, bias, mask) => where(mask, scores.add(bias), -Infinity));

function weightsFrom(operation: string, scores: Tensor, { mask, bias, causal }: Attending): Tensor {
  const { shape } = scores, [queries, keys] = shape.slice(-2);
  for (const [name, given] of Object.entries({ mask, bias })) {
    if (given) {
      broadcastTo(checkTensor(operation, given, `a tensor as the ${name}`), shape, `${operation}: the ${name}`);
    }
  }
  const past = causal ? positions(scores, [keys]).le(positions(scores, [queries, 1])) : null;
  if (!mask && !bias) return softmax(past ? restrict(scores, 0, past) : scores);
  const allowed = restrict(scores, bias ?? 0, mask && past ? mask.and(past) : mask ?? past ?? 1);
  // Softmax of nothing but −∞ is NaN, so such a row is given harmless scores, and then weights of zero.
  const blind = allowed.detach().max(-1, { keepDims: true }).eq(-Infinity);
  return where(blind, 0, softmax(where(blind, 0, allowed)));
}

function attend(operation: string, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions): [Tensor, Tensor] {
  const { nHeads = 1, dropout = identity } = options,
    [query, key, value] = [q, k, v].map((x) => checkTensor(operation, x).view.shape);
  const batch = query.slice(0, -2);
  if (
    q.rank < 2 || !sameShape(key.slice(0, -1), value.slice(0, -1)) ||
    !sameShape(key, [...batch, key.at(-2)!, query.at(-1)!])
  ) {
    fail(
      operation,
      `expected q [N, Tq, F], k [N, Tk, F] and v [N, Tk, Fv], got ${[query, key, value].map(showList).join(", ")}`,
    );
  }
  const heads = (x: Tensor) => {
    const { shape } = x.view, features = shape[shape.length - 1];
    if (features % nHeads !== 0) fail(operation, `${nHeads} heads do not divide ${features} features`);
    return swapAxes(x.reshape([...shape.slice(0, -1), nHeads, features / nHeads]), batch.length, batch.length + 1);
  };
  const scores = heads(q.mul(Math.sqrt(nHeads / query.at(-1)!))).matmul(
    swapAxes(heads(k), batch.length + 1, batch.length + 2),
  );
  const weights = dropout(weightsFrom(operation, scores, options));
  return [
    swapAxes(weights.matmul(heads(v)), batch.length, batch.length + 1).reshape([...query.slice(0, -1), value.at(-1)!]),
    weights,
  ];
}

/**
 * softmax(q·kᵀ / √d + bias)·v for each head of d features. For q `[N, Tq, F]`, k `[N, Tk, F]` and v `[N, Tk, Fv]`,
 * returns the output `[N, Tq, Fv]` and the weights `[N, heads, Tq, Tk]`.
 */
export function dotProductAttention(
  q: Tensor,
  k: Tensor,
  v: Tensor,
  options: AttentionOptions = {},
): [output: Tensor, weights: Tensor] {
  const operation = "dotProductAttention";
  checkCount(
    operation,
    "nHeads",
    checkOptions(operation, options, ["nHeads", "mask", "bias", "causal", "dropout"]).nHeads ?? 1,
  );
  return scope(() => attend(operation, q, k, v, options));
}

/** One size for everything, or those of the inputs (q, k, v), of their projections (q and k, v), and of the output. */
export type AttentionSizes =
  | number
  | readonly [
    inputs: number | readonly [q: number, k: number, v: number],
    projected: number | readonly [qk: number, v: number],
    output: number,
  ];

/** The options of `MultiHeadAttention`. */
export interface MultiHeadAttentionOptions {
  /** It must divide the projected sizes. Default 8. */
  nHeads?: number;
  /** Whether the four projections have biases. Default false. */
  bias?: boolean;
  /** The dropout on the weights in training. Default 0. */
  dropoutProb?: number;
  /** Makes the projections' weights. The default is `glorotUniform`. */
  init?: Init;
}

/**
 * Multi-head attention: projections of q, k and v, `dotProductAttention`, and a last projection.
 *
 * ```ts
 * const x = randn([2, 10, 64]);
 * const [y, weights] = new MultiHeadAttention(64, { nHeads: 4 })(x, { causal: true });
 * ```
 */
export class MultiHeadAttention extends Layer {
  /** The number of heads. */
  nHeads: number;
  /** Projects the queries. */
  qProj: Dense;
  /** Projects the keys. */
  kProj: Dense;
  /** Projects the values. */
  vProj: Dense;
  /** Applied to the weights. */
  attnDrop: Dropout;
  /** Projects the result. */
  outProj: Dense;

  /** With no biases and no dropout, unless the options say otherwise. */
  constructor(sizes: AttentionSizes, options: MultiHeadAttentionOptions = {}) {
    super();
    const layer = "MultiHeadAttention";
    const { nHeads = 8, bias = false, dropoutProb = 0, init } = checkOptions(layer, options, [
      "nHeads",
      "bias",
      "dropoutProb",
      "init",
    ]);
    const listed = (value: unknown, count: number): unknown[] => {
      const list = Array.isArray(value) ? value : Array(count).fill(value);
      return list.length === count
        ? list
        : fail(layer, `expected one size or [inputs, projected, output], got ${describe(value)}`);
    };
    const [inputs, projected, output] = listed(sizes, 3);
    const [q, k, v, qk, mixed, outputs] = [...listed(inputs, 3), ...listed(projected, 2), output].map((size) =>
      checkCount(layer, "a size", size)
    );
    this.nHeads = checkCount(layer, "nHeads", nHeads);
    for (const size of [qk, mixed]) {
      if (size % nHeads !== 0) fail(layer, `${nHeads} heads do not divide ${size} features`);
    }
    this.qProj = new Dense(q, qk, { bias, init });
    this.kProj = new Dense(k, qk, { bias, init });
    this.vProj = new Dense(v, mixed, { bias, init });
    this.attnDrop = new Dropout(dropoutProb);
    this.outProj = new Dense(mixed, outputs, { bias, init });
  }

  /** Takes `[N, T, features]`; k defaults to q, and v to k. Returns the output and the weights `[N, heads, Tq, Tk]`. */
  forward(
    q: Input | readonly Tensor[],
    ...rest: (Tensor | Attending | undefined)[]
  ): [output: Tensor, weights: Tensor] {
    const layer = "MultiHeadAttention", options: Attending = isPlainObject(rest.at(-1)) ? rest.pop() as Attending : {};
    const [query, key = query, value = key, extra] = (isTuple(q) ? q : [q, ...rest]) as Tensor[];
    if (extra) fail(layer, "a mask or bias goes in the options: { mask }");
    checkOptions(layer, options, ["mask", "bias", "causal"]);
    const settings = { ...options, nHeads: this.nHeads, dropout: this.attnDrop };
    const [mixed, weights] = attend(layer, this.qProj(query), this.kProj(key), this.vProj(value), settings);
    return [this.outProj(mixed), weights];
  }

  /** Its sizes and options. */
  override printedArguments(): unknown[] {
    const [[qk, q], [, k], [mixed, v], [output]] = [this.qProj, this.kProj, this.vProj, this.outProj].map((
      { weight },
    ) => weight.shape);
    const sizes = [q, k, v, qk, mixed].every((size) => size === output) ? output : [[q, k, v], [qk, mixed], output];
    const options = { nHeads: this.nHeads, bias: this.qProj.bias !== null, dropoutProb: this.attnDrop.p };
    return [sizes, ...printedTail(identity, options, { nHeads: 8, bias: false, dropoutProb: 0 })];
  }
}
