// Dot-product attention: the device's kernels, and a twin of batched products.
import { runFused } from "../../autodiff/twin.ts";
import { attention } from "../../backend/cpu/launchers/attention.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { Attended, Heads } from "../../backend/fused.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { complement } from "../../tensor/elementwise/expression.ts";
import { converted, formulaOf } from "../../tensor/elementwise/formula.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { swapAxes } from "../../tensor/ops/layout.ts";
import { softmax } from "../../tensor/ops/softmax.ts";
import { colocated } from "../../tensor/placement.ts";
import { drawn } from "../../tensor/random.ts";
import { isTracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";

offerOnCpu({ attention });

/** What may be attended to. `mask` and `bias` broadcast to the weights, `[N, heads, Tq, Tk]`. */
export interface Attending {
  /** True, or 1, where a query may see a key. A query that may see none gets zeros. */
  mask?: Tensor | null;
  /** Added to the scores. */
  bias?: Tensor | null;
  /** Also hides from each query the keys that come after it. Fewer queries than keys are the last ones. Default false. */
  causal?: boolean;
}

/** Any function of the weights, or plain dropout, which the kernel can do. */
export type WeightDropout = ((weights: Tensor) => Tensor) | Heads["dropout"];
type Settings = Attending & { dropout?: WeightDropout; group?: number };

const thinned = formulaOf("Dropout", (x, chance, p) => where(chance.lt(p), 0, x.mul(complement(p).pow(-1))));

function afterDropout(weights: Tensor, dropout: WeightDropout): Tensor {
  if (typeof dropout === "function") return dropout(weights) ?? weights;
  return dropout ? thinned(weights, drawn(weights.backend, dropout.draw, weights.shape), dropout.p) : weights;
}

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

export function composed(
  q: Tensor,
  k: Tensor,
  v: Tensor,
  heads: number,
  settings: Settings,
  weigh = weightsFrom,
): [Tensor, Tensor] {
  const { group = 1 } = settings;
  const time = q.rank - 2;
  const batch = q.shape.slice(0, time);
  const queries = q.shape[time];
  const kvHeads = heads / group;
  const byHead = (x: Tensor, count: number) =>
    swapAxes(x.reshape([...x.shape.slice(0, -1), count, x.shape[time + 1] / count]), time, time + 1);
  // A group's queries are the rows of one product, so that its keys and values are not repeated.
  const joined = (x: Tensor) => group > 1 ? x.reshape([...batch, kvHeads, group * queries, x.shape[time + 2]]) : x;
  const parted = (x: Tensor) => group > 1 ? x.reshape([...batch, heads, queries, x.shape[time + 2]]) : x;
  const scaled = byHead(q.mul(Math.sqrt(heads / q.shape[time + 1])), heads);
  const scores = parted(joined(scaled).matmul(swapAxes(byHead(k, kvHeads), time + 1, time + 2)));
  const weights = afterDropout(weigh(scores, settings), settings.dropout);
  const mixed = parted(joined(weights).matmul(byHead(v, kvHeads)));
  return [swapAxes(mixed, time, time + 1).reshape([...batch, queries, group * v.shape[time + 1]]), weights];
}

/** The mask and the bias as one float32 bias of four axes, the last of them whole, for weights of this `shape`. */
function biasFrom({ mask, bias }: Attending, shape: Shape): Tensor | null {
  const joined = mask ? where(mask, bias ?? 0, -Infinity) : bias;
  if (!joined) return null;
  const own = [...Array(shape.length - joined.rank).fill(1), ...joined.shape];
  const batch = sizeOf(own.slice(0, -3)) === 1 ? own.slice(0, -3) : shape.slice(0, -3);
  const rest = [own.at(-3), own.at(-2), shape.at(-1)];
  return converted(joined, "float32").broadcastTo([...batch, ...rest]).reshape([sizeOf(batch), ...rest]);
}

/** The output and the weights. Each head of k and v serves `group` of the `heads`. The caller has checked the shapes. */
export function attend(q: Tensor, k: Tensor, v: Tensor, heads: number, settings: Settings): [Tensor, Tensor] {
  if (context.tracer) return context.tracer.note("attention", attend, q, k, v, heads, settings);
  const { dropout, causal = false, group = 1 } = settings;
  const batch = q.view.shape.slice(0, -2);
  const [queries, features] = q.view.shape.slice(-2);
  const keys = v.view.shape.at(-2)!;
  const mixed = group * v.view.shape.at(-1)!;
  let { mask, bias } = settings;
  [q, k, v, mask, bias] = colocated("attention", [q, k, v, mask, bias]);
  const kernels = kernelFor("attention", q) && kernelFor("attention", k) && kernelFor("attention", v);
  if (!kernels || keys > kernels.maxKeys || typeof dropout === "function" || bias?.dtype === "float64") {
    return composed(q, k, v, heads, settings);
  }

  const layout = {
    batch: sizeOf(batch),
    heads,
    group,
    queries,
    keys,
    keySize: features / heads,
    valueSize: mixed / heads,
    causal,
    dropout,
  };
  const shapes = [[...batch, queries, mixed], [...batch, heads, queries, keys]];
  const inputs = [q, k, v, biasFrom({ mask, bias }, shapes[1])] as const;
  const willDifferentiate = inputs.some(isTracked);
  const viewsOf = (tensors: readonly (Tensor | null)[]) => tensors.map((x) => x?.view) as unknown as Attended;
  const twin = (q: Tensor, k: Tensor, v: Tensor, bias: Tensor | null) => {
    const [flatQ, flatK, flatV] = [q, k, v].map((x) => x.reshape([layout.batch, ...x.shape.slice(-2)]));
    return composed(flatQ, flatK, flatV, heads, { bias, causal, dropout, group }).map((y, i) => y.reshape(shapes[i]));
  };
  return runFused(inputs, twin, () => {
    const [output, weights, note] = kernels.forward(viewsOf(inputs), layout, willDifferentiate);
    return {
      outputs: [output, weights].map((storage, i) => q.derive(new View(storage, shapes[i]))),
      saved: [note ? q.derive(new View(note, [note.size])) : null],
      handles: ([, dWeights]) => dWeights === null,
      backward: ([dy], inputs, [note], wanted) =>
        kernels.backward(viewsOf(inputs), layout, dy!.view, note?.view, wanted[3]).map((storage, i) =>
          dy!.derive(new View(storage, i < 3 ? inputs[i]!.view.shape : [layout.batch, heads, queries, keys]))
        ),
    };
  }) as [Tensor, Tensor];
}
