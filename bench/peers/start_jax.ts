// One prediction of mlp in a new process. Constant weights and no jit spare it all the compiling that can be spared.
import { init, nn, numpy as np } from "@jax-js/jax";

await init("wasm");
const dense = (x, inputs, outputs) =>
  np.matmul(x, np.array(new Float32Array(inputs * outputs), { shape: [inputs, outputs] })).add(np.zeros([outputs]));
console.log(dense(nn.relu(dense(nn.relu(dense(np.ones([1, 784]), 784, 256)), 256, 128)), 128, 10).dataSync()[0]);
