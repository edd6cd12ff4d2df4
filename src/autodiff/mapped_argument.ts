// One argument of `vmap`. The function works on a copy with one observation's shapes, so what it writes there has to be
// passed on to the original.
import type { View } from "../backend/view.ts";
import { forEachTensor, isTensor } from "../tensor/handle.ts";
import { hide, type MappedLevel, reveal } from "../tensor/mapping.ts";
import { assign } from "../tensor/ops/assign.ts";
import { checkAxis } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { snapshotsOf, watching } from "../tensor/transaction/fields.ts";
import { isMemory, overwrite } from "../tensor/transaction/memory.ts";
import type { Snapshot } from "../tensor/transaction/snapshot.ts";
import { copyTree } from "../tree/copy.ts";
import { deleteChild, hasChild, setChild } from "../tree/node.ts";
import { rebuild } from "../tree/walk.ts";

function movedAxis(x: Tensor, from: number, to: number): Tensor {
  if (from === to) return x;
  const order = [...x.shape.keys()].filter((axis) => axis !== from);
  return x.transpose(order.toSpliced(to, 0, from));
}

export class MappedArgument {
  /** What the function is given. */
  readonly observation: unknown;
  /** For each tensor of the argument, its counterpart, and the view that this began with. */
  readonly #tensors = new Map<Tensor, { hidden: Tensor; view: View }>();
  /** For each node of the observation, the argument's. */
  readonly #originals = new Map<object, object>();
  readonly #snapshots: Snapshot[];

  constructor(private readonly argument: unknown, private readonly axis: number, private readonly level: MappedLevel) {
    const replace = (copy: object, original: object) => {
      this.#originals.set(copy, original);
      return copy;
    };
    this.observation = copyTree(argument, (leaf) => isTensor(leaf) ? this.#hidden(leaf) : leaf, { replace });
    const snapshots = [...snapshotsOf(this.observation, true).values()];
    this.#snapshots = snapshots.filter(({ subject }) => this.#originals.has(subject));
  }

  #hidden(x: Tensor): Tensor {
    if (!this.#tensors.has(x)) {
      const hidden = hide(movedAxis(x, checkAxis("vmap", this.axis, x.shape), 0), this.level);
      this.#tensors.set(x, { hidden, view: hidden.view });
    }
    return this.#tensors.get(x)!.hidden;
  }

  /** All the observations' values, along the mapped axis. */
  #stacked(y: Tensor): Tensor {
    const all = reveal(y, this.level);
    return movedAxis(all, 0, checkAxis("vmap", this.axis, all.shape));
  }

  passOnWrites(): void {
    const remembered = new Set<Tensor>();
    forEachTensor([...this.#originals.values()].filter(isMemory), (x) => remembered.add(x));
    for (const [x, { hidden, view }] of this.#tensors) {
      if (hidden.released || hidden.view === view) continue;
      if (remembered.has(x)) overwrite(x, this.#stacked(hidden));
      else assign(x, this.#stacked(hidden));
    }
    const stale = this.#snapshots.filter(({ isStale }) => isStale);
    if (stale.length > 0) watching(this.argument, () => stale.forEach((snapshot) => this.#passOnFields(snapshot)));
  }

  #passOnFields(snapshot: Snapshot): void {
    const { subject, keys = [] } = snapshot;
    const original = this.#originals.get(subject)!;
    const counterpart = (leaf: unknown) =>
      isTensor(leaf) ? this.#stacked(leaf) : this.#originals.get(leaf as object) ?? leaf;
    for (const { key, after } of snapshot.writes()) {
      const value = rebuild(after, counterpart, (node) => this.#originals.has(node));
      if (isMemory(original)) original.store(value);
      else setChild(original, key, value);
    }
    for (const key of keys) if (!hasChild(subject, key)) deleteChild(original, key);
    if (Array.isArray(subject)) (original as unknown[]).length = subject.length;
  }
}
