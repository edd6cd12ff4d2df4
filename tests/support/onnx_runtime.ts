// Native ONNX Runtime, which the benchmark's peers bring.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import * as fx from "../../mod.ts";
import { ROOT, testWith } from "./processes.ts";

export const PEERS = join(ROOT, "bench/peers/node_modules");
export const isInstalled = existsSync(join(PEERS, "onnxruntime-node"));
export const testBeside = (name, body) =>
  testWith(isInstalled, "run npm ci --ignore-scripts in bench/peers", name, body);

/** Every output, by name, of a path or of bytes. */
export async function inOnnxRuntime(source, inputs, options = { graphOptimizationLevel: "disabled" }) {
  const ort = createRequire(`${PEERS}/`)("onnxruntime-node");
  const session = await ort.InferenceSession.create(source, { logSeverityLevel: 3, intraOpNumThreads: 1, ...options });
  const feeds = session.inputMetadata.map(({ name, type }) => {
    const values = inputs[name].data();
    return [
      name,
      new ort.Tensor(type, type === "int64" ? BigInt64Array.from(values, BigInt) : values, inputs[name].shape),
    ];
  });
  const outputs = Object.entries(await session.run(Object.fromEntries(feeds)));
  await session.release();
  return Object.fromEntries(
    outputs.map(([name, { data, dims }]) => [name, fx.tensor(Float32Array.from(data, Number), { shape: dims })]),
  );
}
