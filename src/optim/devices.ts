// Where the tensors of a step are. Inside `vmap`, some may differ between observations and others not.
import { fail } from "../errors.ts";
import { forEachTensor } from "../tensor/handle.ts";
import { isSharedUnlike } from "../tensor/ops/assign.ts";
import { baseOf } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { showPath } from "../tree/node.ts";
import type { SlotGradients } from "./all_reduce.ts";
import type { Slot } from "./state.ts";

export function shareDevice(a: Tensor, b: Tensor): boolean {
  return baseOf(a) === baseOf(b);
}

export const VMAP_ADVICE = "use gradient and updated, which returns a new state and model";

/** Throws if a step in place would give each observation's values to a tensor from outside their `vmap`. */
export function checkUnshared(operation: string, slots: readonly Slot[], gradients: SlotGradients): void {
  slots.forEach(({ x, record, paths }, i) => {
    const dx = gradients[i];
    if (!dx || record.frozen || !(dx.backend.mapping || x.backend.mapping)) return;
    forEachTensor([x, record.state], (target) => {
      if (!isSharedUnlike(target, x) && !isSharedUnlike(target, dx)) return;
      const problem = `all observations share ${showPath(paths[0])} or its state, so it cannot take each one's step`;
      fail(operation, `inside vmap, ${problem}; ${VMAP_ADVICE}`);
    });
  });
}
