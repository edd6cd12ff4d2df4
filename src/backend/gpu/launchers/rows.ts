// Launches the kernels that give a workgroup to each row.
import type { Selection, Storage } from "../../contract.ts";
import { bitsOf } from "../../dtype.ts";
import type { View } from "../../view.ts";
import type { Dispatcher, Kernel } from "../dispatcher.ts";
import { ELEMENTARY, INDEXING, ROWS } from "../shaders.ts";
import { badIndex } from "./indexing.ts";

/** A workgroup takes a whole row up to this length. Longer ones are composed of reductions, which are shared out. */
export const MAX_ROW = 8192;

/** Runs `statement` on each row, with `row` and `start` in scope. */
function overRows(
  gpu: Dispatcher,
  name: string,
  statement: string,
  view: View,
  gradient: View | null,
  extra: Partial<Kernel> = {},
): Storage {
  const x = gpu.dense(view);
  const dy = gradient ? gpu.dense(gradient) : x;
  const result = gpu.allocate("float32", x.size);
  const length = x.shape[x.shape.length - 1];
  const rows = length && x.size / length;
  gpu.run({
    name,
    variant: statement,
    source: () => `${ELEMENTARY} ${ROWS} ${extra.source?.() ?? ""} fn run(row: i32, start: i32) { ${statement} }`,
    parameters: { rows, length, x_offset: x.offset, dy_offset: dy.offset, ...extra.parameters },
    reads: { x: x.storage, dy: dy.storage, ...extra.reads },
    writes: { result, ...extra.writes },
    fault: extra.fault,
    groups: rows,
  });
  return result;
}

export function softmax(gpu: Dispatcher, x: View, gradient: View | null, logarithmic: boolean): Storage {
  return overRows(gpu, "softmax", `${gradient ? "softmax_gradient" : "softmax"}(start, ${logarithmic});`, x, gradient);
}

export function standardise(gpu: Dispatcher, x: View, epsilon: number): [Storage, Storage] {
  const scales = gpu.allocate("float32", x.size / x.shape[x.shape.length - 1]);
  const statement = "let scale = standardise(start, bitcast<f32>(p.epsilon)); if (lane == 0) { scales[row] = scale; }";
  return [
    overRows(gpu, "normalisation", statement, x, null, {
      parameters: { epsilon: bitsOf(epsilon) },
      writes: { scales },
    }),
    scales,
  ];
}

export function standardiseGradient(gpu: Dispatcher, y: View, scales: View, dy: View): Storage {
  return overRows(gpu, "normalisation", "standardise_gradient(start, scales[row]);", y, dy, {
    reads: { scales: scales.storage },
  });
}

export function crossEntropy(gpu: Dispatcher, scores: View, labels: Selection): [losses: Storage, slopes: Storage] {
  const indices = gpu.dense(labels.indices);
  const losses = gpu.allocate("float32", indices.size);
  const statement =
    "let loss = cross_entropy(start, max(entry_of(row), start)); if (lane == 0) { losses[row] = loss; }";
  const slopes = overRows(gpu, "cross-entropy", statement, scores, null, {
    source: () => INDEXING,
    parameters: { inner: 1, count: 1, elementwise: 1, indices_offset: indices.offset },
    reads: { indices: indices.storage },
    writes: { losses },
    fault: badIndex(labels, scores.size / indices.size),
  });
  return [losses, slopes];
}
