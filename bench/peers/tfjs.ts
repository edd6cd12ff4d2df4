// The workloads in TensorFlow.js, with its fused kernels where they can be differentiated.
import * as tf from "@tensorflow/tfjs";
import "@tensorflow/tfjs-backend-wasm";
tf.enableProdMode();

/** Reads the tensor that `compute` returns, and frees everything. */
function result(compute) {
  const tensor = tf.tidy(compute);
  if (tf.getBackend() !== "wasm") return tensor.data().finally(() => tensor.dispose());
  const values = tensor.dataSync();
  tensor.dispose();
  return values;
}

const weight = (...shape: number[]) => tf.variable(tf.randomNormal(shape, 0, 0.05));
const bias = (size: number) => tf.variable(tf.zeros([size]));

function dense(inputs: number, outputs: number, relu = false) {
  const b = weight(inputs, outputs);
  const offset = bias(outputs);
  return (a) => tf.fused.matMul({ a, b, bias: offset, activation: relu ? "relu" : "linear" });
}

function denseLayers(widths: number[]) {
  const layers = widths.slice(1).map((width, i) => dense(widths[i], width, i < widths.length - 2));
  return (x) => layers.reduce((x, layer) => layer(x), x);
}

function trainer(loss) {
  const optimiser = tf.train.adam(0.001);
  return () => result(() => optimiser.minimize(loss, true));
}

function classifierOf(model, x, classes: number) {
  const y = tf.oneHot(tf.randomUniformInt([x.shape[0]], 0, classes), classes).toFloat();
  return trainer(() => tf.losses.softmaxCrossEntropy(y, model(x)));
}

function classifier({ batch, widths }) {
  return classifierOf(denseLayers(widths), tf.randomNormal([batch, widths[0]]), widths.at(-1));
}

function cnn({ batch, side, kernel, channels, widths }) {
  const filters = channels.slice(1).map((count, i) => [weight(kernel, kernel, channels[i], count), bias(count)]);
  const stage = (x, [filter, offset]) =>
    tf.maxPool(tf.relu(tf.conv2d(x, filter, 1, "valid").add(offset)), 2, 2, "valid");
  const features = (x) => filters.reduce(stage, x).reshape([batch, -1]);
  const x = tf.randomNormal([batch, side, side, channels[0]]);
  const head = denseLayers([features(x).shape[1], ...widths]);
  return classifierOf((x) => head(features(x)), x, widths.at(-1));
}

function lstm({ batch, steps, inputs, size }) {
  const project = dense(inputs, 4 * size);
  const recurrent = weight(size, 4 * size);
  const head = dense(size, 1);
  const x = tf.randomNormal([steps * batch, inputs]);
  const y = tf.randomNormal([steps * batch, 1]);
  return trainer(() => {
    let h = tf.zeros([batch, size]);
    let c = h;
    const outputs = tf.split(project(x), steps).map((projected) => {
      const [i, f, g, o] = tf.split(projected.add(h.matMul(recurrent)), 4, 1);
      c = f.sigmoid().mul(c).add(i.sigmoid().mul(g.tanh()));
      return h = o.sigmoid().mul(c.tanh());
    });
    return head(tf.concat(outputs)).squaredDifference(y).mean();
  });
}

function attention({ batch, steps, size, heads, hidden }) {
  const layerNorm = (gamma = tf.variable(tf.ones([size])), beta = bias(size)) => (x) => {
    const centred = x.sub(x.mean(1, true));
    return centred.mul(centred.square().mean(1, true).add(1e-5).rsqrt()).mul(gamma).add(beta);
  };
  const [q, k, v, out] = [0, 1, 2, 3].map(() => dense(size, size));
  const norms = [layerNorm(), layerNorm()];
  const feedForward = denseLayers([size, hidden, size]);
  const [x, y] = [0, 1].map(() => tf.randomNormal([batch * steps, size]));
  const split = (x) => x.reshape([batch, steps, heads, -1]).transpose([0, 2, 1, 3]);
  return trainer(() => {
    const normed = norms[0](x);
    const weights = tf.softmax(tf.matMul(split(q(normed).mul(Math.sqrt(heads / size))), split(k(normed)), false, true));
    const mixed = x.add(out(tf.matMul(weights, split(v(normed))).transpose([0, 2, 1, 3]).reshape([-1, size])));
    return mixed.add(feedForward(norms[1](mixed))).squaredDifference(y).mean();
  });
}

function matmul({ m, k, n, transposed = "" }) {
  const [flipA, flipB] = ["a", "b"].map((operand) => transposed.includes(operand));
  const a = tf.randomNormal(flipA ? [k, m] : [m, k]);
  const b = tf.randomNormal(flipB ? [n, k] : [k, n]);
  return () => result(() => tf.matMul(a, b, flipA, flipB).slice([0, 0], [1, 1]));
}

function predict({ widths }) {
  const model = denseLayers(widths);
  const input = tf.randomNormal([widths[0]]).dataSync();
  return () => result(() => model(tf.tensor(input, [1, widths[0]])));
}

export async function workloadsOn(backend) {
  if (!await tf.setBackend(backend)) throw new Error(`no ${backend} backend`);
  return { tiny: classifier, mlp: classifier, cnn, lstm, attention, matmul, predict };
}
