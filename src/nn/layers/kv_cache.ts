import { context } from "../../context.ts";
import { fail, showList } from "../../errors.ts";
import { concat } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { Memory } from "../../tensor/transaction/memory.ts";

/** The layer that filled each cache. A copy has none until it is used, as it may have been copied with its layer. */
const owners = new WeakMap<Memory, object>();

/**
 * The keys and values that one `MultiHeadAttention` has seen so far, so that decoding a token does not go over the whole
 * sequence again. It belongs to the layer that first uses it. `copy` forks it, and it moves between devices, but is not saved.
 *
 * ```ts
 * const attention = new MultiHeadAttention(64, { nHeads: 8, nKvHeads: 2, rotary: true });
 * const cache = new KvCache();
 * attention(randn([1, 10, 64]), { causal: true, cache }); // the prompt
 * attention(randn([1, 1, 64]), { causal: true, cache }); // and then a token at a time
 * ```
 */
export class KvCache {
  /** Holds the keys and the values. @internal */
  readonly memory: Memory = new Memory();

  /** The number of positions that it holds. */
  get length(): number {
    return (this.memory.state as Tensor[] | null)?.[0].shape.at(-2) ?? 0;
  }

  /** Empties it, for another sequence. */
  reset(): void {
    this.memory.store(null);
  }

  /** Gives `use` the keys and values `[N, T, features]` so far, with `pair` last. It keeps them unless that throws. @internal */
  extend<Result>(pair: readonly Tensor[], use: (all: readonly Tensor[]) => Result, owner: object = KvCache): Result {
    const { memory } = this;
    context.recording?.noteFields(memory);
    const past = memory.recall() as Tensor[] | null;
    if (past && (owners.get(memory) ?? owner) !== owner) {
      fail("KvCache", "this cache belongs to another layer; give each layer its own");
    }
    const [before, now] = [past ?? pair, pair].map(([keys]) => keys.shape.slice(0, -2));
    if (!sameShape(before, now)) {
      fail("KvCache", `this cache is for a batch of ${showList(before)}, got ${showList(now)}; reset() it first`);
    }
    const joined = past ? pair.map((x, i) => concat([past[i], x], -2)) : pair;
    const result = use(joined);
    if (context.shapesOnly) return result;
    owners.set(memory, owner);
    memory.store(joined);
    return result;
  }
}
