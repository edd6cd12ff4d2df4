// Attention and rotary positions: ONNX's own operators, and those that ONNX Runtime's optimiser writes.

import { dotProductAttention } from "../../nn/layers/attention.ts";
import { rotated } from "../../nn/ops/rotary.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { concat, stack, unstack } from "../../tensor/ops/slicing.ts";
import { softmax } from "../../tensor/ops/softmax.ts";
import { broadcastShapes, sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Call, NO_LIST, type Operators, unsupported } from "../call.ts";
import { product } from "./products.ts";

/** `[N, T, heads·size]` as `[N, heads, T, size]`, unless it is that already. */
const splitHeads = (x: Tensor, heads: number) =>
  x.rank === 4 ? x : x.reshape([x.shape[0], x.shape[1], heads, x.shape[2] / heads]).swapAxes(1, 2);
/** The inverse, which copies nothing if it undoes that. */
const joinHeads = (x: Tensor) => x.swapAxes(1, 2).reshape([x.shape[0], x.shape[2], x.shape[1] * x.shape[3]]);

/** softmax(scale·q·keys + bias)·v, where q and v are `[N, heads, T, size]`, and `keys` has its last two axes swapped. */
export function attendByHead(q: Tensor, keys: Tensor, v: Tensor, scale: number, bias: Tensor | null): Tensor {
  const [batch, nHeads, queries, size] = q.shape;
  const scores = [batch, nHeads, queries, keys.shape[3]];
  const isPlain = [q, keys, v].every((x) =>
    x.rank === 4 && x.dtype === "float32" && x.size > 0 && sameShape(x.shape.slice(0, 2), [batch, nHeads])
  );
  if (!isPlain || (bias && !sameShape(broadcastShapes("Add", scores, bias.shape), scores))) {
    return softmax(q.matmul(keys).mul(scale).add(bias ?? 0)).matmul(v);
  }
  const factor = scale * Math.sqrt(size);
  const scaled = Math.abs(factor - 1) < 1e-6 ? joinHeads(q) : joinHeads(q).mul(factor);
  const [y] = dotProductAttention(scaled, joinHeads(keys.swapAxes(2, 3)), joinHeads(v), { nHeads, bias });
  return splitHeads(y, nHeads);
}

interface Settings {
  /** Of the queries, and of the keys and values. */
  readonly heads: readonly [number, number];
  /** 0 for 1 / √size. */
  readonly scale: number;
  readonly causal: number;
  readonly biases: readonly (Tensor | null)[];
  readonly cache: readonly (Tensor | null)[];
}

/** The output, and the keys and the values after those of the cache. */
function attendWithCache(
  [query, ...news]: readonly Tensor[],
  { heads, scale, causal, biases, cache }: Settings,
): Tensor[] {
  const q = splitHeads(query, heads[0]);
  const [k, v] = news.map((x) => splitHeads(x, heads[1])).map((x, i) => cache[i] ? concat([cache[i], x], 2) : x);
  const [, count, queries, size] = q.shape;
  const isPast = () => positions(q, [k.shape[2]]).le(positions(q, [queries, 1]).add(cache[0]?.shape[2] ?? 0));
  const bias = [...biases, causal ? where(isPast(), 0, -Infinity) : null].reduce((a, b) => a && b ? a.add(b) : a ?? b);
  const [keys, values] = [k, v].map((x) => x.shape[1] === count ? x : x.repeat(count / x.shape[1], 1));
  const y = attendByHead(q, keys.swapAxes(2, 3), values, scale || size ** -0.5, bias);
  return [query.rank === 4 ? y : joinHeads(y), k, v];
}

