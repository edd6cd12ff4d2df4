// The benchmark's workloads in Fluxion, through the ordinary public API.
import * as fx from "../../mod.ts";
import sizes from "./sizes.json" with { type: "json" };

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
  const x = fx.randn([batch, widths[0]]);
  const y = labels(batch, widths.at(-1)!);
  return trainer(new fx.Chain(...denseLayers(widths)), fx.logitCrossEntropy, x, y);
}

function matmul({ m, k, n, transposed = "" }: typeof sizes.matmul & { transposed?: string }) {
  const a = transposed.includes("a") ? fx.randn([k, m]).T : fx.randn([m, k]);
  const b = transposed.includes("b") ? fx.randn([n, k]).T : fx.randn([k, n]);
  return () => fx.scope(() => a.matmul(b).slice(0, 0).item());
}

export function convolutionalModel({ side, kernel, channels, widths }: typeof sizes.cnn) {
  const features = new fx.Chain(
    ...channels.slice(1).flatMap((
      count,
      i,
    ) => [new fx.Conv([kernel, kernel], channels[i], count, fx.relu), new fx.MaxPool([2, 2])]),
    fx.flatten,
  );
  const [, inputs] = fx.outputSize(features, [1, channels[0], side, side]);
  return new fx.Chain(...features.layers, ...denseLayers([inputs, ...widths]));
}

function cnn(size: typeof sizes.cnn) {
  const { batch, side, channels, widths } = size;
  return trainer(
    convolutionalModel(size),
    fx.logitCrossEntropy,
    fx.randn([batch, channels[0], side, side]),
    labels(batch, widths.at(-1)!),
  );
}

function lstm({ batch, steps, inputs, size }: typeof sizes.lstm) {
  const model = new fx.Chain(new fx.LSTM(inputs, size), new fx.Dense(size, 1));
  return trainer(model, fx.mse, fx.randn([batch, steps, inputs]), fx.randn([batch, steps, 1]));
}

function attention({ batch, steps, size, heads, hidden }: typeof sizes.attention) {
  const residual = (...layers: ConstructorParameters<typeof fx.Chain<fx.Layer[]>>) =>
    new fx.SkipConnection(new fx.Chain(new fx.LayerNorm(size), ...layers), (y, x) => y.add(x));
  const model = new fx.Chain(
    residual(new fx.Chain(new fx.MultiHeadAttention(size, { nHeads: heads, bias: true }), ([y]: fx.Tensor[]) => y)),
    residual(new fx.Dense(size, hidden, fx.relu), new fx.Dense(hidden, size)),
  );
  return trainer(model, fx.mse, fx.randn([batch, steps, size]), fx.randn([batch, steps, size]));
}

function predict({ widths }: typeof sizes.predict) {
  const model = new fx.Chain(...denseLayers(widths));
  const input = fx.randn([1, widths[0]]).data();
  return () => fx.scope(() => model(fx.tensor(input, { shape: [1, widths[0]] })).data());
}

export const workloads = { tiny: classifier, mlp: classifier, cnn, lstm, attention, matmul, predict };
