// What transformers.js needs in a folder, beyond what Python does.
import { cpu } from "../device/select.ts";
import type { FolderContents } from "../hub/write.ts";
import type { Settings } from "../models/config.ts";
import type { Layer } from "../nn/layer.ts";
import { isCompact } from "../nn/layers/compact.ts";
import { Dense } from "../nn/layers/dense.ts";
import { LoraDense, mergeLora } from "../nn/layers/lora.ts";
import { mapLayers } from "../nn/map_layers.ts";
import { toOnnx } from "../onnx/save.ts";
import { dispose, scope } from "../tensor/handle.ts";
import { mapTensors } from "../tensor/trees.ts";
import type { TextGenerator } from "./generation/generator.ts";
import { ImageModel } from "./image_models.ts";
import { PROCESSOR_FILE } from "./image_processor.ts";
import { amendedJson } from "./json.ts";
import { modulesIn } from "./lora.ts";
import type { Pretrained } from "./model.ts";
import { graphOf } from "./onnx_graph.ts";
import type { TextModel } from "./text_model.ts";
import { wordPieceFrom } from "./word_piece.ts";

/** By transformers.js's names for the types of weights. */
export const ONNX_PATHS = { fp32: "onnx/model.onnx", q8: "onnx/model_quantized.onnx", q4: "onnx/model_q4.onnx" };

const TOKENISER = "tokenizer.json";
const TOKENISER_SETTINGS = "tokenizer_config.json";

/**
 * A copy to export, in handles of its own, so that training may go on meanwhile. An adapter on a compact weight stays beside
 * it: merged, it would be rounded away, or the weight would be floats again.
 */
export function exportable(model: Pretrained): Pretrained {
  const merge = (layer: Layer) => layer instanceof LoraDense && layer.base instanceof Dense ? mergeLora(layer) : layer;
  return scope(() => mapTensors(mapLayers(merge, model), (x) => x.detach()));
}

function typeOfWeights(model: Pretrained): keyof typeof ONNX_PATHS {
  const bits = modulesIn(model).flatMap(({ layer }) => {
    const plain = layer instanceof LoraDense ? layer.base : layer;
    return isCompact(plain) ? [plain.matrix.bits] : [];
  });
  if (bits.length === 0) return "fp32";
  return bits.includes(4) ? "q4" : "q8";
}

async function onnxOf(model: Pretrained): Promise<Uint8Array> {
  const onCpu = await cpu(model);
  const graph = scope(() => graphOf(onCpu));
  const entries = Object.entries(graph.inputs);
  const inputs = Object.fromEntries(entries.map(([name, [example]]) => [name, example]));
  const axes = Object.fromEntries(entries.map(([name, [, axes]]) => [name, axes]));
  try {
    return await toOnnx(graph.run, { inputs, axes });
  } finally {
    dispose([onCpu, inputs]);
  }
}

/** Python finds these in other files, or knows them by the family. Without them, transformers.js cannot pad, cut or pair. */
function tokeniserFiles(model: TextModel | TextGenerator): [path: string, text: string][] {
  const { files: { texts }, config: { settings: config } } = model.origin;
  if (!texts.has(TOKENISER) && !texts.has("vocab.txt")) return [];
  const { tokeniser: { settings }, maxLength } = model;
  const definition = texts.get(TOKENISER) ?? JSON.stringify(wordPieceFrom(texts.get("vocab.txt")!, settings));
  const added: Settings[] = JSON.parse(definition).added_tokens ?? [];
  const tokenOf = (id: unknown) => added.find((token) => token.id === id)?.content;
  const implied = {
    tokenizer_class: config.tokenizer_class ?? (config.model_type === "bert" ? "BertTokenizer" : undefined),
    pad_token: tokenOf(config.pad_token_id),
    eos_token: tokenOf(config.eos_token_id),
  };
  const stated = Object.entries(implied).map(([name, value]) => [name, settings[name] ?? value]);
  const changes = { ...Object.fromEntries(stated), model_max_length: maxLength };
  return [[TOKENISER, definition], [TOKENISER_SETTINGS, amendedJson(texts.get(TOKENISER_SETTINGS) ?? "{}", changes)]];
}

function processorFiles({ processor }: ImageModel): [path: string, text: string][] {
  return processor ? [[PROCESSOR_FILE, amendedJson("{}", processor.settings)]] : [];
}

/** `contents`, and the files for transformers.js of a model from `exportable`. */
export function withOnnx(contents: FolderContents, model: Pretrained): FolderContents {
  const dtype = typeOfWeights(model);
  // Left to itself, it looks for the file of 8 bits in a browser, and for the one of floats elsewhere.
  const config = amendedJson(contents.texts.get("config.json")!, { "transformers.js_config": { dtype } });
  const preparation = model instanceof ImageModel ? processorFiles(model) : tokeniserFiles(model as TextModel);
  return {
    ...contents,
    texts: new Map([...contents.texts, ...preparation, ["config.json", config]]),
    others: { [ONNX_PATHS[dtype]]: () => onnxOf(model) },
  };
}
