// Takes turns at a prediction in ONNX Runtime: `onnx_runtime.ts <web or node> <what export.py printed>`.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { takeTurns } from "../measure.ts";

const [build, exported] = process.argv.slice(2);
const { path, shape, tokens } = JSON.parse(exported);
const ort = await import(`onnxruntime-${build}`);
const threads = availableParallelism();
if (build === "web") ort.env.wasm.numThreads = threads;

const session = await ort.InferenceSession.create(readFileSync(path), { intraOpNumThreads: threads });
const size = shape.reduce((a, b) => a * b);
const x = tokens
  ? new ort.Tensor("int64", BigInt64Array.from(tokens, BigInt), shape)
  : new ort.Tensor("float32", Float32Array.from({ length: size }, () => 2 * Math.random() - 1), shape);
await takeTurns(() => session.run({ [session.inputNames[0]]: x }), process.stdin);
process.exit(0);
