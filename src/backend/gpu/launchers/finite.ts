// Finds NaN and infinities, by their bits, as a shader may assume that its floats are finite.
import type { Storage } from "../../contract.ts";
import { View } from "../../view.ts";
import type { Dispatcher } from "../dispatcher.ts";

function sourceFor(count: number): string {
  const check = (k: number) =>
    `if (i < p.size${k} && (x${k}[p.offset${k} + i] & EXPONENT) == EXPONENT) { atomicMin(&first[0], p.start + ${k}); }`;
  return `const EXPONENT = 0x7f800000;
    fn each(i: i32) { ${Array.from({ length: count }, (_, k) => check(k)).join("\n")} }`;
}

/** Checks as many views in each dispatch as it can bind. */
export function firstNonFinite(gpu: Dispatcher, views: readonly View[]): Storage {
  const first = gpu.allocate("int32", 1, Int32Array.of(views.length));
  const perDispatch = gpu.maxBuffers - 1;
  for (let start = 0; start < views.length; start += perDispatch) {
    // The order is of no account, so a transposed matrix needs no copy.
    const group = views.slice(start, start + perDispatch).map((x) =>
      x.size === x.storage.size ? new View(x.storage, [x.size]) : gpu.dense(x)
    );
    const extents = group.flatMap(({ offset, size }, k) => [[`offset${k}`, offset], [`size${k}`, size]]);
    gpu.run({
      name: "a check for NaN",
      source: () => sourceFor(group.length),
      parameters: { start, ...Object.fromEntries(extents) },
      reads: Object.fromEntries(group.map(({ storage }, k) => [`x${k}`, storage])),
      atomics: { first },
      raw: true,
      size: Math.max(...group.map(({ size }) => size)),
    });
  }
  return first;
}
