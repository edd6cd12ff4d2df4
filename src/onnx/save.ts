// From a layer back to a file: the graph that was loaded, with the weights as they are now.

import { checkWritable, writeAtomically } from "../bytes/atomic_write.ts";
import { joinBytes } from "../bytes/pieces.ts";
import { describe, fail } from "../errors.ts";
import { checkParameter } from "../nn/building.ts";
import { fromValues } from "../tensor/create.ts";
import { readAll } from "../tensor/device.ts";
import { dispose, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { ExportOptions } from "./export/axes.ts";
import { type Exportable, exported } from "./export/export.ts";
import { Graph, type Node, type Value } from "./graph.ts";
import { OnnxModel } from "./model.ts";
import { declareOutputs } from "./ports.ts";
import type { OnnxProgram } from "./program.ts";
import { type Encoded, field, lengthOf } from "./protobuf.ts";
import { biasesBeside, requantised } from "./requantise.ts";
import { ATTRIBUTE, ATTRIBUTE_KINDS, GRAPH, MODEL, NODE, VALUE_INFO } from "./schema.ts";
import { bytesFor, encodeStored, MAX_MODEL_BYTES } from "./stored.ts";

/** The new bytes of each weight, and of the scales and zero points of the quantised ones. */
function updatesOf(
  operation: string,
  { learnt }: OnnxProgram,
  weightOf: (key: string) => Tensor,
): Map<Value, Uint8Array> {
  const updates = new Map<Value, Uint8Array>();
  const update = (value: Value, x: Tensor) => void updates.set(value, bytesFor(operation, value.stored!, x.data()));
  const weights = [...learnt.values()];
  const followers = new Set(weights.flatMap(({ value, quantisation }) => quantisation ? biasesBeside(value) : []));
  for (const { key, value, quantisation } of weights) {
    scope(() => {
      if (!quantisation) update(value, weightOf(key));
      else if (!followers.has(value)) {
        requantised(operation, value, learnt, weightOf).forEach((x, part) => update(part, x));
      }
    });
  }
  return updates;
}

function encodeGraph(graph: Graph, updates: ReadonlyMap<Value, Uint8Array>): Encoded {
  const tensorOf = (value: Value) => encodeStored(value.stored!, updates.get(value) ?? value.stored!.bytes!);
  const attribute = (name: string, kind: "tensor" | "graph", contents: Encoded) =>
    field(
      NODE.attribute,
      [field(ATTRIBUTE.name, name), field(ATTRIBUTE[kind], contents), field(ATTRIBUTE.kind, ATTRIBUTE_KINDS[kind])]
        .flat(),
    );
  const encodeNode = ({ name, outputs: [output], attributes, encoded }: Node): Encoded[] => {
    if (output.stored) {
      return [
        field(NODE.output, output.name),
        field(NODE.name, name),
        field(NODE.operator, "Constant"),
        attribute("value", "tensor", tensorOf(output)),
      ];
    }
    const nested = [...attributes].map(([name, value]) => {
      if (value instanceof Graph) return attribute(name, "graph", encodeGraph(value, updates));
      return typeof value === "object" && "bytes" in value
        ? attribute(name, "tensor", encodeStored(value, value.bytes!))
        : [];
    });
    return [encoded, ...nested];
  };
  const declared = (number: number, values: readonly Value[]) =>
    values.flatMap(({ name, declaration }) =>
      field(number, declaration ? [declaration] : field(VALUE_INFO.name, name))
    );
  const inner = graph.nodes.flatMap(({ outputs }) => outputs).filter((value) =>
    value.declaration && !graph.outputs.includes(value)
  );
  return [
    graph.nodes.flatMap((node) => field(GRAPH.node, encodeNode(node).flat())),
    [graph.encoded],
    graph.initialisers.flatMap((value) => field(GRAPH.initialiser, tensorOf(value))),
    declared(GRAPH.input, [...graph.inputs, ...graph.defaults]),
    declared(GRAPH.output, graph.outputs),
    declared(GRAPH.valueInfo, inner),
  ].flat();
}

async function encodeModel(operation: string, model: Exportable, options?: ExportOptions): Promise<Encoded> {
  if (options !== undefined) return [await exported(operation, model, options)];
  if (!(model instanceof OnnxModel)) {
    fail(
      operation,
      `expected a model from loadOnnx, got ${describe(model)}; for any other, pass { inputs: { x: example } }`,
    );
  }
  const { program } = model;
  declareOutputs(model);
  // Handles of their own, so that training may go on while a GPU is read.
  const weights = new Map([...program.learnt.values()].map(({ key, value, retired }) => [
    key,
    checkParameter(operation, `weight ${describe(key)}`, model.weights[key] ?? retired, value.stored!.shape).alias(
      true,
    ),
  ]));
  try {
    const valuesOf = await readAll([...weights.values()]);
    const onHost = (x: Tensor) => x.device.kind === "cpu" ? x : fromValues(valuesOf(x), x.shape, x.dtype);
    const updates = updatesOf(operation, program, (key) => onHost(weights.get(key)!));
    const pieces = [program.encoded, ...field(MODEL.graph, encodeGraph(program.graph, updates))];
    return lengthOf(pieces) <= MAX_MODEL_BYTES
      ? pieces
      : fail(operation, "the model is past ONNX's limit of 2 GB for one file");
  } finally {
    dispose(weights);
  }
}

/** The bytes of the file that `saveOnnx` would write. */
export async function toOnnx(model: Exportable, options?: ExportOptions): Promise<Uint8Array> {
  return joinBytes(await encodeModel("toOnnx", model, options));
}

/**
 * Writes any layer or function as one ONNX file, in test mode. It is traced on the example `inputs` at several sizes,
 * and written only if the graph then agrees with it at others. Integers become int64. A result that is a record names
 * the outputs. Otherwise they are `output`, or `output.0` and so on. If the write fails, an earlier file stays whole.
 *
 * With no options, it writes a model from `loadOnnx`: the same graph, as far as it was cut, with the weights as they are
 * now, in the types that they had.
 *
 * ```ts
 * await saveOnnx("model.onnx", new LSTM(3, 8), { inputs: { x: randn([2, 5, 3]) }, axes: { x: ["batch", "time", null] } });
 * ```
 */
export async function saveOnnx(path: string | URL, model: Exportable, options?: ExportOptions): Promise<void> {
  checkWritable("saveOnnx", path, "toOnnx(model)");
  await writeAtomically("saveOnnx", path, async (write) => write(await encodeModel("saveOnnx", model, options)));
}
