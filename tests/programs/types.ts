// Never run: it fails to type-check if inference goes wrong.
import * as fx from "../../mod.ts";
import type { Tensor } from "../../mod.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const typeOf = <Actual>(_: Actual) => ({
  is: <Expected>(..._: Same<Actual, Expected> extends true ? [] : [never]) => {},
});

const x = fx.zeros([1, 2]);
const model = new fx.Chain(new fx.Dense(2, 2, fx.relu), new fx.Dense(2, 1, { bias: false }));
typeOf(model.layers[0].weight).is<Tensor>();
typeOf(model(x)).is<Tensor>();
typeOf(fx.gradient((m) => m(x).sum(), model)[0].layers[0].weight).is<Tensor | null>();
typeOf(fx.gradient((a, b) => a.mul(b), 2, x)).is<[Tensor, Tensor]>();
typeOf(fx.withGradient((m) => [m(x).sum(), "note"], model).value[0]).is<Tensor>();
typeOf(new fx.Chain(model, (y) => y.mul(2), fx.softmax)(x)).is<Tensor>();
typeOf(new fx.Chain(model, fx.relu)(x)).is<Tensor>();
typeOf(new fx.Chain({ encoder: model, decoder: new fx.Dense(1, 2) }).layers.decoder.weight).is<Tensor>();
typeOf(fx.fuse((a, b) => [a.add(b), fx.where(a.gt(0), fx.relu(a), 0)])(x, 1)).is<[Tensor, Tensor]>();
fx.trainStep((m, a, b) => (typeOf(m).is<typeof model>(), typeOf(a).is<Tensor>(), fx.mse(m(a), b)), model, [x, x], null);
for (const [a, b] of new fx.DataLoader([x, x])) typeOf([a, b]).is<Tensor[]>();

class Affine extends fx.Layer {
  constructor(public W: Tensor, public b: Tensor) {
    super();
  }
  forward(x: Tensor): Tensor {
    return x.matmul(this.W.T).add(this.b);
  }
}
typeOf(new Affine(x, x)(x)).is<Tensor>();
// @ts-expect-error: a layer takes what its forward takes.
new Affine(x, x)("text");

new fx.Adam();
new fx.Adam(0.01, [0.9, 0.99]);
new fx.Adam({ eta: 0.01, epsilon: 1e-6 });
// @ts-expect-error: there is no such setting.
new fx.Adam({ rate: 0.01 });

for (const pair of new fx.DataLoader([x, x], { batchSize: 2 })) typeOf(pair).is<[Tensor, Tensor]>();
for (const named of new fx.DataLoader({ x, names: ["a"] as string[] })) {
  typeOf(named).is<{ x: Tensor; names: string[] }>();
}
const custom = { length: 3, get: (i: number) => Promise.resolve({ x, label: i }) };
for await (const batch of new fx.DataLoader(custom, { collate: true })) {
  typeOf(batch).is<{ x: Tensor; label: Tensor }>();
}
for await (const sum of new fx.DataLoader(custom, { collate: (items) => items[0].label })) typeOf(sum).is<number>();
typeOf(fx.splitObs([x, x], { at: 0.5 })[0]).is<[Tensor, Tensor]>();
typeOf(fx.getObs([x, new Int32Array(1)], 0)).is<[Tensor, number]>();
typeOf(new fx.LSTM(1, 1, { returnState: true })(x)[1][0]).is<Tensor>();
typeOf(new fx.LSTM(1, 1)(x)).is<Tensor>();
typeOf(
  new fx.Chain(new fx.SkipConnection(model, (y, x) => y.add(x)), new fx.Parallel((a, b) => a.add(b), model, model))(x),
).is<Tensor>();
typeOf(fx.gradient(() => x.sum(), fx.params(x)).get(x)).is<Tensor | null>();
fx.freeze(fx.setup(new fx.Adam(), model).layers[0]);

const layers: fx.Layer[] = [model, new Affine(x, x), new fx.LSTMCell(2, 2), new fx.MultiHeadAttention(8)];
typeOf(layers[0](x)).is<Tensor>();
typeOf(layers.reduce((h, layer) => layer(h), x)).is<Tensor>();
typeOf(new fx.Chain(...layers)(x)).is<Tensor>();
typeOf(new fx.WeightNorm(layers[0])(x)).is<Tensor>();
typeOf(new fx.LSTMCell(2, 2)(x)[0]).is<Tensor>();
const asFunction: (x: Tensor) => Tensor = layers[0];
fx.gradient((m) => m(asFunction(x)).sum(), layers[0]);
fx.outputSize(layers[0], [1, 2]);

// A part of a built-in layer may be replaced by a wrapper.
const attention = new fx.MultiHeadAttention(8);
typeOf(attention.kProj.weight).is<Tensor>();
attention.qProj = fx.recompute(attention.qProj);

const labelled = new fx.DataLoader([x, x]);
const squared = (m: typeof model, a: Tensor, b: Tensor) => fx.mse(m(a), b);
const anyOptions: fx.TrainOptions = { accumulate: 2, batchWeight: (_: Tensor, b: Tensor) => b.size };
fx.train(squared, model, labelled, null, anyOptions);
fx.train(squared, model, labelled, null, {
  batchWeight: (_, b) => (typeOf(b).is<Tensor>(), b.sum()),
  onStep: ({ step }) => typeOf(step).is<number>(),
});
fx.evaluate(squared, model, labelled, { batchWeight: (_, b) => (typeOf(b).is<Tensor>(), 1) });
typeOf(fx.mapLayers((layer) => layer instanceof fx.Dense ? new fx.Chain(layer, fx.relu) : layer, model)).is<
  typeof model
>();
