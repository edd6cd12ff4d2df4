// Launches the kernels that follow indices: gather, scatter and pooling.
import type { Lines, Selection, Storage } from "../contract.ts";
import type { DType } from "../dtype.ts";
import type { Windows } from "../fused.ts";
import { View } from "../view.ts";
import { type Launcher, wgslType } from "./launcher.ts";
import { ACCUMULATE, INDEXING, POOLING } from "./shaders.ts";

const accumulator = (dtype: DType) =>
  `alias T = ${wgslType(dtype)}; const MASK = ${dtype === "uint8" ? 255 : -1}; ${ACCUMULATE}`;

function indexed(gpu: Launcher, { outer, length, inner }: Lines, selection: Selection, source: View) {
  const { operation, count, elementwise } = selection, indices = gpu.dense(selection.indices), x = gpu.dense(source);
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
    fault: `${operation}: index {} is out of range for ${length} entries, or not a whole number`,
    size: outer * count * inner,
  };
}

export function gather(gpu: Launcher, table: View, lines: Lines, selection: Selection): Storage {
  const launch = indexed(gpu, lines, selection, table), y = gpu.allocate(table.storage.dtype, launch.size);
  // Until the error is read, a NaN keeps a training step from being taken.
  const missing = y.dtype === "float32" ? "nan()" : "-1";
  const source = () =>
    `${INDEXING} fn each(i: i32) { let entry = entry_of(i); y[i] = select(${missing}, x[p.offset + max(entry, 0)], entry >= 0); }`;
  gpu.run({ name: "gather", source, writes: { y }, ...launch });
  return y;
}

export function scatterAdd(gpu: Launcher, table: View, lines: Lines, selection: Selection, values: View): Storage {
  const sums = gpu.denseCopy(table).storage;
  const source = () =>
    `${
      accumulator(sums.dtype)
    } ${INDEXING} fn each(i: i32) { let entry = entry_of(i); if (entry >= 0) { accumulate(entry, x[p.offset + i]); } }`;
  gpu.run({
    name: "scatterAdd",
    variant: sums.dtype,
    source,
    atomics: { sums },
    ...indexed(gpu, lines, selection, values),
  });
  return sums;
}

const tables = new WeakMap<Launcher, WeakMap<Windows, Storage>>();

/** The windows' places and then their weights, uploaded once for as long as the windows are in use. */
function tableOf(gpu: Launcher, windows: Windows): Storage {
  if (!tables.has(gpu)) tables.set(gpu, new WeakMap());
  const known = tables.get(gpu)!;
  if (!known.has(windows)) {
    const words = new Int32Array(windows.table.length + windows.count);
    words.set(windows.table);
    new Float32Array(words.buffer).set(windows.weights, windows.table.length);
    const table = gpu.allocate("int32", words.length, words);
    table.owners++;
    table.abandon();
    known.set(windows, table);
  }
  return known.get(windows)!;
}

function overWindows(gpu: Launcher, view: View, windows: Windows, statement: string, prelude = "") {
  const x = gpu.dense(view);
  return {
    name: "pooling",
    variant: statement,
    source: () => `${prelude} ${POOLING} fn each(i: i32) { ${statement} }`,
    parameters: { offset: x.offset, plane_size: windows.planeSize, windows: windows.count, taps: windows.taps },
    reads: { x: x.storage, table: tableOf(gpu, windows) },
  };
}

export function pool(gpu: Launcher, x: View, windows: Windows, kind: "max" | "mean"): [Storage, Storage?] {
  const size = x.size / windows.planeSize * windows.count, y = gpu.allocate("float32", size);
  const winners = kind === "max" ? gpu.allocate("int32", size) : undefined;
  const statement = winners
    ? "winners[i] = winner_of(i); y[i] = x[p.offset + plane_of(i) + winners[i]];"
    : "y[i] = mean_of(i);";
  gpu.run({ ...overWindows(gpu, x, windows, statement), writes: { y, ...winners && { winners } }, size });
  return [y, winners];
}

export function poolGradient(gpu: Launcher, dy: View, windows: Windows, winners?: View): Storage {
  const zero = gpu.allocate("float32", 1, new Float32Array(1));
  const sums = gpu.denseCopy(new View(zero, [dy.size / windows.count * windows.planeSize], [0])).storage;
  const statement = winners
    ? "accumulate(plane_of(i) + winners[i], x[p.offset + i]);"
    : "for (var tap = 0; place_of(i, tap) >= 0; tap++) { accumulate(plane_of(i) + place_of(i, tap), x[p.offset + i] * weight_of(i)); }";
  const launch = overWindows(gpu, dy, windows, statement, accumulator("float32"));
  gpu.run({
    ...launch,
    reads: { ...launch.reads, ...winners && { winners: winners.storage } },
    atomics: { sums },
    size: dy.size,
  });
  return sums;
}
