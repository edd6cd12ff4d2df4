// The workloads in TensorFlow.js, on its WASM backend, with its fused kernels where they can be differentiated.
import * as tf from "@tensorflow/tfjs";
import "@tensorflow/tfjs-backend-wasm";
import { report } from "../measure.ts";

tf.enableProdMode();
await tf.setBackend("wasm");

const weight = (...shape: number[]) => tf.variable(tf.randomNormal(shape, 0, 0.05));
const bias = (size: number) => tf.variable(tf.zeros([size]));

function dense(inputs: number, outputs: number, relu = false) {
  const b = weight(inputs, outputs), offset = bias(outputs);
  return (a) => tf.fused.matMul({ a, b, bias: offset, activation: relu ? "relu" : "linear" });
}

function denseLayers(widths: number[]) {
  const layers = widths.slice(1).map((width, i) => dense(widths[i], width, i < widths.length - 2));
  return (x) => layers.reduce((x, layer) => layer(x), x);
}

function trainer(loss) {
  const optimiser = tf.train.adam(0.001);
  return () => tf.tidy(() => optimiser.minimize(loss, true).dataSync()[0]);
}

function classifierOf(model, x, classes: number) {
  const y = tf.oneHot(tf.randomUniformInt([x.shape[0]], 0, classes), classes).toFloat();
  return trainer(() => tf.losses.softmaxCrossEntropy(y, model(x)));
}

function classifier({ batch, widths }) {
  return classifierOf(denseLayers(widths), tf.randomNormal([batch, widths[0]]), widths.at(-1));
}

function matmul({ m, k, n }) {
  const a = tf.randomNormal([m, k]), b = tf.randomNormal([k, n]);
  return () => tf.tidy(() => tf.matMul(a, b).slice([0, 0], [1, 1]).dataSync()[0]);
}

await report({ tiny: classifier, mlp: classifier, matmul });
