// Launches the kernels that follow indices.
import type { Combiner, Lines, Selection, Storage } from "../../contract.ts";
import { View } from "../../view.ts";
import { type Dispatcher, wgslType } from "../dispatcher.ts";
import { ELEMENTARY, INDEXING, SCATTER } from "../shaders.ts";
import { argsort } from "./lines.ts";

/** The partial sums that an invocation of scatter.wgsl adds up, at most. */
const FAN_IN = 32;

export function badIndex({ operation }: Selection, length: number): string {
  return `${operation}: index {} is out of range for ${length} entries, or not a whole number`;
}

function indexed(gpu: Dispatcher, { outer, length, inner }: Lines, selection: Selection, source: View) {
  const { count, elementwise } = selection;
  const indices = gpu.dense(selection.indices);
  const x = gpu.dense(source);
  return {
    parameters: {
      length,
      inner,
      count,
      elementwise: Number(elementwise),
      indices_offset: indices.offset,
      offset: x.offset,
    },
    reads: { indices: indices.storage, x: x.storage },
    fault: badIndex(selection, length),
    size: outer * count * inner,
  };
}

export function gather(gpu: Dispatcher, table: View, lines: Lines, selection: Selection): Storage {
  const launch = indexed(gpu, lines, selection, table);
  const y = gpu.allocate(table.storage.dtype, launch.size);
  const source = () => `${INDEXING} fn each(i: i32) { y[i] = x[p.offset + max(entry_of(i), 0)]; }`;
  gpu.run({ name: "gather", source, writes: { y }, ...launch });
  return y;
}

function combination(combiner: Combiner, type: string): string {
  if (combiner === "max" || combiner === "min") {
    return type === "f32" ? `op_${combiner}imum(a, b)` : `${combiner}(a, b)`;
  }
  return { add: "a + b", mul: "a * b", replace: "b" }[combiner];
}

/** Sorts the indices and joins each run of equal ones as a tree, so that no two invocations ever write to one entry. */
export function scatter(
  gpu: Dispatcher,
  table: View,
  lines: Lines,
  selection: Selection,
  values: View,
  combiner: Combiner,
): void {
  const { count, elementwise } = selection;
  const { dtype } = table.storage;
  const sums = table.storage;
  const launch = indexed(gpu, lines, selection, values);
  const indices = new View(launch.reads.indices, [selection.indices.size], [1], launch.parameters.indices_offset);
  const along = elementwise ? { ...lines, length: count } : { outer: 1, length: count, inner: 1 };
  const order = count > 1 ? argsort(gpu, indices, along, false, count) : gpu.allocate("int32", 1);
  const partials = gpu.allocate(dtype, count > FAN_IN ? launch.size : 1);
  const prelude = `alias T = ${wgslType(dtype)};
    const MASK = ${dtype === "uint8" ? 255 : -1};
    const FAN_IN = ${FAN_IN};
    fn combine(a: T, b: T) -> T { return ${combination(combiner, wgslType(dtype))}; }`;
  for (let stride = 1; stride === 1 || stride < count; stride *= FAN_IN) {
    gpu.run({
      ...launch,
      name: "scatter",
      variant: `${dtype} ${combiner}`,
      source: () => prelude + ELEMENTARY + INDEXING + SCATTER,
      parameters: { ...launch.parameters, stride },
      reads: { ...launch.reads, order },
      writes: { partials, sums },
    });
  }
}
