// Adapters in the files of Python's PEFT.
import { checkOptions, describe, fail } from "../errors.ts";
import { HUB_OPTIONS, type HubOptions, withRepository } from "../hub/open.ts";
import { refuse, type Repository } from "../hub/repository.ts";
import { writeFolder } from "../hub/write.ts";
import { showNames } from "../io/names.ts";
import { blank } from "../models/blocks.ts";
import { Config } from "../models/config.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { LoraDense } from "../nn/layers/lora.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { trainables } from "../tensor/trees.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";
import { endsWith, isAdaptable, type Module, modulesIn, withAdapters } from "./lora.ts";
import { Pretrained } from "./model.ts";
import { fieldNames, unprefixed } from "./names.ts";
import { Files } from "./origin.ts";
import { fitted } from "./weights.ts";

const CONFIG = "adapter_config.json";
const WEIGHTS = "adapter_model";
const ROOT = "base_model.model.";

/** By the ending of a model's class. */
const TASK_TYPES: Readonly<Record<string, string>> = {
  Model: "FEATURE_EXTRACTION",
  ForSequenceClassification: "SEQ_CLS",
  ForCausalLM: "CAUSAL_LM",
  LMHeadModel: "CAUSAL_LM",
};

/** Settings that change the result, with the only value that is implemented. */
const FIXED = {
  peft_type: "LORA",
  bias: "none",
  lora_bias: false,
  use_dora: false,
  use_qalora: false,
  alpha_pattern: {},
  layer_replication: null,
  target_parameters: null,
  trainable_token_indices: null,
  alora_invocation_tokens: null,
};

const joined = (...parts: string[]) => parts.filter(Boolean).join(".");

/** A module's own tensors, each with the names that PyTorch may have for it. */
function tensorsOf({ layer }: Module): [key: string, names: readonly string[]][] {
  const keys = keysOf(layer).map(String).filter((key) => isTensor(childOf(layer, key)));
  return keys.map((key) => [key, fieldNames(layer, key)]);
}

/** PEFT expects the whole of a classifier's head, whether or not it has changed. */
function isInHead(model: unknown, { names: [name], path }: Module): boolean {
  return model instanceof Pretrained && "labels" in model && path[0] === "head" && unprefixed(model, name) === name;
}

function adapterFiles(model: unknown) {
  const pretrained = model instanceof Pretrained ? model : undefined;
  const ending = pretrained?.handover().ending;
  const nameOf = ({ names }: Module) => ending === "Model" ? unprefixed(pretrained!, names.at(-1)!) : names.at(-1)!;
  const modules = modulesIn(model);
  const adapters = modules.filter((module) => module.layer instanceof LoraDense && !isInHead(model, module));
  if (adapters.length === 0) {
    fail("saveAdapter", `expected a folder and then a model from lora, got ${describe(model)}`);
  }
  const { down, scale, dropout } = adapters[0].layer as LoraDense;
  const [rank] = down.shape;

  const tensors: Record<string, Tensor> = {};
  const ranks: Record<string, number> = {};
  for (const module of adapters) {
    const layer = module.layer as LoraDense;
    const [own] = layer.down.shape;
    if (own !== rank) ranks[nameOf(module)] = own;
    // The file has one alpha, so any other scale goes into the weights.
    const excess = layer.scale * own / (scale * rank) || 1;
    tensors[ROOT + joined(nameOf(module), "lora_A.weight")] = layer.down;
    tensors[ROOT + joined(nameOf(module), "lora_B.weight")] = excess === 1 ? layer.up : layer.up.mul(excess);
  }
  const training = new Set(trainables(model));
  const whole = modules.filter((module) => {
    if (module.layer instanceof LoraDense) return isInHead(model, module);
    const own = tensorsOf(module).map(([key]) => childOf(module.layer, key) as Tensor);
    return own.length > 0 && !isBase(model, module) && (isInHead(model, module) || own.some((x) => training.has(x)));
  });
  for (const module of whole) {
    const fields = module.layer instanceof LoraDense
      ? ["weight", "bias"].map((key) => [key, [key]] as const)
      : tensorsOf(module);
    for (const [key, [field]] of fields) {
      const x = childOf(module.layer, key);
      if (isTensor(x)) tensors[ROOT + joined(nameOf(module), field)] = x;
    }
  }

  const isHeadOf = (module: Module) => isInHead(model, module) ? nameOf(module).split(".")[0] : nameOf(module);
  const settings = {
    peft_type: "LORA",
    task_type: TASK_TYPES[ending!] ?? null,
    base_model_name_or_path: pretrained?.origin.files.repository.name ?? null,
    r: rank,
    rank_pattern: ranks,
    lora_alpha: scale * rank,
    lora_dropout: dropout.p,
    target_modules: adapters.map(nameOf),
    modules_to_save: whole.length > 0 ? [...new Set(whole.map(isHeadOf))] : null,
    fan_in_fan_out: adapters.some((module) => pretrained?.origin.family.transposed?.test(`${nameOf(module)}.weight`)),
    bias: "none",
  };
  return { weights: { [WEIGHTS]: tensors }, texts: new Map([[CONFIG, JSON.stringify(settings, null, 2) + "\n"]]) };
}

