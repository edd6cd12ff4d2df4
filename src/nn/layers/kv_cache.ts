import type { View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { fail, showList } from "../../errors.ts";
import { blank } from "../../tensor/ops/layout.ts";
import { concat } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import { isTracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { Memory } from "../../tensor/transaction/memory.ts";

/** The layer that filled each cache. A copy has none until it is used, as it may have been copied with its layer. */
const owners = new WeakMap<Memory, object>();

/** Room is made for a quarter more positions than are needed, in multiples of this. */
const CHUNK = 64;
const GROWTH = 1.25;

/**
 * For keys or values with unwritten room after them, the whole buffer. The first to append takes the entry, so no place is
 * written twice: a fork, or a journal that will undo the call, keeps its shorter view and sees no change.
 */
const buffers = new WeakMap<View, View>();

/** The buffer in which `past` can grow to `length`, if there is one. */
function claimRoom({ view, backend }: Tensor, length: number): View | undefined {
  const buffer = buffers.get(view);
  if (!buffer || buffer.shape.at(-2)! < length) return undefined;
  // A GPU's faults pass to a whole storage, so only the cache and this call's handle may be holding it.
  if (backend.deferral && view.storage.owners > 2) return undefined;
  buffers.delete(view);
  return buffer;
}

/** Whether only values are at stake: no gradient, no axis of `vmap`, and no change of type or device. */
function isPlainAppend(past: Tensor, latest: Tensor): boolean {
  if (context.tapes.length > 0 || context.shapesOnly || isTracked(past) || isTracked(latest)) return false;
  return past.backend === latest.backend && !past.backend.mapping && past.dtype === latest.dtype;
}

/** As `concat` along time, but the past is copied only when it has no room left. */
function appended(past: Tensor, latest: Tensor): Tensor {
  if (context.tracer || !isPlainAppend(past, latest)) return concat([past, latest], -2);
  const time = past.rank - 2;
  const [held, added] = [past.shape[time], latest.shape[time]];
  const length = held + added;
  let buffer = claimRoom(past, length);
  if (!buffer) {
    buffer = blank(past, past.shape.with(time, Math.ceil(GROWTH * length / CHUNK) * CHUNK)).view;
    past.backend.copy(past.view, buffer.narrow(time, 0, held));
  }
  past.backend.copy(latest.view, buffer.narrow(time, held, added));
  const all = buffer.narrow(time, 0, length);
  buffers.set(all, buffer);
  return past.derive(all);
}

function checkContinues(past: readonly Tensor[], pair: readonly Tensor[]): void {
  const batchOf = ([keys]: readonly Tensor[]) => keys.shape.slice(0, -2);
  const featuresOf = (both: readonly Tensor[]) => both.map((x) => x.shape.at(-1)!);
  for (const [what, sizesOf] of [["a batch of", batchOf], ["keys and values of sizes", featuresOf]] as const) {
    const [before, now] = [sizesOf(past), sizesOf(pair)];
    if (sameShape(before, now)) continue;
    fail("KvCache", `this cache is for ${what} ${showList(before)}, got ${showList(now)}; reset() it first`);
  }
}

/**
 * The keys and values that one `MultiHeadAttention`, or one layer's `dotProductAttention`, has seen so far, so that decoding
 * a token does not go over the whole sequence again. Each layer needs its own. It grows in place. `copy` forks it, and the
 * two share memory until they differ. It moves between devices, but is not saved.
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
    if (past) checkContinues(past, pair);
    const joined = past ? pair.map((x, i) => appended(past[i], x)) : pair;
    const result = use(joined);
    if (context.shapesOnly && !context.tracer) return result;
    owners.set(memory, owner);
    memory.store(joined);
    return result;
  }
}
