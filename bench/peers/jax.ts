// The workloads in jax-js, with the whole step under jit and reads awaited, which is when it uses its threads.
import { defaultDevice, init, jit, nn, numpy as np, random, tree, valueAndGrad } from "@jax-js/jax";
import { report } from "../measure.ts";

await init("wasm");
defaultDevice("wasm");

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

function matmul({ m, k, n }) {
  const a = normal(m, k), b = normal(k, n), multiply = jit((a, b) => np.matmul(a, b));
  return async () => {
    const c = multiply(a.ref, b.ref);
    await c.blockUntilReady();
    c.dispose();
  };
}

await report({ tiny: classifier, mlp: classifier, matmul });
