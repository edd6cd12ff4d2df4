import { dispose, isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { areInterchangeable } from "../tensor/transaction/snapshot.ts";
import { showPath } from "../tree/node.ts";
import { forEachLeaf } from "../tree/walk.ts";

/** A model's tensors as they were when its loss was lowest. */
export class Best {
  #loss = Infinity;
  #tensors = new Map<string, Tensor>();

  constructor(readonly model: unknown) {}

  #forEachTensor(visit: (x: Tensor, name: string) => void): void {
    forEachLeaf(this.model, (leaf, path) => void (isTensor(leaf) && visit(leaf, showPath(path))));
  }

  consider(loss: number): void {
    if (!(loss < this.#loss)) return;
    this.release();
    this.#loss = loss;
    this.#forEachTensor((x, name) => this.#tensors.set(name, x.detach()));
  }

  restore(): void {
    this.#forEachTensor((x, name) =>
      areInterchangeable(x, this.#tensors.get(name)) && x.assign(this.#tensors.get(name)!)
    );
  }

  release(): void {
    dispose(this.#tensors);
    this.#tensors.clear();
  }
}
