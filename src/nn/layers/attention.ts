// Scaled dot-product attention.
import { context } from "../../context.ts";
import { checkCount, checkOptions, checkRange, describe, fail, showList, unlessMapped } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { ones } from "../../tensor/create.ts";
import type { DeviceOption } from "../../tensor/device.ts";
import { checkTensor, isTensor, scope } from "../../tensor/handle.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { broadcastTo } from "../../tensor/ops/layout.ts";
import { nextDraw, rngFrom } from "../../tensor/random.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { ACTUAL } from "../../tree/redirect.ts";
import { identity } from "../activations.ts";
import { type Input, isTuple, printedTail } from "../building.ts";
import type { Init } from "../initialisers.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { actsAsInTraining } from "../mode.ts";
import { attend, type Attending, type WeightDropout } from "../ops/attention.ts";
import { rotaryEmbedding } from "../ops/rotary.ts";
import { Dense } from "./dense.ts";
import { Dropout } from "./dropout.ts";
import { KvCache } from "./kv_cache.ts";

/** The options of a call of `MultiHeadAttention`, which `dotProductAttention` has too. */
export interface AttendingWithCache extends Attending {
  /** Gets this call's keys and values, after those of earlier calls. The queries attend to them all. Default none. */
  cache?: KvCache;
}

/** The options of `dotProductAttention`. */
export interface AttentionOptions extends AttendingWithCache {
  /** Splits the features into this many contiguous heads. Default 1. */
  nHeads?: number;
  /** How many heads k and v have, each serving a run of the queries'. It must divide `nHeads`, the default. */
  nKvHeads?: number;
  /** Applied to the weights, such as a `Dropout`. Default none. */
  dropout?: (weights: Tensor) => Tensor;
}

/** Booleans `[T, T]` that let each position see itself and those before it. T is a number, or the length of `[..., T, features]`. */
export function makeCausalMask(sequence: Tensor | number, options: DeviceOption = {}): Tensor {
  const operation = "makeCausalMask";
  const home = isTensor(sequence) ? sequence.device : undefined;
  const { device = home } = checkOptions(operation, unlessMapped(arguments, options, {}), ["device"]);
  const length = checkCount(operation, "the length", isTensor(sequence) ? sequence.shape.at(-2) : sequence, 0);
  return scope(() => ones([length, length], { dtype: "bool", device }).tril());
}

/** A mask of 0 and −∞, as PyTorch adds to the scores, would read as its own opposite. */
function checkMask(operation: string, mask: Tensor, results: Tensor[]): void {
  if (mask.dtype === "bool" || mask.dtype === "uint8") return;
  const problem = "a mask is true or 1 where a key may be seen, and this one has negative values or NaN";
  requireAll(mask.ge(0), `${operation}: ${problem}; to add it to the scores, pass it as { bias }`, ...results);
}

/** A plain `Dropout` as its probability and its draw, which let the weights stay inside the kernel. */
function dropoutFor(given: AttentionOptions["dropout"], inputs: readonly unknown[]): WeightDropout {
  if (given?.constructor !== Dropout || Object.hasOwn(given, "forward")) return given;
  const { p, axes, active, rng } = (given as Dropout)[ACTUAL] as Dropout;
  if (p === 0 || !actsAsInTraining(active, ...inputs)) return undefined;
  const isPlain = axes === null && p < 1 && context.levels.length === 0;
  return isPlain ? { p, draw: nextDraw("uniform", rngFrom("Dropout", rng)) } : given;
}

/** How many of the queries' heads share each one of the keys'. */
function checkGroup(operation: string, nHeads: number, nKvHeads: number): number {
  const group = checkCount(operation, "nHeads", nHeads) / checkCount(operation, "nKvHeads", nKvHeads);
  if (!Number.isInteger(group)) fail(operation, `nKvHeads must divide the ${nHeads} heads, got ${nKvHeads}`);
  return group;
}

function checkCache(operation: string, cache: unknown): void {
  if (cache === undefined || cache instanceof KvCache) return;
  fail(operation, `cache must be a new KvCache(), got ${describe(cache)}`);
}

