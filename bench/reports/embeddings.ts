// Measures MiniLM's embeddings, as layers and from an 8-bit ONNX file, beside transformers and ONNX Runtime.
import { HubStore } from "../../src/hub/hub.ts";
import { answerOf, withContenders } from "../timing/contenders.ts";
import { noteAbsent } from "../timing/findings.ts";
import { pythonWith } from "../timing/pytorch.ts";
import { allAt, fastest, inTurns, middleOf, slowest, speedOver } from "../timing/turns.ts";
import { withTemporaryFolder, writeBert } from "../workloads/checkpoints.ts";
import sizes from "../workloads/pretrained_sizes.json" with { type: "json" };
import { ratio, show, type Tables } from "./format.ts";
import { fromOnnx, onnxTask } from "./onnx.ts";
import { inFluxion, inTransformers, label, type Size, sizeOf } from "./pretrained.ts";

const PUBLISHED = { name: "Xenova/all-MiniLM-L6-v2", file: "onnx/model_quantized.onnx" };

/** From the hub, by way of its cache. */
async function publishedFile(): Promise<string | undefined> {
  try {
    const hub = new HubStore("bench", PUBLISHED.name, "main", {});
    await hub.open(PUBLISHED.file);
    return await hub.get(PUBLISHED.file) as string;
  } catch (error) {
    noteAbsent(PUBLISHED.name, (error as Error).message);
  }
}

function exportedFile(folder: string): string | undefined {
  const [python] = pythonWith("torch", "transformers", "onnx", "onnxruntime");
  return python && answerOf<string>([...python, "pytorch/export_encoder.py", folder]);
}

function tokensTask(shape: number[], words: number): string {
  const filled = (value: () => number) => Array.from({ length: shape[0] * shape[1] }, value);
  const integers = {
    input_ids: filled(() => Math.floor(words * Math.random())),
    attention_mask: filled(() => 1),
    token_type_ids: filled(() => 0),
  };
  return onnxTask({ shape, integers });
}

async function rowsFor(folder: string, size: Size): Promise<string[][]> {
  const { shape, inputs } = sizes.embeddings[size];
  writeBert(folder, shape);
  const file = size === "round" ? await publishedFile() : exportedFile(folder);
  const commands = {
    float: inFluxion("embeddings", folder, size, "float32"),
    compact: inFluxion("embeddings", folder, size, "8"),
    transformers: inTransformers("embeddings", folder, size),
    ...file ? fromOnnx(file) : { loaded: [], web: [], native: [] },
  };
  return await withContenders(commands, async ({ loaded, web, native, ...asLayers }) => {
    const rows = [];
    for (const [task, input] of Object.entries(inputs)) {
      const fromFile = allAt(tokensTask(input, shape.words), { loaded, web, native });
      const times = await inTurns({ ...allAt(task, asLayers), ...fromFile }, { heats: ["web"] });
      const peers = [times.transformers, times.web, times.native].map(fastest);
      const variants = { "float32": times.float, "8 bits": times.compact, "8-bit ONNX": times.loaded };
      for (const [weights, ours] of Object.entries(variants)) {
        const speeds = peers.map((peer) => ratio([speedOver(slowest(ours), peer)]));
        rows.push([label(task, size), weights, ...[ours.map(middleOf), ...peers.map(middleOf)].map(show), ...speeds]);
      }
    }
    return rows;
  });
}

export async function measureEmbeddings(names: string[]): Promise<Tables> {
  const rows = [];
  for (const name of names) {
    console.error(`Measuring ${name}`);
    rows.push(...await withTemporaryFolder((folder) => rowsFor(folder, sizeOf(name))));
  }
  const peers = ["transformers", "ORT web", "ORT native"];
  const head = ["Milliseconds", "Weights", "Fluxion", ...peers, ...peers.map((peer) => `Against ${peer}`)];
  return { embeddings: { head, rows } };
}