function isBase(model: unknown, { path }: Module): boolean {
  return getKeyPath(model, path.slice(0, -1)) instanceof LoraDense;
}

/** Writes the adapters of a model from `lora`, and any head or other layer that trains, as a folder that PEFT loads. */
export function saveAdapter(folder: string | URL, model: unknown): Promise<void> {
  return writeFolder("saveAdapter", folder, () => adapterFiles(model));
}

async function readSettings(repository: Repository): Promise<Config> {
  const settings = await new Files(repository).settings(CONFIG) ?? refuse(`it has no ${CONFIG}`);
  const config = new Config({ r: 8, lora_alpha: 8, lora_dropout: 0, ...settings }, CONFIG);
  config.require(FIXED);
  // These change the base's weights as they start, so the adapter is not for the published base.
  if (/^(pissa|olora|corda|loftq|lora_ga)/.test(String(settings.init_lora_weights))) {
    config.refuse("init_lora_weights", "true");
  }
  return config;
}

/** The tensors of an adapter's file, which are ticked off as they are taken. */
class Stored {
  readonly #tensors: Map<string, Tensor>;
  readonly unused: Set<string>;

  constructor(readonly model: unknown, tensors: Record<string, Tensor>) {
    const entries = Object.entries(tensors).map(([name, x]) => [this.#plain(name.replace(ROOT, "")), x] as const);
    this.#tensors = new Map(entries);
    this.unused = new Set(this.#tensors.keys());
  }

  /** An adapter for a model with a head fits one without, and the other way round. */
  #plain(name: string): string {
    return this.model instanceof Pretrained ? unprefixed(this.model, name) : name;
  }

  #nameOf({ names }: Module, fields: readonly string[]): string | undefined {
    return names.flatMap((name) => fields.map((field) => this.#plain(joined(name, field)))).find((name) =>
      this.#tensors.has(name)
    );
  }

  shapeOf(module: Module, ...fields: string[]): readonly number[] | undefined {
    return this.#tensors.get(this.#nameOf(module, fields)!)?.shape;
  }

  /** With this `shape`, and the type and device of `like`. */
  take(module: Module, fields: readonly string[], like: Tensor, shape = like.shape): Tensor {
    const name = this.#nameOf(module, fields) ?? refuse(`its weights lack "${joined(module.names[0], fields[0])}"`);
    this.unused.delete(name);
    return uploaded(converted(fitted(name, this.#tensors.get(name)!, blank(shape)), like.dtype), like.backend);
  }
}

/** PEFT only warns of a layer that its settings name and its weights lack. */
function isTargeted({ settings }: Config, { names }: Module): boolean {
  const { target_modules: targets, layers_to_transform: some, exclude_modules: excluded } = settings;
  if (!Array.isArray(targets) || (some ?? excluded ?? null) !== null) return false;
  return targets.some((target) => names.some((name) => endsWith(name, target)));
}

function adaptedBy<Model>(model: Model, config: Config, stored: Stored): Model {
  const modules = modulesIn(model);
  const whole = modules.filter((module) => tensorsOf(module).some(([, fields]) => stored.shapeOf(module, ...fields)));
  const chosen = modules.filter((module) =>
    isAdaptable(model, module) &&
    (stored.shapeOf(module, "lora_A.weight") || (isTargeted(config, module) && !whole.includes(module)))
  );
  const make = (base: Dense, module: Module) => {
    const [outputs, inputs] = base.weight.shape;
    const [rank = config.count("r")] = stored.shapeOf(module, "lora_A.weight") ?? [];
    const down = stored.take(module, ["lora_A.weight"], base.weight, [rank, inputs]);
    const up = stored.take(module, ["lora_B.weight"], base.weight, [outputs, rank]);
    const scale = config.number("lora_alpha") / (config.flag("use_rslora") ? Math.sqrt(rank) : rank);
    return new LoraDense(base, down, up, scale, config.number("lora_dropout"));
  };
  const adapted = withAdapters("loadAdapter", model, chosen, whole, make);
  for (const module of whole) {
    const layer = getKeyPath(adapted, module.path) as Record<string, Tensor>;
    for (const [key, fields] of tensorsOf(module)) layer[key] = stored.take(module, fields, layer[key]);
  }
  if (stored.unused.size > 0) refuse(`the model has no place for its weights ${showNames([...stored.unused])}`);
  return chosen.length > 0 ? adapted : refuse("it has no adapters");
}

/**
 * `model` with the LoRA adapter from a name on the hub, a folder or a URL, as PEFT or `saveAdapter` wrote it. `model` does not
 * change, and its weights are shared, so many adapters can serve from one base. For an adapter with a head of its own, load
 * the base with as many `labels`.
 */
export async function loadAdapter<Model>(model: Model, source: string | URL, options: HubOptions = {}): Promise<Model> {
  if (!isNode(model)) {
    fail("loadAdapter", `expected the model and then the adapter's place, got ${describe(model)} first`);
  }
  checkOptions("loadAdapter", options, HUB_OPTIONS);
  return await withRepository("loadAdapter", source, options, CONFIG, async (repository) => {
    const config = await readSettings(repository);
    return adaptedBy(model, config, new Stored(model, await repository.readTensors(WEIGHTS)));
  });
}