function checkShapes(operation: string, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions): void {
  const { nHeads = 1, nKvHeads = nHeads, mask, bias, cache } = options;
  const group = checkGroup(operation, nHeads, nKvHeads);
  const [query, key, value] = [q, k, v].map((x) => checkTensor(operation, x).view.shape);
  const batch = query.slice(0, -2);
  if (
    q.rank < 2 || !sameShape(key.slice(0, -1), value.slice(0, -1)) ||
    !sameShape(key, [...batch, key.at(-2)!, query.at(-1)! / group])
  ) {
    const wanted = `q [N, Tq, F], k [N, Tk, ${group > 1 ? `F / ${group}` : "F"}] and v [N, Tk, Fv]`;
    fail(operation, `expected ${wanted}, got ${[query, key, value].map(showList).join(", ")}`);
  }
  for (const [heads, features] of [[nHeads, query.at(-1)!], [nKvHeads, value.at(-1)!]]) {
    if (features % heads !== 0) fail(operation, `${heads} heads do not divide ${features} features`);
  }
  for (const [name, given] of Object.entries({ mask, bias })) {
    if (!given) continue;
    const weights = [...batch, nHeads, query.at(-2)!, (cache?.length ?? 0) + key.at(-2)!];
    broadcastTo(checkTensor(operation, given, `a tensor as the ${name}`), weights, `${operation}: the ${name}`);
  }
}

/** `owner` is the layer that the cache belongs to, if there is one. */
function checkAndAttend(
  operation: string,
  q: Tensor,
  k: Tensor,
  v: Tensor,
  options: AttentionOptions,
  owner?: Layer,
): [Tensor, Tensor] {
  checkShapes(operation, q, k, v, options);
  const { nHeads = 1, nKvHeads = nHeads, mask, bias, causal, cache } = options;
  const attendTo = ([keys, values]: readonly Tensor[]) => {
    const dropout = dropoutFor(options.dropout, [q, keys, values, bias]);
    const results = attend(q, keys, values, nHeads, { mask, bias, causal, dropout, group: nHeads / nKvHeads });
    if (mask) checkMask(operation, mask, results);
    return results;
  };
  return cache ? cache.extend([k, v], attendTo, owner) : attendTo([k, v]);
}

/**
 * softmax(q·kᵀ / √d + bias)·v for each head of d features. For q `[N, Tq, F]`, k `[N, Tk, F]` and v `[N, Tk, Fv]`,
 * returns the output `[N, Tq, Fv]` and the weights `[N, heads, Tq, Tk]`. On the CPU those are computed only if they are
 * read, so memory is linear in the length. With a `cache`, Tk in the weights, mask and bias counts its keys too.
 */
export function dotProductAttention(
  q: Tensor,
  k: Tensor,
  v: Tensor,
  options: AttentionOptions = {},
): [output: Tensor, weights: Tensor] {
  const operation = "dotProductAttention";
  checkOptions(operation, options, ["nHeads", "nKvHeads", "mask", "bias", "causal", "dropout", "cache"]);
  checkCache(operation, options.cache);
  return scope(() => checkAndAttend(operation, q, k, v, options));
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
  /** How many heads the keys and values have, each serving a run of the queries'. It must divide `nHeads`, the default. */
  nKvHeads?: number;
  /** Whether queries and keys get a `rotaryEmbedding`. A number is its base. Default false. */
  rotary?: boolean | number;
  /** The dropout on the weights in training. Default 0. */
  dropoutProb?: number;
  /** Makes the projections' weights. The default is `glorotUniform`. */
  init?: Init;
}

/** Its parts. Any of them may be replaced by another layer that gives the same shape, such as a wrapper round it. */
export interface MultiHeadAttention {
  /** Projects the queries. */
  get qProj(): Dense;
  /** @ignore */
  set qProj(layer: Layer);
  /** Projects the keys. */
  get kProj(): Dense;
  /** @ignore */
  set kProj(layer: Layer);
  /** Projects the values. */
  get vProj(): Dense;
  /** @ignore */
  set vProj(layer: Layer);
  /** Applied to the weights. */
  get attnDrop(): Dropout;
  /** @ignore */
  set attnDrop(layer: Layer);
  /** Projects the result. */
  get outProj(): Dense;
  /** @ignore */
  set outProj(layer: Layer);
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
  /** The number of heads of the keys and values, or null for as many as the queries have. */
  declare nKvHeads: number | null;
  /** Whether positions are rotary, or their base. */
  declare rotary: boolean | number;

