// Writing an adapter for PEFT.
import { describe, fail } from "../errors.ts";
import { type FolderContents, writeFolder } from "../hub/write.ts";
import { LoraDense, mergeLora } from "../nn/layers/lora.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { trainables } from "../tensor/trees.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { childOf, showPath } from "../tree/node.ts";
import { CONFIG, joined, ROOT, tensorsOf, WEIGHTS } from "./adapter_files.ts";
import { type Module, modulesIn } from "./lora.ts";
import { Pretrained } from "./model.ts";
import { unprefixed } from "./names.ts";

const OPERATION = "saveAdapter";

/** By the ending of a model's class. */
const TASK_TYPES: Readonly<Record<string, string>> = {
  Model: "FEATURE_EXTRACTION",
  ForSequenceClassification: "SEQ_CLS",
  ForCausalLM: "CAUSAL_LM",
  LMHeadModel: "CAUSAL_LM",
};

/** PEFT expects the whole of a classifier's head, whether or not it has changed. */
function isInHead(model: unknown, { names: [name], path }: Module): boolean {
  const isClassifier = model instanceof Pretrained && "labels" in model;
  return isClassifier && path[0] === "head" && name !== showPath(path) && unprefixed(model, name) === name;
}

const ownTensors = (module: Module) => tensorsOf(module).map(([key]) => childOf(module.layer, key) as Tensor);

/** The layers that are stored whole: the head, with any adapters in it merged, and others that train. */
function wholeModules(model: unknown, modules: readonly Module[]): Module[] {
  const unsaved = new Map(trainables(model, { path: true }).map(([path, x]) => [x, path]));
  const whole = modules.filter((module) => {
    const trains = ownTensors(module).filter((x) => unsaved.delete(x)).length > 0;
    const isHead = isInHead(model, module) && ownTensors(module).length > 0;
    return isHead || (trains && !(module.layer instanceof LoraDense));
  });
  for (const path of unsaved.values()) {
    fail(OPERATION, `${showPath(path)} trains, but is in no layer, so PEFT's files have no place for it; use save`);
  }
  return whole.map((module) => ({ ...module, layer: mergeLora(getKeyPath(model, module.path) as Module["layer"]) }));
}

function adapterFiles(model: unknown): FolderContents {
  const pretrained = model instanceof Pretrained ? model : undefined;
  const ending = pretrained?.handover().ending;
  const nameOf = ({ names }: Module) => ending === "Model" ? unprefixed(pretrained!, names.at(-1)!) : names.at(-1)!;
  const modules = modulesIn(model);
  const adapters = modules.filter((module) => module.layer instanceof LoraDense && !isInHead(model, module));
  if (adapters.length === 0) fail(OPERATION, `expected a folder and then a model from lora, got ${describe(model)}`);
  const { down: { shape: [rank] }, scale, dropout } = adapters[0].layer as LoraDense;
  const alpha = scale * rank;

  const tensors: Record<string, Tensor> = {};
  const ranks: Record<string, number> = {};
  for (const module of adapters) {
    const { down, up, scale } = module.layer as LoraDense;
    const [own] = down.shape;
    if (own !== rank) ranks[nameOf(module)] = own;
    tensors[ROOT + joined(nameOf(module), "lora_A.weight")] = down;
    // The file has one alpha, so any other goes into the weights.
    tensors[ROOT + joined(nameOf(module), "lora_B.weight")] = scale * own === alpha ? up : up.mul(scale * own / alpha);
  }
  const whole = wholeModules(model, modules);
  for (const module of whole) {
    for (const [key, [field]] of tensorsOf(module)) {
      tensors[ROOT + joined(nameOf(module), field)] = childOf(module.layer, key) as Tensor;
    }
  }

  const wholeNames = whole.map((module) => isInHead(model, module) ? nameOf(module).split(".")[0] : nameOf(module));
  const settings = {
    peft_type: "LORA",
    task_type: TASK_TYPES[ending!] ?? null,
    base_model_name_or_path: pretrained?.origin.files.repository.name ?? null,
    r: rank,
    rank_pattern: ranks,
    lora_alpha: alpha,
    lora_dropout: dropout.p,
    target_modules: adapters.map(nameOf),
    modules_to_save: whole.length > 0 ? [...new Set(wholeNames)] : null,
    fan_in_fan_out: adapters.some((module) => pretrained?.origin.family.transposed?.test(`${nameOf(module)}.weight`)),
    bias: "none",
  };
  return { weights: { [WEIGHTS]: tensors }, texts: new Map([[CONFIG, JSON.stringify(settings, null, 2) + "\n"]]) };
}

/** Writes the adapters of a model from `lora`, and any head or other layer that trains, as a folder that PEFT loads. */
export async function saveAdapter(folder: string | URL, model: unknown): Promise<void> {
  await writeFolder(OPERATION, folder, () => adapterFiles(model));
}
