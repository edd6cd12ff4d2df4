// From a file to a layer.

import { locateBeside } from "../bytes/beside.ts";
import { joinBytes } from "../bytes/pieces.ts";
import { inParts } from "../bytes/random_access.ts";
import { readSource, type Source } from "../bytes/source.ts";
import { DOWNLOAD_OPTIONS, type DownloadOptions } from "../bytes/transfer.ts";
import { checkOptions, describe, fail } from "../errors.ts";
import { LOOKALIKES, MAX_FILE_BYTES } from "../io/safetensors.ts";
import { attributeTensors, findConstants } from "./constants.ts";
import { inliner } from "./functions.ts";
import { arrange, type Graph, GraphReader, graphsIn, needsOf, noteUses } from "./graph.ts";
import { markDroppable } from "./integers.ts";
import { OnnxModel } from "./model.ts";
import { checkSupported } from "./plan.ts";
import { OnnxProgram } from "./program.ts";
import { damaged, field, Message } from "./protobuf.ts";
import { FUNCTION, MODEL, OPSET } from "./schema.ts";
import { bytesIn, MAX_MODEL_BYTES, type Stored } from "./stored.ts";
import { inferTypes } from "./types.ts";

/** The options of `loadOnnx`. */
export interface OnnxOptions extends DownloadOptions {
  /** The values to give, which may be inner ones, to cut the graph there. The default is the file's outputs. */
  outputs?: readonly string[];
}

function readModel(bytes: Uint8Array): [encoded: Uint8Array, graph: Graph] {
  const start = String.fromCharCode(...bytes.subarray(0, 64));
  const [, mistake] = LOOKALIKES.find(([pattern]) => pattern.test(start)) ?? [];
  if (mistake?.includes("pickle")) fail("loadOnnx", "this is what torch.save writes; use torch.onnx.export instead");
  if (mistake) fail("loadOnnx", mistake);
  const model = new Message(bytes);
  const domainOf = (opset: Message) => opset.text(OPSET.domain).replace(/^ai\.onnx$/, "");
  const functions = model.messages(MODEL.function);
  // Once written out, a function's nodes need its operator sets in the model.
  const imports = [...functions.flatMap((f) => f.messages(FUNCTION.opset)), ...model.messages(MODEL.opset)];
  const opsets = new Map(imports.map((opset) => [domainOf(opset), opset]));
  const graph = model.message(MODEL.graph) ?? damaged("it has no graph, and may be cut off");
  if (opsets.size === 0) damaged("it names no operator set, and may be cut off");
  const versions = new Map([...opsets].map(([domain, opset]) => [domain, opset.int(OPSET.version) ?? 1]));
  const encoded = joinBytes([
    model.without(MODEL.graph, MODEL.opset, MODEL.function),
    ...[...opsets.values()].flatMap(({ bytes }) => field(MODEL.opset, [bytes])),
  ]);
  return [encoded, new GraphReader(versions, inliner(functions)).read(graph)];
}

function cut(graph: Graph, names: readonly string[]): void {
  if (!Array.isArray(names) || names.length === 0) {
    fail("loadOnnx", `outputs must be a list of names, got ${describe(names)}`);
  }
  graph.outputs = names.map((name) => {
    const latest = graph.nodes.slice(-8).flatMap(({ outputs }) => outputs.map(({ name }) => describe(name)));
    return graph.values.get(name) ??
      fail("loadOnnx", `the graph has no value ${describe(name)}; its last are ${latest.join(", ")}`);
  });
}

/** One file at a time, each only once it is known to lie beside the model. */
async function readExternal(source: Source, tensors: readonly Stored[], options: DownloadOptions): Promise<void> {
  if (tensors.reduce((total, stored) => total + (stored.external ? bytesIn(stored) : 0), 0) > MAX_FILE_BYTES) {
    fail("loadOnnx", "the weights are past the limit of 4 GB");
  }
  const spanOf = (stored: Stored) => ({
    start: stored.external!.offset,
    end: stored.external!.offset + bytesIn(stored),
  });
  for (const location of new Set(tensors.flatMap(({ external }) => external?.location ?? []))) {
    const open = inParts("loadOnnx", await locateBeside("loadOnnx", source, location, "cache"), options);
    await open(async (file) => {
      const own = tensors.filter(({ external }) => external?.location === location);
      const late = own.find((stored) => spanOf(stored).end > file.size);
      if (late) fail("loadOnnx", `${describe(location)} is cut off: it ends before ${describe(late.name)} does`);
      await file.prefetch?.(own.map(spanOf));
      for (const stored of own) stored.bytes = await file.read(stored.external!.offset, bytesIn(stored));
    });
  }
}

/**
 * Loads an ONNX model, from a path, a URL or bytes, as a layer that can be fine-tuned. int64 runs as int32, and
 * float16 and bfloat16 as float32. 8-bit weights train as float32, and predict from the file's integers until they
 * change. Normalisation uses the stored statistics, in training too, unless the file measures its own. If any
 * operator is not supported, it throws and lists them all.
 *
 * External data must lie in the model's folder. It may be a link that leads elsewhere only if the model is one too, as
 * in Hugging Face's cache. Graphs and functions nest up to 32 deep.
 *
 * ```ts no-run
 * const body = await loadOnnx("resnet.onnx", { outputs: ["pooled"] });
 * const model = new Chain(body, flatten, new Dense(512, 3));
 * ```
 */
export async function loadOnnx(source: Source, options: OnnxOptions = {}): Promise<OnnxModel> {
  const { outputs, ...download } = checkOptions("loadOnnx", options, ["outputs", ...DOWNLOAD_OPTIONS]);
  const [encoded, graph] = readModel(await readSource("loadOnnx", source, MAX_MODEL_BYTES + 1, download));
  if (outputs !== undefined) cut(graph, outputs);
  if (graph.outputs.length === 0) damaged("its graph has no outputs");
  arrange(graph);
  const graphs = graphsIn(graph);
  checkSupported(graphs);
  noteUses(graphs);
  if (outputs !== undefined) {
    const captured = new Set(graph.nodes.flatMap(needsOf));
    graph.inputs = graph.inputs.filter((value) => captured.has(value) || graph.outputs.includes(value));
  }
  for (const { refusal } of graphs.flatMap(({ inputs }) => inputs)) if (refusal) throw refusal;
  const constants = findConstants(graphs);
  inferTypes(graph);
  graphs.forEach(markDroppable);
  const settings = attributeTensors(graphs);
  await readExternal(source, [...constants.map(({ stored }) => stored!), ...settings], download);
  for (const stored of settings) stored.bytes = Uint8Array.from(stored.bytes!);
  download.signal?.throwIfAborted();
  const program = new OnnxProgram(encoded, graph);
  return new OnnxModel(program.prepare(constants), program);
}
