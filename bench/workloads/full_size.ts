// The full-size workloads in Fluxion: one AdamW step with the loss read, or one prediction.

import * as fx from "../../mod.ts";
import type sizes from "./full_sizes.json";
import { mobileNetV2, Recommender, resNet18, Transformer, uNet } from "./models.ts";

type Size<Name extends keyof typeof sizes> = typeof sizes[Name] & { predicts?: boolean };
type Loss = (prediction: fx.Tensor, target: fx.Tensor) => fx.Tensor;

const below = (count: number, shape: number[]) => fx.rand(shape).mul(count).cast("int32");

function stepOf(model: fx.Layer, loss: Loss, x: fx.Tensor, y: fx.Tensor, predicts = false) {
  if (predicts) return () => fx.scope(() => model(x).data());
  const state = fx.setup(new fx.AdamW(1e-4), model);
  return () => fx.trainStep((m, x, y) => loss(m(x), y), model, [x, y], state).item();
}

function classifier(make: (classes: number) => fx.Layer) {
  return ({ batch, side, classes, predicts }: Size<"resnet">) =>
    stepOf(make(classes), fx.logitCrossEntropy, fx.randn([batch, 3, side, side]), below(classes, [batch]), predicts);
}

function unet({ batch, side, widths }: Size<"unet">) {
  return stepOf(uNet(3, widths), fx.mse, fx.randn([batch, 3, side, side]), fx.randn([batch, 3, side, side]));
}

function transformer(size: Size<"bert">) {
  const { batch, steps, words, outputs, causal, predicts } = size;
  const lengths = fx.linspace(steps, causal ? steps : steps / 2, batch).unsqueeze(1);
  const tokens = below(words - 1, [batch, steps]).add(1).mul(fx.arange(steps).lt(lengths));
  return stepOf(
    new Transformer(size),
    fx.logitCrossEntropy,
    tokens,
    below(outputs, causal ? [batch, steps] : [batch]),
    predicts,
  );
}

function gru({ batch, steps, inputs, size }: Size<"gru">) {
  const options = { recurrentBias: true };
  const model = new fx.Chain(new fx.GRU(inputs, size, options), new fx.GRU(size, size, options), new fx.Dense(size, 1));
  return stepOf(model, fx.mse, fx.randn([batch, steps, inputs]), fx.randn([batch, steps, 1]));
}

function recommender({ batch, users, items, size }: Size<"recommender">) {
  const pairs = fx.stack([below(users, [batch]), below(items, [batch])], 1);
  return stepOf(new Recommender(users, items, size), fx.mse, pairs, fx.randn([batch, 1]));
}

export const fullWorkloads = {
  resnet: classifier(resNet18),
  mobilenet: classifier(mobileNetV2),
  unet,
  bert: transformer,
  gpt: transformer,
  gru,
  recommender,
};
