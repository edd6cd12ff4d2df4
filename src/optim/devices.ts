// Where the tensors of a step are. Inside `vmap`, some may differ between observations and others not.
import { fail } from "../errors.ts";
import { forEachTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { showPath } from "../tree/node.ts";
import type { SlotGradients } from "./all_reduce.ts";
import type { Slot } from "./state.ts";

const realBackendOf = ({ backend }: Tensor) => backend.mapping?.base ?? backend;

export function shareDevice(a: Tensor, b: Tensor): boolean {
  return a.backend === b.backend || realBackendOf(a) === realBackendOf(b);
}

export const VMAP_ADVICE = "use gradient and updated, which returns a new state and model";

/** Throws if a step in place would give each observation's values to a tensor from outside their `vmap`. */
export function checkUnshared(operation: string, slots: readonly Slot[], gradients: SlotGradients): void {
  slots.forEach(({ x, record, paths }, i) => {
    const dx = gradients[i];
    if (!dx || record.frozen || !(dx.backend.mapping || x.backend.mapping)) return;
    const levels = [x, dx].flatMap(({ view }) => view.storage.levels ?? []);
    forEachTensor([x, record.state], ({ serial }) => {
      if (!levels.some((level) => level.open && serial < level.firstTensor)) return;
      const problem = `all observations share ${showPath(paths[0])} or its state, so it cannot take each one's step`;
      fail(operation, `inside vmap, ${problem}; ${VMAP_ADVICE}`);
    });
  });
}
