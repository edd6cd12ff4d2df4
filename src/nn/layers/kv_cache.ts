import { fail, showList } from "../../errors.ts";
import { dispose, keep, shapeInference } from "../../tensor/handle.ts";
import { concat } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { openJournal } from "../../tensor/transaction/journal.ts";
import { markLeaf } from "../../tree/node.ts";

/**
 * The keys and values that one `MultiHeadAttention` has seen so far, so that decoding a token does not go over the whole
 * sequence again. It belongs to the layer that first uses it, and is not saved or moved with a model.
 *
 * ```ts
 * const attention = new MultiHeadAttention(64, { nHeads: 8, nKvHeads: 2, rotary: true });
 * const cache = new KvCache();
 * attention(randn([1, 10, 64]), { causal: true, cache }); // the prompt
 * attention(randn([1, 1, 64]), { causal: true, cache }); // and then a token at a time
 * ```
 */
export class KvCache {
  #contents: { readonly owner: object; readonly pair: readonly Tensor[] } | null = null;

  /** The number of positions that it holds. */
  get length(): number {
    return this.#contents?.pair[0].shape.at(-2) ?? 0;
  }

  /** Empties it, for another sequence. */
  reset(): void {
    this.#replace(null);
  }

  /** Appends the keys and values `[N, T, features]` of `owner`, and gives all of them. @internal */
  extend(owner: object, pair: readonly Tensor[]): readonly Tensor[] {
    const past = this.#contents;
    if (past && past.owner !== owner) fail("KvCache", "this cache belongs to another layer; give each layer its own");
    const [before, now] = [past?.pair ?? pair, pair].map(([keys]) => keys.shape.slice(0, -2));
    if (!sameShape(before, now)) {
      fail("KvCache", `this cache is for a batch of ${showList(before)}, got ${showList(now)}; reset() it first`);
    }
    const joined = past ? pair.map((x, i) => concat([past.pair[i], x], -2)) : pair;
    if (!shapeInference()) this.#replace({ owner, pair: keep(joined.map((x) => x.alias())) });
    return joined;
  }

  /** What it held is freed once the open transaction can no longer be undone. */
  #replace(contents: { owner: object; pair: readonly Tensor[] } | null): void {
    let spare = this.#contents;
    this.#contents = contents;
    const undo = () => void ([this.#contents, spare] = [spare, this.#contents]);
    const release = () => dispose(spare?.pair);
    const journal = openJournal();
    if (journal) journal.note({ subject: this, undo, undoUnless: () => undefined, release });
    else release();
  }
}

markLeaf(KvCache);
