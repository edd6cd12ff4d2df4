// Takes turns at a prediction from an ONNX file: `onnx.ts <fluxion, web or node> <{ path, shape, tokens } as JSON>`.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { takeTurns } from "../timing/measure.ts";

const [contender, description] = process.argv.slice(2);
const { path, shape, tokens } = JSON.parse(description);
const threads = availableParallelism();
const pixels = Float32Array.from({ length: shape.reduce((a, b) => a * b) }, () => 2 * Math.random() - 1);

async function inFluxion() {
  const { configure, loadOnnx, scope, tensor } = await import("../../mod.ts");
  configure({ threads });
  const net = await loadOnnx(path);
  const x = tensor(tokens ? Int32Array.from(tokens) : pixels, { shape });
  return () => scope(() => void net(x).data());
}

async function inOnnxRuntime() {
  const ort = await import(`onnxruntime-${contender}`);
  if (contender === "web") ort.env.wasm.numThreads = threads;
  const session = await ort.InferenceSession.create(readFileSync(path), { intraOpNumThreads: threads });
  const x = new ort.Tensor(tokens ? BigInt64Array.from(tokens, BigInt) : pixels, shape);
  return () => session.run({ [session.inputNames[0]]: x });
}

await takeTurns(await (contender === "fluxion" ? inFluxion() : inOnnxRuntime()), process.stdin);
process.exit(0);
