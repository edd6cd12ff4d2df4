// Dot-product attention: the device's kernels, and a twin of batched products that also takes masks and dropout.
import { runFused } from "../../autodiff/twin.ts";
import { sizeOf, View } from "../../backend/view.ts";
import { formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { swapAxes } from "../../tensor/ops/layout.ts";
import { softmax } from "../../tensor/ops/softmax.ts";
import { colocated } from "../../tensor/placement.ts";
import type { Tensor } from "../../tensor/tensor.ts";

/** What may be attended to. `mask` and `bias` broadcast to the weights, `[N, heads, Tq, Tk]`. */
export interface Attending {
  /** True, or 1, where a query may see a key. A query that may see none gets zeros. */
  mask?: Tensor | null;
  /** Added to the scores. */
  bias?: Tensor | null;
  /** Also hides from each query the keys that come after it. Fewer queries than keys are the last ones. Default false. */
  causal?: boolean;
}

type Settings = Attending & { dropout?: (weights: Tensor) => Tensor };

const restrict = formulaOf("attention", (scores, bias, mask) => where(mask, scores.add(bias), -Infinity));

function weightsFrom(scores: Tensor, { mask, bias, causal }: Attending): Tensor {
  const [queries, keys] = scores.shape.slice(-2);
  const past = causal
    ? positions(scores, [keys]).le(positions(scores, [queries, 1], Math.max(0, keys - queries)))
    : null;
  if ((!mask && !bias) || keys === 0) return softmax(past ? restrict(scores, 0, past) : scores);
  const allowed = restrict(scores, bias ?? 0, mask && past ? mask.and(past) : mask ?? past ?? 1);
  // Softmax of nothing but −∞ is NaN, so such a row is given harmless scores, and then weights of zero.
  const blind = allowed.detach().max(-1, { keepDims: true }).eq(-Infinity);
  return where(blind, 0, softmax(where(blind, 0, allowed)));
}

function composed(q: Tensor, k: Tensor, v: Tensor, heads: number, settings: Settings): [Tensor, Tensor] {
  const time = q.rank - 2;
  const byHead = (x: Tensor) =>
    swapAxes(x.reshape([...x.shape.slice(0, -1), heads, x.shape[time + 1] / heads]), time, time + 1);
  const scores = byHead(q.mul(Math.sqrt(heads / q.shape[time + 1]))).matmul(swapAxes(byHead(k), time + 1, time + 2));
  const all = weightsFrom(scores, settings);
  const weights = settings.dropout?.(all) ?? all;
  return [
    swapAxes(weights.matmul(byHead(v)), time, time + 1).reshape([...q.shape.slice(0, -1), v.shape[time + 1]]),
    weights,
  ];
}

/** The output and the weights. The caller has checked the shapes. */
export function attend(q: Tensor, k: Tensor, v: Tensor, heads: number, settings: Settings): [Tensor, Tensor] {
  const { mask, bias, dropout, causal = false } = settings;
  const batch = q.view.shape.slice(0, -2);
  const [queries, features] = q.view.shape.slice(-2);
  const [keys, mixed] = v.view.shape.slice(-2);
  const twin = (q: Tensor, k: Tensor, v: Tensor) => composed(q, k, v, heads, settings);
  [q, k, v] = colocated("attention", [q, k, v]);
  const kernels = kernelFor("attention", q) && kernelFor("attention", k) && kernelFor("attention", v);
  if (!kernels || keys > kernels.maxKeys || mask || bias || dropout) return twin(q, k, v);

  const layout = {
    batch: sizeOf(batch),
    heads,
    queries,
    keys,
    keySize: features / heads,
    valueSize: mixed / heads,
    causal,
  };
  return runFused([q, k, v], twin, () => {
    const storages = kernels.forward(q.view, k.view, v.view, layout);
    const shapes = [[...batch, queries, mixed], [...batch, heads, queries, keys]];
    const [output, weights] = storages.map((storage, i) => q.derive(new View(storage, shapes[i])));
    return {
      outputs: [output, weights],
      saved: [weights],
      handles: ([, dWeights]) => dWeights === null,
      backward: ([dy], inputs, [weights]) => {
        const [q, k, v] = inputs.map((x) => x!.view);
        return kernels.backward(q, k, v, weights!.view, dy!.view, layout).map((storage, i) =>
          dy!.derive(new View(storage, [q, k, v][i].shape))
        );
      },
    };
  }) as [Tensor, Tensor];
}
