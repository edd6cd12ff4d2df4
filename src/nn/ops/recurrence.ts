// Recurrent cells over whole sequences: the device's kernels, and a twin that takes a step at a time.

import { runFused } from "../../autodiff/twin.ts";
import { recurrence } from "../../backend/cpu/launchers/recurrence.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { CellKind, Recurring } from "../../backend/fused.ts";
import { View } from "../../backend/view.ts";
import { complement } from "../../tensor/elementwise/expression.ts";
import { elementwise } from "../../tensor/elementwise/formula.ts";
import { fuseAs } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { affineProduct } from "../../tensor/ops/matmul.ts";
import { concat, stack, unstack } from "../../tensor/ops/slicing.ts";
import { colocated } from "../../tensor/placement.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { sigmoid } from "../activations.ts";

offerOnCpu({ recurrence });

const lstmGates = fuseAs("LSTM", (i, f, g, o, c) => {
  const cell = sigmoid(f).mul(c).add(sigmoid(i).mul(g.tanh()));
  return [sigmoid(o).mul(cell.tanh()), cell];
});

/** The next states, from the projected input `[..., 4H]`. */
export function lstmStep(projected: Tensor, weight: Tensor, h: Tensor, c: Tensor): [h: Tensor, c: Tensor] {
  return lstmGates(...projected.add(affineProduct(h, weight, null)).split(4, -1), c);
}

const gruGates = fuseAs("GRU", (resetIn, updateIn, newIn, resetHidden, updateHidden, newHidden, h) => {
  const reset = sigmoid(resetIn.add(resetHidden));
  const update = sigmoid(updateIn.add(updateHidden));
  return complement(update).mul(newIn.add(reset.mul(newHidden)).tanh()).add(update.mul(h));
});

/** The next state, from the projected input `[..., 3H]`. */
export function gruStep(projected: Tensor, weight: Tensor, h: Tensor, bias: Tensor | null): Tensor {
  return gruGates(...projected.split(3, -1), ...affineProduct(h, weight, bias).split(3, -1), h);
}

/** The projected inputs `[N, T, G·H]`, the recurrent weight, the first states `[N, H]`, and a GRU's recurrent bias. */
type Operands = readonly [projected: Tensor, weight: Tensor, h: Tensor, c: Tensor | null, bias: Tensor | null];

function composed(kind: CellKind, [projected, weight, h, c, bias]: Operands): Tensor[] {
  const advance = (step: Tensor) => {
    if (kind === "lstm") return lstmStep(step, weight, h, c!);
    return [
      kind === "gru" ? gruStep(step, weight, h, bias) : elementwise(kind, [step.add(affineProduct(h, weight, null))]),
    ];
  };
  const states = unstack(projected, 1).map((step) => [h, c] = advance(step));
  return states[0].map((_, i) => stack(states.map((state) => state[i]), 1));
}

function cellOf(kind: CellKind, [, weight, h, c, bias]: Operands): Recurring {
  return { kind, weight: weight.view, h: h.view, c: c?.view, bias: bias?.view };
}

/** Every step's h, `[N, T, H]`, and for an LSTM, every step's c. */
export function recur(kind: CellKind, ...given: Operands): readonly Tensor[] {
  const operands = colocated("Recurrence", given);
  const [projected, weight, , c] = operands;
  const kernels = kernelFor("recurrence", projected);
  if (!kernels || operands.some((x) => x && x.dtype !== "float32")) return composed(kind, operands);

  const [sequences, steps, width] = projected.view.shape;
  const size = weight.view.shape[1];
  return runFused(operands, (...operands) => composed(kind, operands), () => {
    const results = kernels.forward(projected.view, cellOf(kind, operands)).map((storage, i) =>
      projected.derive(new View(storage, [sequences, steps, i === 1 ? 4 * size : size]))
    );
    return {
      outputs: c ? [results[0], results[2]] : [results[0]],
      saved: results,
      backward: ([dOutputs, dCells], operands, results, wanted) => {
        const outputs = results[0]!;
        const cell = cellOf(kind, operands as Operands);
        const seed = dOutputs ?? constant(outputs, outputs.view.shape, 0);
        const shapes = [[sequences, steps, width], [sequences * steps, width], [sequences, size], [sequences, size]];
        const [dProjected, dHidden, dh, dc = null] = kernels.backward(
          results.map((x) => x!.view),
          cell,
          seed.view,
          dCells?.view,
        )
          .map((storage, i) => outputs.derive(new View(storage, shapes[i])));
        const before = () => concat([operands[2]!.unsqueeze(1), outputs.slice(null, [0, -1])], 1).reshape([-1, size]);
        return [dProjected, wanted[1] && dHidden.T.matmul(before()), dh, dc, wanted[4] && dHidden.sum(0)];
      },
    };
  });
}
