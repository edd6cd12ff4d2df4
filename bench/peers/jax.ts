// The workloads in jax-js, with the whole step under jit and reads awaited, which is when it uses its threads.
import { defaultDevice, init, jit, lax, nn, numpy as np, random, tree, valueAndGrad } from "@jax-js/jax";

let seed = 0;
const normal = (...shape: number[]) => random.normal(random.key(seed++), shape);
const weight = (...shape: number[]) => normal(...shape).mul(0.05);
const denseParameters = (inputs: number, outputs: number) => ({ w: weight(inputs, outputs), b: np.zeros([outputs]) });
const dense = ({ w, b }, x) => np.matmul(x, w).add(b);

const stackParameters = (widths: number[]) => widths.slice(1).map((width, i) => denseParameters(widths[i], width));
const denseStack = (layers, x) =>
  layers.reduce((x, p, i) => i < layers.length - 1 ? nn.relu(dense(p, x)) : dense(p, x), x);

function trainer(loss, parameters, x, y) {
  const step = jit((p, m, v, t, x, y) => {
    const [value, g] = valueAndGrad(loss)(tree.ref(p), x, y);
    m = tree.map((m, g) => m.mul(0.9).add(g.mul(0.1)), m, tree.ref(g));
    v = tree.map((v, g) => v.mul(0.999).add(np.square(g).mul(0.001)), v, g);
    const [c1, c2] = [0.9, 0.999].map((beta) => np.subtract(1, np.power(beta, t.ref)));
    const descend = (p, m, v) => p.sub(m.div(c1.ref).mul(0.001).div(np.sqrt(v.div(c2.ref)).add(1e-8)));
    return [value, tree.map(descend, p, tree.ref(m), tree.ref(v)), m, v, t.add(1)];
  });
  const zeros = () => tree.map((p) => np.zeros(p.shape), parameters);
  let state = [parameters, zeros(), zeros(), np.array(1)];
  return async () => {
    const [value, ...next] = step(...state, x.ref, y.ref);
    state = next;
    return (await value.data())[0];
  };
}

function classifierOf(model, parameters, x, classes: number) {
  const y = nn.oneHot(np.array(Int32Array.from({ length: x.shape[0] }, () => Math.random() * classes)), classes);
  return trainer((p, x, y) => nn.logSoftmax(model(p, x), -1).mul(y).sum(-1).mean().neg(), parameters, x, y);
}

function classifier({ batch, widths }) {
  return classifierOf(denseStack, stackParameters(widths), normal(batch, widths[0]), widths.at(-1));
}

function cnn({ batch, side, kernel, channels, widths }) {
  const filters = channels.slice(1).map((count, i) => ({
    w: weight(count, channels[i], kernel, kernel),
    b: np.zeros([count, 1, 1]),
  }));
  const stage = (x, { w, b }) =>
    lax.reduceWindow(nn.relu(lax.conv(x, w, [1, 1], "VALID").add(b)), np.max, [2, 2], [2, 2]);
  const lastSide = filters.reduce((length) => (length - kernel + 1) >> 1, side);
  const parameters = { filters, head: stackParameters([channels.at(-1) * lastSide ** 2, ...widths]) };
  const model = ({ filters, head }, x) => denseStack(head, filters.reduce(stage, x).reshape([batch, -1]));
  return classifierOf(model, parameters, normal(batch, channels[0], side, side), widths.at(-1));
}

const squaredError = (prediction, y) => np.square(prediction.sub(y)).mean();

function lstm({ batch, steps, inputs, size }) {
  const parameters = {
    project: denseParameters(inputs, 4 * size),
    recurrent: weight(size, 4 * size),
    head: denseParameters(size, 1),
  };
  const loss = ({ project, recurrent, head }, x, y) => {
    let h = np.zeros([batch, size]);
    let c = np.zeros([batch, size]);
    const outputs = np.split(dense(project, x), steps).map((projected) => {
      const [i, f, g, o] = np.split(projected.add(np.matmul(h, recurrent.ref)), 4, 1);
      c = nn.sigmoid(f).mul(c).add(nn.sigmoid(i).mul(np.tanh(g)));
      return (h = nn.sigmoid(o).mul(np.tanh(c.ref))).ref;
    });
    tree.dispose([h, c, recurrent]);
    return squaredError(dense(head, np.concatenate(outputs)), y);
  };
  return trainer(loss, parameters, normal(steps * batch, inputs), normal(steps * batch, 1));
}

function attention({ batch, steps, size, heads, hidden }) {
  const parameters = {
    projections: [0, 1, 2, 3].map(() => denseParameters(size, size)),
    norms: [0, 1].map(() => ({ gamma: np.ones([size]), beta: np.zeros([size]) })),
    feedForward: stackParameters([size, hidden, size]),
  };
  const layerNorm = ({ gamma, beta }, x) => nn.standardize(x, -1).mul(gamma).add(beta);
  const loss = ({ projections, norms, feedForward }, x, y) => {
    const normed = layerNorm(norms[0], x.ref);
    const [q, k, v] = [normed.ref, normed.ref, normed].map((x, i) =>
      dense(projections[i], x).reshape([batch, steps, heads, -1])
    );
    const mixed = x.add(dense(projections[3], nn.dotProductAttention(q, k, v).reshape([-1, size])));
    return squaredError(mixed.ref.add(denseStack(feedForward, layerNorm(norms[1], mixed))), y);
  };
  return trainer(loss, parameters, normal(batch * steps, size), normal(batch * steps, size));
}

function predict({ widths }) {
  const parameters = stackParameters(widths);
  const model = jit(denseStack);
  const input = normal(widths[0]).dataSync();
  // A read that is not awaited skips the threads, which is quicker for so little work.
  return () => model(tree.ref(parameters), np.array(input, { shape: [1, widths[0]] })).dataSync();
}

function matmul({ m, k, n, transposed = "" }) {
  const [flipA, flipB] = ["a", "b"].map((operand) => transposed.includes(operand));
  const a = flipA ? normal(k, m) : normal(m, k);
  const b = flipB ? normal(n, k) : normal(k, n);
  const multiply = jit((a, b) => np.matmul(flipA ? a.transpose() : a, flipB ? b.transpose() : b));
  return async () => {
    const c = multiply(a.ref, b.ref);
    await c.blockUntilReady();
    c.dispose();
  };
}

export async function workloadsOn(backend) {
  await init(backend);
  defaultDevice(backend);
  return { tiny: classifier, mlp: classifier, cnn, lstm, attention, matmul, predict };
}
