// From the vectors of a text's tokens, `[N, T, width]`, to one for the text, in the ways that sentence-transformers has.
import { arange } from "../tensor/create.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** `mask` is `[N, T, 1]`, of the vectors' type. */
type Pooling = (vectors: Tensor, mask: Tensor) => Tensor;

const total: Pooling = (vectors, weights) => vectors.mul(weights).sum(1);
const count = (weights: Tensor) => weights.sum(1).maximum(1e-9);
const mean: Pooling = (vectors, weights) => total(vectors, weights).div(count(weights));
const places = ({ shape, dtype, device }: Tensor) => arange(1, shape[1] + 1, { dtype, device }).unsqueeze(1);
const atLargest: Pooling = (vectors, scores) => vectors.takeAlong(scores.argmax(1, { keepDims: true }), 1).squeeze(1);

/** By their names in a module's config.json. */
export const POOLINGS: Readonly<Record<string, Pooling>> = {
  cls: atLargest,
  max: (vectors, mask) => where(mask, vectors, -Infinity).max(1),
  mean,
  mean_sqrt_len_tokens: (vectors, mask) => total(vectors, mask).div(count(mask).sqrt()),
  weightedmean: (vectors, mask) => mean(vectors, mask.mul(places(mask))),
  lasttoken: (vectors, mask) => atLargest(vectors, mask.mul(places(mask))),
};