/** A mask is each sequence's length `[N]`, or 1 for each key `[N, Tk]` or pair `[N, Tq, Tk]`. */
function attendAsOptimised(
  node: Call,
  qkv: readonly Tensor[],
  [mask, bias, ...cache]: readonly (Tensor | null)[],
): Tensor[] {
  const { num_heads, unidirectional: causal, scale, mask_filter_value } = node.attributes({
    num_heads: 1,
    unidirectional: 0,
    scale: 0,
    mask_filter_value: -10_000,
    qkv_hidden_sizes: NO_LIST,
  });
  const [, k] = qkv;
  const [batch] = k.shape;
  if (k.rank > 4 || (mask?.rank === 1 && mask.size !== batch)) {
    unsupported("packed heads, or a mask of starts and ends");
  }
  const keys = k.shape.at(-2)! + (cache[0]?.shape[2] ?? 0);
  const seen = mask?.rank === 1 ? positions(k, [keys]).lt(mask.unsqueeze(1)) : mask;
  const hidden = seen && where(seen.reshape([batch, 1, -1, keys]), 0, mask_filter_value);
  return attendWithCache(qkv, { heads: [num_heads, num_heads], scale, causal, biases: [hidden, bias], cache });
}

const ROTARY = { interleaved: 0, num_heads: 0, rotary_embedding_dim: 0 };

/** `turns` are the cosines and the sines, each `[N, T, half]`. They turn the first 2·half features of each head. */
function rotate(x: Tensor, turns: readonly Tensor[], settings: typeof ROTARY): Tensor {
  const { interleaved, num_heads, rotary_embedding_dim } = settings;
  const half = rotary_embedding_dim / 2 || turns[0].shape[2];
  const [cos, sin] = turns.map((turn) => turn.slice(null, null, [0, half]).unsqueeze(1));
  const heads = splitHeads(x, num_heads || x.shape[2] / half / 2);
  const [turning, rest] = heads.split([2 * half, heads.shape[3] - 2 * half], 3);
  const axis = interleaved ? 4 : 3;
  const [first, second] = unstack(
    turning.reshape([...heads.shape.slice(0, 3), ...interleaved ? [half, 2] : [2, half]]),
    axis,
  );
  const y = concat([stack(rotated(first, second, cos, sin), axis).reshape(turning.shape), rest], 3);
  return x.rank === 4 ? y : joinHeads(y);
}

/** `[N, heads, length, size]`: each row's past up to its start `[N, 1]`, then its news, then zeros. */
function extended(past: Tensor | undefined, news: Tensor, starts: Tensor, length: number): Tensor {
  const [held, added] = [past?.shape[2] ?? 0, news.shape[2]];
  const all = (past ? concat([past, news], 2) : news).pad([[0, 0], [0, 0], [0, 1], [0, 0]]);
  const places = positions(news, [1, length]);
  const sources = where(places.lt(starts), places, places.sub(starts).minimum(added).add(held));
  return all.takeAlong(sources.reshape([-1, 1, length, 1]), 2);
}

