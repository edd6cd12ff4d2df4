// Launches pooling.
import type { Storage } from "../../contract.ts";
import type { Windows } from "../../fused.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

type Addresses = Pick<jobs.PoolingArguments, "x" | "y" | "winners">;

function launchPooling(
  kernel: typeof jobs.pool,
  like: View,
  windows: Windows,
  planes: number,
  { x, y, winners }: Addresses,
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
    table: table.address,
    weights: weights.address,
    planeSize,
    windows: count,
    taps,
  });
  launch(job, planes, planes * count * (taps + 2) * 0.4, 4);
}

export function pool(x: View, windows: Windows, kind: "max" | "mean"): [y: Storage, winners?: Storage] {
  const planes = x.size / windows.planeSize;
  const y = allocateLike(x, planes * windows.count);
  const winners = kind === "max" ? allocateLike(x, y.size, "int32") : undefined;
  launchPooling(jobs.pool, x, windows, planes, { x: denseAddressOf(x), y: y.address, winners: winners?.address ?? 0 });
  return [y, winners];
}

export function poolGradient(dy: View, windows: Windows, winners?: View): Storage {
  const planes = dy.size / windows.count;
  const dx = allocateLike(dy, planes * windows.planeSize);
  const addresses = { x: dx.address, y: denseAddressOf(dy), winners: winners ? denseAddressOf(winners) : 0 };
  launchPooling(jobs.poolGradient, dy, windows, planes, addresses);
  return dx;
}
