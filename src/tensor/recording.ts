// What one run of a function does, and what it uses from outside, so that it can be run again later to the same effect.
import { type Handle, tensorCount } from "./handle.ts";
import type { MappedLevel } from "./mapping.ts";
import type { Operation } from "./tape.ts";
import type { Tensor } from "./tensor.ts";
import { snapshotsOf } from "./transaction/fields.ts";
import type { Snapshot } from "./transaction/snapshot.ts";

export class Recording {
  /** Those that a tape followed, in order. */
  readonly operations: Operation[] = [];
  /** Each older tensor that was used, with a manual handle on what it held when it first was. */
  readonly inputs = new Map<Handle, Tensor>();
  /** Each model and random stream that was used, as it was when it first was. */
  readonly snapshots = new Map<object, Snapshot>();
  readonly #levels: MappedLevel[] = [];
  readonly #firstTensor = tensorCount();

  /** A second run is given the `first`. It notes only operations. */
  constructor(private readonly first?: Recording) {}

  noteTensor(x: Handle): void {
    if (this.first || x.serial >= this.#firstTensor || this.inputs.has(x)) return;
    // Making the handle uses the tensor too.
    this.inputs.set(x, x as Tensor);
    this.inputs.set(x, (x as Tensor).alias(true));
  }

  noteFields(tree: unknown): void {
    if (this.first || this.snapshots.has(tree as object)) return;
    for (const [node, snapshot] of snapshotsOf(tree, true)) {
      if (!this.snapshots.has(node)) this.snapshots.set(node, snapshot);
    }
  }

  /** The level for a call of `vmap`. A second run takes those of the first, which the gradients have. */
  levelFor(fresh: MappedLevel): MappedLevel {
    const earlier = this.first && this.first.#levels[this.#levels.length];
    const level = earlier?.size === fresh.size ? earlier : fresh;
    this.#levels.push(level);
    return level;
  }
}