/** Causal attention, in which each row of the cache has a length of its own, and padding comes after it. */
function attendInGroups(node: Call, query: Tensor, ...others: (Tensor | undefined)[]): Tensor[] {
  const [key, value, pastKeys, pastValues, lasts, , cos, sin, givenPlaces, bias, sink] = others;
  const { num_heads, kv_num_heads, scale, local_window_size: window, ...settings } = node.attributes({
    ...{ num_heads: 1, kv_num_heads: 1, scale: 0, local_window_size: -1 },
    ...{ do_rotary: 0, rotary_interleaved: 0, softcap: 0, smooth_softmax: 0, qk_output: 0 },
  });
  if (settings.softcap || settings.smooth_softmax === 1 || sink) unsupported("softcap, smooth_softmax and head_sink");
  const heads = [num_heads, kv_num_heads] as const;
  const [q, k, v] = key
    ? [query, key, value!].map((x, i) => splitHeads(x, heads[Math.min(i, 1)]))
    : splitHeads(query, num_heads + 2 * kv_num_heads).split([...heads, kv_num_heads], 1);
  const [total, count, held] = [node.number(6)!, q.shape[2], pastKeys?.shape[2] ?? 0];
  const ends = lasts!.reshape([q.shape[0], 1]).add(1);
  // A prompt has no past, however much padding follows it.
  const starts = total === count ? ends.mul(0) : ends.sub(count);
  const places = starts.add(positions(q, [count]));
  const fits = starts.ge(0).and(starts.le(held)).and(ends.le(total));
  requireAll(fits, "seqlens_k must be each row's length less 1, with its past and within the total", places);

  const rotary = { ...ROTARY, interleaved: settings.rotary_interleaved };
  const turned = (x: Tensor) =>
    settings.do_rotary ? rotate(x, [cos!, sin!].map((table) => table.take(givenPlaces ?? places)), rotary) : x;
  const length = Math.max(total, held);
  const present = [extended(pastKeys, turned(k), starts, length), extended(pastValues, v, starts, length)];
  const ages = places.minimum(ends.sub(1)).reshape([-1, 1, count, 1]).sub(positions(q, [total]));
  const isSeen = window < 0 ? ages.ge(0) : ages.ge(0).and(ages.lt(window));
  const [y] = attendWithCache([turned(q), ...present.map((x) => x.slice(null, null, [0, total]))], {
    heads,
    scale,
    causal: 0,
    biases: [where(isSeen, 0, -Infinity), bias ?? null],
    cache: [],
  });
  return [joinHeads(y), ...present];
}

export const attentionOperators: Operators = {
  Attention(node, q, k, v, mask = null!, pastKeys = null!, pastValues = null!, lengths = null!) {
    const settings = node.attributes({
      is_causal: 0,
      q_num_heads: 1,
      kv_num_heads: 1,
      scale: 0,
      softcap: 0,
      qk_matmul_output_mode: 0,
      softmax_precision: 0,
    });
    if (settings.softcap || lengths) unsupported("softcap and nonpad_kv_seqlen");
    return attendWithCache([q, k, v], {
      heads: [settings.q_num_heads, settings.kv_num_heads],
      scale: settings.scale,
      causal: settings.is_causal,
      biases: [mask?.dtype === "bool" ? where(mask, 0, -Infinity) : mask],
      cache: [pastKeys, pastValues],
    });
  },
  RotaryEmbedding: (node, x, cos, sin, places = null!) =>
    rotate(x, [cos, sin].map((table) => places ? table.take(places) : table), node.attributes(ROTARY)),

  "com.microsoft.Attention"(node, x, weight, offset = null!, mask = null!, past = null!, bias = null!) {
    const sizes = node.node.attributes.get("qkv_hidden_sizes") as number[] | undefined;
    const qkv = product(x, weight, offset).split(sizes ?? 3, -1);
    const [y, ...present] = attendAsOptimised(node, qkv, [mask, bias, ...past ? unstack(past) : []]);
    return node.wanted > 1 ? [y, stack(present)] : y;
  },
  "com.microsoft.MultiHeadAttention"(node, q, k, v, offset = null!, mask = null!, bias = null!, ...cache) {
    // Keys and values that come as heads already have their offsets.
    const offsets = offset?.split([q.shape[2], q.shape[2], offset.size - 2 * q.shape[2]]);
    const qkv = [q, k, v].map((x, i) => offsets && x.rank === 3 ? x.add(offsets[i]) : x);
    if (cache.slice(2).some(Boolean)) unsupported("a cache that is shared or indirect");
    return attendAsOptimised(node, qkv, [mask, bias, ...cache]);
  },
  "com.microsoft.GroupQueryAttention": attendInGroups,
  "com.microsoft.RotaryEmbedding"(node, x, given, cos, sin) {
    const places = given.size === 1 ? positions(x, [1, x.shape.at(-2)!]).add(given.reshape([])) : given;
    return rotate(x, [cos.take(places), sin.take(places)], node.attributes(ROTARY));
  },
};
