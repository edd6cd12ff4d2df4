// Launches pooling and resampling.
import type { Lines, Storage } from "../../contract.ts";
import { bitsOf } from "../../dtype.ts";
import type { PoolingKernels, Taps, Windows } from "../../fused.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { MAX_SHORT_SUM } from "../protocol.ts";
import { HeapStorage } from "../storage.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

type Addresses = Pick<jobs.PoolingArguments, "x" | "y" | "winners" | "totals">;

function launchPooling(
  kernel: typeof jobs.pool,
  like: View,
  windows: Windows,
  planes: number,
  { x, y, winners, totals }: Addresses,
): void {
  const { planeSize, count, taps } = windows;
  const table = allocateLike(like, count * taps, "int32");
  const weights = allocateLike(like, count);
  table.values.set(windows.table);
  if (!winners) weights.values.set(windows.weights);
  const job = kernel({
    x,
    y,
    winners,
    totals,
    table: table.address,
    weights: weights.address,
    planeSize,
    windows: count,
    taps,
  });
  launch(job, planes, planes * count * (taps + 2) * 0.4, 4);
}

function pool(x: View, windows: Windows, kind: "max" | "mean"): [y: Storage, winners?: Storage] {
  const planes = x.size / windows.planeSize;
  const y = allocateLike(x, planes * windows.count);
  const winners = kind === "max" ? allocateLike(x, y.size, "int32") : undefined;
  const addresses = { x: denseAddressOf(x), y: y.address, winners: winners?.address ?? 0, totals: 0 };
  launchPooling(jobs.pool, x, windows, planes, addresses);
  return [y, winners];
}

function poolGradient(dy: View, windows: Windows, winners?: View): Storage {
  const planes = dy.size / windows.count;
  const dx = allocateLike(dy, planes * windows.planeSize);
  const overlap = windows.count * windows.taps / windows.planeSize;
  const totals = overlap > MAX_SHORT_SUM ? allocateLike(dy, dx.size, "float64").address : 0;
  const addresses = { x: dx.address, y: denseAddressOf(dy), winners: winners ? denseAddressOf(winners) : 0, totals };
  launchPooling(jobs.poolGradient, dy, windows, planes, addresses);
  return dx;
}

export const pooling: PoolingKernels = { forward: pool, backward: poolGradient };

export function resampleLines(x: View, { outer, length, inner }: Lines, taps: Taps): Storage {
  const words = Int32Array.from(
    taps.flatMap((sum) => [sum.length, ...sum.flatMap(([position, weight]) => [position, bitsOf(weight)])]),
  );
  const table = new HeapStorage(x.storage.backend, "int32", words.length, words).address;
  const y = allocateLike(x, outer * taps.length * inner);
  const isLong = taps.some((sum) => sum.length > MAX_SHORT_SUM);
  const count = taps.length;
  const job = jobs.resample({ x: denseAddressOf(x), y: y.address, table, outer, length, count, inner, isLong });
  launch(job, inner === 1 ? Math.ceil(outer / 4) : outer, (x.size + y.size) * 0.4);
  return y;
}
