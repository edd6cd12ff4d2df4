// Pooling over any windows: the device's kernels, and a twin that gathers each window.
import { runFused } from "../../autodiff/twin.ts";
import { pooling } from "../../backend/cpu/launchers/pooling.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { Windows } from "../../backend/fused.ts";
import { sizeOf, View } from "../../backend/view.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { toIndexTensor } from "../../tensor/ops/indexing.ts";
import type { Tensor } from "../../tensor/tensor.ts";

offerOnCpu({ pooling });

/** The windows along one axis of `length`, each from a start up to an end. They may reach into padding. */
export interface Spans {
  readonly length: number;
  readonly spans: readonly (readonly [start: number, end: number])[];
}

class Grid implements Windows {
  readonly planeSize: number;
  readonly count: number;
  readonly taps: number;
  #tables?: [Int32Array, Float64Array];

  constructor(readonly axes: readonly Spans[]) {
    this.planeSize = sizeOf(axes.map(({ length }) => length));
    this.count = sizeOf(axes.map(({ spans }) => spans.length));
    this.taps = sizeOf(
      axes.map(({ spans }) => spans.reduce((widest, [start, end]) => Math.max(widest, end - start), 0)),
    );
  }

  get table(): Int32Array {
    return (this.#tables ??= this.#tabulate())[0];
  }

  get weights(): Float64Array {
    return (this.#tables ??= this.#tabulate())[1];
  }

  #tabulate(): [Int32Array, Float64Array] {
    const table = new Int32Array(this.count * this.taps).fill(-1);
    const weights = new Float64Array(this.count);
    let window = 0;
    const visit = (axis: number, places: number[], area: number) => {
      if (axis === this.axes.length) {
        table.set(places, window * this.taps);
        weights[window++] = 1 / area;
        return;
      }
      const { length, spans } = this.axes[axis];
      for (const [start, end] of spans) {
        const inner: number[] = [];
        for (const place of places) {
          for (let i = Math.max(0, start); i < Math.min(length, end); i++) inner.push(place * length + i);
        }
        visit(axis + 1, inner, area * (end - start));
      }
    };
    visit(0, [0], 1);
    return [table, weights];
  }
}

/** A model has a few pooling layers, and each sees a few sizes. */
const MAX_GRIDS = 32;
const grids = new Map<string, Grid>();

function gridFor(key: string, axes: () => Spans[]): Grid {
  if (!grids.has(key)) {
    if (grids.size >= MAX_GRIDS) grids.delete(grids.keys().next().value!);
    grids.set(key, new Grid(axes()));
  }
  return grids.get(key)!;
}

function composed(x: Tensor, { planeSize, count, taps, table, weights }: Grid, kind: "max" | "mean"): Tensor {
  // A window's spare taps repeat its first, which changes no maximum.
  const places = table.map((place, i) => place < 0 ? table[i - i % taps] : place);
  const windows = x.reshape([-1, planeSize]).take(places, 1).reshape([-1, count, taps]);
  if (kind === "max") return windows.takeAlong(windows.argmax(2, { keepDims: true }), 2);
  const used = toIndexTensor("MeanPool", x, table).reshape([count, taps]).ge(0);
  return where(used, windows, 0).sum(2).div(
    toIndexTensor("MeanPool", x, weights.map((weight) => Math.round(1 / weight))),
  );
}

/** Pools the float `[N, C, ...]` over the windows that `axes` gives. Equal keys must mean equal windows. */
export function pool(x: Tensor, kind: "max" | "mean", key: string, axes: () => Spans[]): Tensor {
  const from = x.view.shape;
  const grid = gridFor(`${from.slice(2)} ${key}`, axes);
  const shape = [from[0], from[1], ...grid.axes.map(({ spans }) => spans.length)];
  const twin = (x: Tensor) => [composed(x, grid, kind).reshape(shape)];
  const kernels = kernelFor("pooling", x);
  const busiest = grid.taps * Math.max(1, grid.count / grid.planeSize);
  if (!kernels || busiest > (kernels.maxTaps ?? Infinity)) return twin(x)[0];
  return runFused([x], twin, () => {
    const [y, winners] = kernels.forward(x.view, grid, kind).map((storage) =>
      storage && x.derive(new View(storage, shape))
    );
    return {
      outputs: [y!],
      saved: [winners ?? null],
      backward: ([g], _, [winners]) => [g!.derive(new View(kernels.backward(g!.view, grid, winners?.view), from))],
    };
  })[0];
}
