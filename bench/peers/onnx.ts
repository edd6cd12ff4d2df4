// Takes turns at predictions from an ONNX file: `onnx.ts <fluxion, web or node> <path>`.
// A task is the JSON of `{ shape, integers }`. Without integers for its inputs, by name, the model gets random pixels.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { RUNTIME, shortTurn, takeTurns } from "../timing/measure.ts";

const [contender, path] = process.argv.slice(2);
const threads = availableParallelism();

const pixels = (shape) => Float32Array.from({ length: shape.reduce((a, b) => a * b) }, () => 2 * Math.random() - 1);
const mapValues = (record, change) => Object.fromEntries(Object.entries(record).map(([key, x]) => [key, change(x)]));

async function inFluxion() {
  const { loadOnnx, scope, tensor } = await import("../../mod.ts");
  const description = await (await import("../workloads/engine.ts")).startEngine();
  const net = await loadOnnx(path);
  return [description, ({ shape, integers }) => {
    const inputs = integers
      ? mapValues(integers, (values) => tensor(Int32Array.from(values), { shape }))
      : { [net.inputs[0].name]: tensor(pixels(shape), { shape }) };
    return () => scope(() => void Object.values(net.run(inputs))[0].data());
  }];
}

/** The WebAssembly build lowers `numThreads` if it cannot start them, and fails to start without SIMD. */
function describe({ env: { versions, wasm } }) {
  return contender === "web"
    ? `ONNX Runtime Web ${versions.web} on ${RUNTIME}, with SIMD; threads: ${wasm.numThreads}`
    : `Native ONNX Runtime ${versions.node}; threads: ${threads}`;
}

async function inOnnxRuntime() {
  const ort = await import(`onnxruntime-${contender}`);
  if (contender === "web") Object.assign(ort.env.wasm, { numThreads: threads, simd: true });
  const session = await ort.InferenceSession.create(readFileSync(path), { intraOpNumThreads: threads });
  return [describe(ort), ({ shape, integers }) => {
    const inputs = integers
      ? mapValues(integers, (values) => new ort.Tensor(BigInt64Array.from(values, BigInt), shape))
      : { [session.inputNames[0]]: new ort.Tensor(pixels(shape), shape) };
    return () => session.run(inputs);
  }];
}

const [description, stepFor] = await (contender === "fluxion" ? inFluxion() : inOnnxRuntime());
await takeTurns(description, (task) => shortTurn(stepFor(JSON.parse(task))));
