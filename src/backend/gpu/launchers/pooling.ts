// Launches pooling, over windows that a table lists.
import type { Storage } from "../../contract.ts";
import type { Windows } from "../../fused.ts";
import type { View } from "../../view.ts";
import type { Dispatcher } from "../dispatcher.ts";
import { POOLING } from "../shaders.ts";

/** One invocation walks a window up to this size. Larger ones are composed of reductions, which are shared out. */
export const MAX_TAPS = 512;

/** The windows' places, their weights, where each place's list of its windows starts, and those lists. */
function tabulate({ table, weights, taps, planeSize }: Windows): Int32Array {
  const startsAt = table.length + weights.length;
  const listsAt = startsAt + planeSize + 1;
  const words = new Int32Array(listsAt + table.length);
  words.set(table);
  new Float32Array(words.buffer).set(weights, table.length);

  const starts = words.subarray(startsAt, listsAt);
  starts[0] = listsAt;
  for (const place of table) if (place >= 0) starts[place + 1]++;
  for (let place = 0; place < planeSize; place++) starts[place + 1] += starts[place];
  const ends = starts.slice();
  table.forEach((place, i) => place >= 0 && (words[ends[place]++] = Math.floor(i / taps)));
  return words;
}

const tables = new WeakMap<Dispatcher, WeakMap<Windows, Storage>>();

/** Uploaded once, for as long as the windows are in use. */
function tableOf(gpu: Dispatcher, windows: Windows): Storage {
  if (!tables.has(gpu)) tables.set(gpu, new WeakMap());
  const known = tables.get(gpu)!;
  if (!known.has(windows)) {
    const words = tabulate(windows);
    const table = gpu.allocate("int32", words.length, words);
    table.owners++;
    table.abandon();
    known.set(windows, table);
  }
  return known.get(windows)!;
}

function overWindows(gpu: Dispatcher, view: View, windows: Windows, statement: string) {
  const x = gpu.dense(view);
  return {
    name: "pooling",
    variant: statement,
    source: () => `${POOLING} fn each(i: i32) { ${statement} }`,
    parameters: { offset: x.offset, plane_size: windows.planeSize, windows: windows.count, taps: windows.taps },
    reads: { x: x.storage, table: tableOf(gpu, windows) },
  };
}

export function pool(gpu: Dispatcher, x: View, windows: Windows, kind: "max" | "mean"): [Storage, Storage?] {
  const size = x.size / windows.planeSize * windows.count;
  const y = gpu.allocate("float32", size);
  const winners = kind === "max" ? gpu.allocate("int32", size) : undefined;
  const statement = winners
    ? "winners[i] = winner_of(i); y[i] = x[p.offset + plane_of(i) + winners[i]];"
    : "y[i] = mean_of(i);";
  gpu.run({ ...overWindows(gpu, x, windows, statement), writes: { y, ...winners && { winners } }, size });
  return [y, winners];
}

export function poolGradient(gpu: Dispatcher, dy: View, windows: Windows, winners?: View): Storage {
  const dx = gpu.allocate("float32", dy.size / windows.count * windows.planeSize);
  const share = winners
    ? "select(0.0, x[p.offset + w], winners[w] == i % p.plane_size)"
    : "x[p.offset + w] * weight_of(w)";
  const statement = `var sum = 0.0;
    for (var at = list_of(i).x; at < list_of(i).y; at++) { let w = window_at(i, at); sum += ${share}; }
    dx[i] = sum;`;
  const launch = overWindows(gpu, dy, windows, statement);
  const reads = { ...launch.reads, ...winners && { winners: winners.storage } };
  gpu.run({ ...launch, reads, writes: { dx }, size: dx.size });
  return dx;
}
