import { fail, refuseExtra, showList } from "../../errors.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { type Indices, take, toIndexTensor } from "../../tensor/ops/indexing.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { concat, stack, unstack } from "../../tensor/ops/slicing.ts";
import { logSoftmax } from "../../tensor/ops/softmax.ts";
import type { Tensor } from "../../tensor/tensor.ts";

/** The logarithm of a probability of 0. It is finite, as −∞ − −∞ would make NaN. */
const NEVER = -1e30;

const advance = formulaOf("ctcLoss", (stay, step, skip, maySkip, emission) => {
  const jump = where(maySkip, skip, NEVER);
  const peak = stay.maximum(step).maximum(jump);
  const total = stay.sub(peak).exp().add(step.sub(peak).exp()).add(jump.sub(peak).exp());
  return peak.add(total.log()).add(emission).clamp(NEVER);
});

/**
 * Connectionist temporal classification: −ln of the total probability of every way to align `labels` with the
 * raw scores `[T, classes]`. The last class is the blank. It is Infinity if the labels cannot fit in T steps.
 */
export function ctcLoss(scores: Tensor, labels: Indices): Tensor {
  refuseExtra("ctcLoss", arguments, 2);
  const { shape } = checkTensor("ctcLoss", scores);
  const [steps, classes] = shape;
  if (shape.length !== 2 || scores.size === 0) {
    fail("ctcLoss", `expected scores of shape [T, classes], got ${showList(shape)}`);
  }
  return scope(() => {
    const wanted = toIndexTensor("ctcLoss", scores, labels);
    const count = wanted.size;
    const states = 2 * count + 1;
    if (wanted.rank !== 1) fail("ctcLoss", `expected one list of labels, got shape ${showList(wanted.shape)}`);
    // The states are a blank, the first label, a blank, the second label, and so on to a last blank.
    const [letters, blank] = logSoftmax(scores).split([classes - 1, 1], 1);
    const pairs = stack([blank.broadcastTo([steps, count]), take(letters, wanted, 1, "ctcLoss")], 2);
    const emissions = concat([pairs.reshape([steps, 2 * count]), blank], 1);
    const differs = wanted.ne(wanted.pad([[1, 0]], { value: -1 }).slice([0, count]));
    const maySkip = stack([constant(differs, [count], 0), differs], 1).reshape([2 * count]).pad([[0, 1]]);

    const start = constant(emissions, [1], 0).pad([[0, states - 1]], { value: NEVER });
    const last = unstack(emissions).reduce((paths, emission) => {
      const shifted = paths.pad([[2, 0]], { value: NEVER });
      return advance(paths, shifted.slice([1, -1]), shifted.slice([0, -2]), maySkip, emission);
    }, start);
    const loss = last.slice([Math.max(0, states - 2), null]).logSumExp().neg();
    return where(loss.gt(-NEVER / 2), Infinity, loss);
  });
}
