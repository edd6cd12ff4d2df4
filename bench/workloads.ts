// The benchmark's workloads in Fluxion, through the ordinary public API.
import * as fx from "../mod.ts";

function trainer<Model extends (x: fx.Tensor) => fx.Tensor>(
  model: Model,
  loss: (prediction: fx.Tensor, target: fx.Tensor) => fx.Tensor,
  x: fx.Tensor,
  y: fx.Tensor,
) {
  const state = fx.setup(new fx.Adam(), model);
  return () => fx.trainStep((m, x, y) => loss(m(x), y), model, [x, y], state).item();
}

const labels = (batch: number, classes: number) => fx.rand([batch]).mul(classes).cast("int32");

export function denseLayers(widths: number[]): fx.Dense[] {
  return widths.slice(1).map((width, i) => new fx.Dense(widths[i], width, i < widths.length - 2 ? fx.relu : undefined));
}

function classifier({ batch, widths }: { batch: number; widths: number[] }) {
  const x = fx.randn([batch, widths[0]]), y = labels(batch, widths.at(-1)!);
  return trainer(new fx.Chain(...denseLayers(widths)), fx.logitCrossEntropy, x, y);
}

function matmul({ m, k, n }: { m: number; k: number; n: number }) {
  const a = fx.randn([m, k]), b = fx.randn([k, n]);
  return () => fx.scope(() => a.matmul(b).slice(0, 0).item());
}

export const workloads = { tiny: classifier, mlp: classifier, matmul };
