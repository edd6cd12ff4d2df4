// A list of tensors, as one value of a graph.

import { dispose } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** It has what a run needs of a tensor to pass it on and to free it. Each item stays on the device that computed it. */
export class Sequence {
  constructor(readonly items: readonly Tensor[]) {}

  alias(): Sequence {
    return new Sequence(this.items.map((x) => x.alias()));
  }

  release(): void {
    dispose(this.items);
  }
}
