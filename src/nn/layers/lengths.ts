// Batches of sequences that end at different steps.

import { describe, fail, InputError, showList } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { isTensor } from "../../tensor/handle.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { type Indices, positions, toIndexTensor } from "../../tensor/ops/indexing.ts";
import { concat } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { childOf, isNode } from "../../tree/node.ts";
import { rebuild } from "../../tree/walk.ts";

/** The options of a call of a recurrent layer. */
export interface SequenceOptions {
  /** `[N]`: how many steps each sequence has, from 0 to T. Past that, it gives zeros and its state stays. Default all. */
  lengths?: Indices;
}

/** A state may be a plain object too. */
export function isSequenceOptions(value: unknown): value is SequenceOptions {
  return isPlainObject(value) && Object.keys(value).join() === "lengths";
}

/** @internal */
export class Lengths {
  /** int32 `[N, 1, 1]`. */
  readonly counts: Tensor;
  /** int32 `[1, T, 1]`. */
  readonly #steps: Tensor;
  /** Booleans `[N, T, 1]`. */
  readonly live: Tensor;

  constructor(layer: string, x: Tensor, lengths: Indices) {
    const [sequences, steps] = x.shape;
    const given = toIndexTensor(layer, x, lengths);
    if (x.rank !== 3 || !sameShape(given.shape, [sequences])) {
      fail(
        layer,
        `expected a length for each sequence of [N, T, in], got ${showList(given.shape)} for ${showList(x.shape)}`,
      );
    }
    const message = `${layer}: lengths must be whole numbers from 0 to the ${steps} steps of the input`;
    const fits = (length: number) => length >= 0 && length <= steps;
    if (!isTensor(lengths) && !Array.from(lengths).every(fits)) {
      throw new InputError(`${message}, got ${describe(Array.from(lengths))}`);
    }
    this.counts = given.detach().clamp(0, steps).cast("int32").reshape([sequences, 1, 1]);
    if (isTensor(lengths)) requireAll(this.counts.reshape([sequences]).eq(given), message, this.counts);
    this.#steps = positions(x, [1, steps, 1]);
    this.live = this.#steps.lt(this.counts);
  }

  /** `[N, T, features]` with zeros past each end. */
  masked(x: Tensor): Tensor {
    return where(this.live, x, 0);
  }

  /** Each sequence back to front, with its padding still last. */
  reversed(x: Tensor): Tensor {
    return x.takeAlong(where(this.live, this.counts.sub(1).sub(this.#steps), this.#steps), 1);
  }

  /** Each sequence's last state, from those after every step, `[N, T, H]`, and the `first`. */
  last(states: Tensor, first: Tensor): Tensor {
    return concat([first.unsqueeze(1), states], 1).takeAlong(this.counts, 1).squeeze(1);
  }

  /** The tree `next`, but for sequences that have ended before `step`, `previous`, or zeros if there is none. */
  held(step: number, previous: unknown, next: unknown): unknown {
    const live = this.live.slice(null, step, 0);
    return rebuild(next, (leaf, path) => {
      if (!isTensor(leaf) || leaf.shape[0] !== live.size) return leaf;
      const old = path.reduce((part, key) => isNode(part) ? childOf(part, key) : undefined, previous);
      return where(live.reshape([live.size, ...Array(leaf.rank - 1).fill(1)]), leaf, isTensor(old) ? old : 0);
    });
  }
}
