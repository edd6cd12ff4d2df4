// Reading an adapter from PEFT's files.
import { checkOptions, describe, fail } from "../errors.ts";
import { HUB_OPTIONS, type HubOptions, withRepository } from "../hub/open.ts";
import { refuse, type Repository } from "../hub/repository.ts";
import { showNames } from "../io/names.ts";
import { blank } from "../models/blocks.ts";
import { Config } from "../models/config.ts";
import type { Dense } from "../nn/layers/dense.ts";
import { LoraDense } from "../nn/layers/lora.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { isNode } from "../tree/node.ts";
import { CONFIG, joined, ROOT, tensorsOf, WEIGHTS } from "./adapter_files.ts";
import { endsWith, isAdaptable, type Module, modulesIn, withAdapters } from "./lora.ts";
import { Pretrained } from "./model.ts";
import { unprefixed } from "./names.ts";
import { Files } from "./origin.ts";
import { fitted } from "./weights.ts";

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
