// Launches attention.
import type { Storage } from "../../contract.ts";
import type { Heads } from "../../fused.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { MULTIPLY_COST } from "./matmul.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

/** Nanoseconds to normalise one score. */
const SOFTMAX_COST = 1;

function costOf({ batch, heads, queries, keys, keySize, valueSize }: Heads): number {
  return batch * heads * queries * keys * ((keySize + valueSize) * MULTIPLY_COST + SOFTMAX_COST);
}

const inputsOf = (q: View, k: View, v: View) => ({ q: denseAddressOf(q), k: denseAddressOf(k), v: denseAddressOf(v) });

export function attend(q: View, k: View, v: View, layout: Heads): [Storage, Storage] {
  const rows = layout.batch * layout.heads * layout.queries;
  const output = allocateLike(q, rows * layout.valueSize);
  const weights = allocateLike(q, rows * layout.keys);
  const results = { weights: weights.address, output: output.address, dq: 0, dk: 0, dv: 0 };
  launch(jobs.attention({ ...layout, ...inputsOf(q, k, v), ...results }), layout.batch * layout.heads, costOf(layout));
  return [output, weights];
}

export function attentionGradient(q: View, k: View, v: View, weights: View, dy: View, layout: Heads): Storage[] {
  const gradients = [q, k, v].map((x) => allocateLike(x));
  const [dq, dk, dv] = gradients.map(({ address }) => address);
  const given = { ...inputsOf(q, k, v), weights: denseAddressOf(weights), output: denseAddressOf(dy) };
  launch(jobs.attentionGradient({ ...layout, ...given, dq, dk, dv }), layout.batch * layout.heads, costOf(layout));
  return gradients;
}
