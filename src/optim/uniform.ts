// A rule's state starts as uniform tensors, which store one value. So it costs nothing until a step writes to it, and
// yet it is there for whoever reads it.
import { cpuBackend } from "../backend/cpu/backend.ts";
import { forEachTensor } from "../tensor/handle.ts";
import { constant } from "../tensor/ops/layout.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { readbackOf } from "../tensor/transaction/readbacks.ts";
import { isUniform } from "../tensor/uniform.ts";
import type { Slot } from "./state.ts";

/** `value` everywhere, with the shape, type and device of `x`. */
export function uniformLike(x: Tensor, value: number): Tensor {
  return constant(x, x.shape, value);
}

/** `x`, stored once if it is on the CPU and all its values are the same. */
export function compacted(x: Tensor): Tensor {
  if (x.backend !== cpuBackend || x.size < 2 || isUniform(x)) return x;
  const values = x.data();
  return values.every((value) => Object.is(value, values[0])) ? uniformLike(x, values[0]) : x;
}

/** For each parameter's record, the latest step on a GPU. */
const latestSteps = new WeakMap<object, UniformStates>();

/** The states that are uniform before a step on a GPU, which writes them out in full even if it is refused. */
export class UniformStates {
  readonly #found: { readonly record: object; readonly x: Tensor; readonly before: Tensor }[] = [];

  /** Make it in a scope. */
  constructor(slots: readonly Slot[]) {
    for (const { record } of slots) {
      latestSteps.set(record, this);
      forEachTensor(record.state, (x) => isUniform(x) && this.#found.push({ record, x, before: x.detach() }));
    }
  }

  /** After the step: if `guard` proves false, those that nothing has written to since become uniform again. */
  restoreUnless(guard: Tensor): void {
    const readback = readbackOf(guard);
    for (const { record, x, before } of this.#found.splice(0)) {
      if (x.released) continue;
      const written = x.view;
      const held = before.alias(true);
      readback.listeners.push(() => {
        const isUntouched = latestSteps.get(record) === this && !x.released && x.view === written;
        if (!readback.passed && isUntouched) x.rebind(held.view);
        held.release();
      });
    }
  }
}