  /** With no biases and no dropout, unless the options say otherwise. */
  constructor(sizes: AttentionSizes, options: MultiHeadAttentionOptions = {}) {
    super();
    const layer = "MultiHeadAttention";
    const { nHeads = 8, nKvHeads = nHeads, rotary = false, bias = false, dropoutProb = 0, init } = checkOptions(
      layer,
      options,
      [
        "nHeads",
        "nKvHeads",
        "rotary",
        "bias",
        "dropoutProb",
        "init",
      ],
    );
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
    const group = checkGroup(layer, nHeads, nKvHeads);
    if (typeof rotary !== "boolean") checkRange(layer, "rotary", rotary, 1);
    if (rotary && qk / nHeads % 2 !== 0) fail(layer, `rotary positions need heads of an even size, got ${qk / nHeads}`);
    this.qProj = new Dense(q, qk, { bias, init });
    this.kProj = new Dense(k, qk / group, { bias, init });
    this.vProj = new Dense(v, mixed / group, { bias, init });
    this.attnDrop = new Dropout(dropoutProb);
    this.outProj = new Dense(mixed, outputs, { bias, init });
    this.nKvHeads = group > 1 ? nKvHeads : null;
    this.rotary = rotary;
  }

  /** Takes `[N, T, features]`; k defaults to q, and v to k. Returns the output and the weights `[N, heads, Tq, Tk]`. */
  forward(
    q: Input | readonly Tensor[],
    ...rest: (Tensor | AttendingWithCache | undefined)[]
  ): [output: Tensor, weights: Tensor] {
    const layer = "MultiHeadAttention";
    const given = isPlainObject(rest.at(-1)) ? rest.pop() as AttendingWithCache : {};
    const [query, key = query, value = key, extra] = (isTuple(q) ? q : [q, ...rest]) as Tensor[];
    if (extra) fail(layer, "a mask or bias goes in the options: { mask }");
    const { cache } = checkOptions(layer, given, ["mask", "bias", "causal", "cache"]);
    checkCache(layer, cache);
    const { nHeads, attnDrop, rotary } = this;
    const nKvHeads = this.nKvHeads ?? nHeads;
    const settings = { ...given, nHeads, nKvHeads, dropout: attnDrop };
    const turned = (x: Tensor, nHeads: number, offset: number) =>
      rotary ? rotaryEmbedding(x, { nHeads, offset, base: rotary === true ? undefined : rotary }) : x;
    const past = cache?.length ?? 0;
    const queries = this.qProj(query);
    const keys = turned(this.kProj(key), nKvHeads, past);
    const values = this.vProj(value);
    const firstQuery = Math.max(0, past + keys.shape.at(-2)! - queries.shape.at(-2)!);
    const [mixed, weights] = checkAndAttend(layer, turned(queries, nHeads, firstQuery), keys, values, settings, this);
    return [this.outProj(mixed), weights];
  }

  /** Its sizes and options. */
  override printedArguments(): unknown[] {
    const projections = [this.qProj, this.kProj, this.vProj, this.outProj];
    const isAsMade = projections.every((part) => part instanceof Dense) && this.attnDrop instanceof Dropout;
    if (!isAsMade) return super.printedArguments();
    const [[qk, q], [, k], [, v], [output, mixed]] = projections.map(({ weight }) => weight.shape);
    const sizes = [q, k, v, qk, mixed].every((size) => size === output) ? output : [[q, k, v], [qk, mixed], output];
    const { nHeads, nKvHeads, rotary } = this;
    const options = { nHeads, nKvHeads, rotary, bias: this.qProj.bias !== null, dropoutProb: this.attnDrop.p };
    return [
      sizes,
      ...printedTail(identity, options, { nHeads: 8, nKvHeads: null, rotary: false, bias: false, dropoutProb: 0 }),
    ];
  }
}

markNonRetaining(MultiHeadAttention);
