// Times one prediction in ONNX Runtime: `onnx_runtime.ts <web or node> <what export.py printed>`.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { median } from "../measure.ts";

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
console.log(JSON.stringify({ ms: await median(() => session.run({ [session.inputNames[0]]: x })) }));
process.exit(0);
