// Tensors that have one value everywhere, and store it once.
import { type Shape, View } from "../backend/view.ts";
import type { Tensor } from "./tensor.ts";

export function isUniform({ view }: Tensor): boolean {
  return view.size > 1 && view.strides.every((stride) => stride === 0);
}

/** The first value of `x`, everywhere in `shape`. It is not tracked. */
export function firstValueOver(x: Tensor, shape: Shape): Tensor {
  const { storage, offset } = x.view;
  return x.derive(new View(storage, shape, shape.map(() => 0), offset));
}
