// Exported `resnet` and `bert` beside PyTorch's exports of them, in native ONNX Runtime. Set PYTHON to one with PyTorch.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import * as fx from "../../mod.ts";
import { Message } from "../../src/onnx/protobuf.ts";
import { GRAPH, MODEL, NODE } from "../../src/onnx/schema.ts";
import { timesAsLong } from "../timing/measure.ts";
import sizes from "../workloads/full_sizes.json" with { type: "json" };
import { resNet18, Transformer } from "../workloads/models.ts";

const LIMIT = 1.2;
const peers = new URL("../peers/", import.meta.url);
const ort = createRequire(peers)("onnxruntime-node");
const folder = mkdtempSync(join(tmpdir(), "fluxion-"));

/** A session, and how many of each operator are left once its graph is optimised. */
async function open(source: string | Uint8Array) {
  const optimisedPath = join(folder, "optimised.onnx");
  // A pool that spins after its turn would slow the other's.
  const session = await ort.InferenceSession.create(source, {
    intraOpNumThreads: availableParallelism(),
    optimizedModelFilePath: optimisedPath,
    logSeverityLevel: 3,
    extra: { session: { force_spinning_stop: "1" } },
  });
  const nodes = new Message(readFileSync(optimisedPath)).message(MODEL.graph)!.messages(GRAPH.node);
  const counts = Map.groupBy(nodes, (node) => node.text(NODE.operator));
  return { session, operators: [...counts].map(([name, { length }]) => `${length} ${name}`).sort().join(", ") };
}

const models = { resnet: () => resNet18(sizes.resnet.classes), bert: () => new Transformer(sizes.bert) };

try {
  const script = fileURLToPath(new URL("pytorch/export.py", peers));
  const printed = execFileSync(process.env.PYTHON ?? "python3", [script, folder, ...Object.keys(models)]);
  const files = JSON.parse(String(printed).trim().split("\n").at(-1)!);
  for (const [name, make] of Object.entries(models)) {
    const { path, shape, integers } = files[name];
    const x = integers ? fx.tensor(integers.x, { shape, dtype: "int32" }) : fx.randn(shape);
    const feeds = { x: new ort.Tensor(integers ? BigInt64Array.from(integers.x, BigInt) : x.data(), shape) };
    // PyTorch's file has fixed axes. This one has the free ones that a user would want.
    const axes = { x: integers ? ["batch", "length"] : ["batch"] };
    const ours = await open(await fx.toOnnx(make(), { inputs: { x: x.slice([0, 1]) }, axes }));
    const theirs = await open(path);
    const ratio = await timesAsLong(() => ours.session.run(feeds), () => theirs.session.run(feeds));
    console.log(`${name} takes ${ratio} times as long as PyTorch's export; the limit is ${LIMIT}`);
    console.log(`  Fluxion: ${ours.operators}\n  PyTorch: ${theirs.operators}`);
    if (Number(ratio) > LIMIT) process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true });
}
