// The LSTM over whole sequences: the device's kernels, and a twin that takes a step at a time.
import { runFused } from "../../autodiff/twin.ts";
import { View } from "../../backend/view.ts";
import { fuseAs } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { affineProduct } from "../../tensor/ops/matmul.ts";
import { concat, stack, unstack } from "../../tensor/ops/slicing.ts";
import { colocated } from "../../tensor/placement.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { sigmoid } from "../activations.ts";

const gates = fuseAs("LSTM", (i, f, g, o, c) => {
  const cell = sigmoid(f).mul(c).add(sigmoid(i).mul(g.tanh()));
  return [sigmoid(o).mul(cell.tanh()), cell];
});

/** The next states, from the projected input `[..., 4H]`. */
export function lstmStep(projected: Tensor, weight: Tensor, h: Tensor, c: Tensor): [h: Tensor, c: Tensor] {
  return gates(...projected.add(affineProduct(h, weight, null)).split(4, -1), c);
}

function composed(projected: Tensor, weight: Tensor, h: Tensor, c: Tensor): Tensor[] {
  return [stack(unstack(projected, 1).map((step) => ([h, c] = lstmStep(step, weight, h, c))[0]), 1), c];
}

/** Every h, `[N, T, H]`, and the last c, from the projected inputs `[N, T, 4H]` and the first states `[N, H]`. */
export function lstmSequence(projected: Tensor, weight: Tensor, h: Tensor, c: Tensor): readonly Tensor[] {
  [projected, weight, h, c] = colocated("LSTM", [projected, weight, h, c]);
  const kernels = kernelFor("lstm", projected);
  if (!kernels) return composed(projected, weight, h, c);
  const wide = projected.view.shape;
  const [sequences, steps] = wide;
  const size = wide[2] / 4;
  const shape = [sequences, steps, size];
  const state = [sequences, size];
  return runFused([projected, weight, h, c], composed, () => {
    const storages = kernels.forward(projected.view, weight.view, h.view, c.view);
    const [outputs, cells, gates] = storages.map((storage, i) =>
      projected.derive(new View(storage, i < 2 ? shape : wide))
    );
    return {
      outputs: [outputs, cells.slice(null, -1)],
      saved: [outputs, cells, gates],
      backward: ([dOutputs, dLast], [, weight, h, c], [outputs, cells, gates], wanted) => {
        const seeds = [(dOutputs ?? constant(c!, shape, 0)).view, (dLast ?? constant(c!, state, 0)).view] as const;
        const storages = kernels.backward(gates!.view, cells!.view, weight!.view, c!.view, ...seeds);
        const [dProjected, dh, dc] = storages.map((storage, i) => c!.derive(new View(storage, i === 0 ? wide : state)));
        const before = () => concat([h!.unsqueeze(1), outputs!.slice(null, [0, -1])], 1).reshape([-1, size]);
        return [dProjected, wanted[1] && dProjected.reshape([-1, 4 * size]).T.matmul(before()), dh, dc];
      },
    };
  });
}
