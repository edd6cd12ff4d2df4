// A whole model at one moment, to go back to.
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { snapshotsOf } from "../tensor/transaction/fields.ts";
import type { Snapshot } from "../tensor/transaction/snapshot.ts";
import { setChild } from "../tree/node.ts";

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView) => new Uint8Array(buffer, byteOffset, byteLength);

/** Every field of a model, and the values of its tensors, whose memory is shared until one is written to. */
export class ModelSnapshot {
  readonly #fields: Snapshot[];
  /** Each tensor of the model, with one that keeps its values. */
  readonly #tensors = new Map<Tensor, Tensor>();
  /** Typed arrays, the longer of which have no `Snapshot`. */
  readonly #arrays = new Map<ArrayBufferView, Uint8Array>();

  constructor(model: unknown) {
    this.#fields = [...snapshotsOf([model], true).values()];
    for (const value of new Set(this.#fields.flatMap(({ values }) => values))) {
      if (isTensor(value) && !value.released) this.#tensors.set(value, value.alias(true));
      else if (ArrayBuffer.isView(value)) this.#arrays.set(value, bytesOf(value).slice());
    }
  }

  get tensors(): Tensor[] {
    return [...this.#tensors.keys()];
  }

  /** Puts back every field, and the values of these `tensors`. */
  restore(tensors: Iterable<Tensor> = this.#tensors.keys()): void {
    for (const snapshot of this.#fields) snapshot.undo();
    for (const [array, bytes] of this.#arrays) bytesOf(array).set(bytes);
    for (const x of tensors) if (!x.released) x.rebind(this.#tensors.get(x)!.view);
    this.#replaceReleased();
  }

  /** A model may free a tensor that it has done with, such as its last state. Its replacement is then the model's. */
  #replaceReleased(): void {
    const released = new Map([...this.#tensors].filter(([x]) => x.released));
    for (const [x, saved] of released) {
      saved.abandon();
      this.#tensors.delete(x);
    }
    for (const { subject, keys, values } of this.#fields) {
      values.forEach((value, i) => {
        const saved = released.get(value as Tensor);
        if (saved) setChild(subject, keys ? keys[i] : i, saved);
      });
    }
  }

  release(): void {
    for (const saved of this.#tensors.values()) saved.release();
  }
}
