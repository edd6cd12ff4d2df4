// Where a pretrained model came from: what is needed to hand it back as it arrived.
import { parseJson, refuse, type Repository } from "../hub/repository.ts";
import { Config, type Settings } from "../models/config.ts";
import { FAMILIES } from "../models/families.ts";
import type { Family } from "../models/family.ts";
import { isPlainObject } from "../realms.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { markLeaf } from "../tree/node.ts";

/** What no family implements. */
const FIXED: Settings = { add_cross_attention: false, pruned_heads: {}, quantization_config: null };

/** The small files of a repository. It remembers those that it has read, to write them out again. */
export class Files {
  readonly texts = new Map<string, string>();

  constructor(readonly repository: Repository) {}

  async text(path: string): Promise<string | undefined> {
    const text = this.texts.get(path) ?? await this.repository.text(path);
    if (text !== undefined) this.texts.set(path, text);
    return text;
  }

  async json(path: string): Promise<unknown> {
    const text = await this.text(path);
    return text === undefined ? undefined : parseJson(path, text);
  }

  /** A file that holds one object, or undefined if there is none. */
  async settings(path: string): Promise<Settings | undefined> {
    const value = await this.json(path);
    return value === undefined || isPlainObject(value) ? value : refuse(`${path} does not hold an object`);
  }
}

function familyOf({ model_type: type, auto_map: code }: Settings): Family {
  const known = Object.keys(FAMILIES);
  if (!known.includes(type as string)) {
    refuse(
      `its model_type is ${JSON.stringify(type)}, and Fluxion has ${known.join(", ")}; loadOnnx may run its ONNX file`,
    );
  }
  const hasOwnCode = Object.keys(code ?? {}).some((name) => name.startsWith("AutoModel"));
  if (hasOwnCode) refuse("its auto_map names a model of its own in Python, and Fluxion runs no code from a repository");
  return FAMILIES[type as string];
}

/** Its parts are private, so that no walk over a model looks through them. @internal */
export class Origin {
  readonly #files: Files;
  readonly #family: Family;
  readonly #config: Config;
  readonly #spare = new Map<string, Tensor>();
  readonly #fresh = new Set<string>();

  constructor(files: Files, settings: Settings) {
    this.#files = files;
    this.#family = familyOf(settings);
    this.#config = new Config({ ...this.#family.defaults, ...settings });
    this.#config.require({ ...FIXED, ...this.#family.fixed });
  }

  static async read(repository: Repository): Promise<Origin> {
    const files = new Files(repository);
    const settings = await files.settings("config.json");
    if (settings) return new Origin(files, settings);
    const isAdapter = await repository.has("adapter_config.json");
    return refuse(isAdapter ? "it holds an adapter; load its base, and then loadAdapter" : "it has no config.json");
  }

  get files(): Files {
    return this.#files;
  }

  get family(): Family {
    return this.#family;
  }

  get config(): Config {
    return this.#config;
  }

  /** Weights of the body that the task does not use, such as a pooler, by name. */
  get spare(): Map<string, Tensor> {
    return this.#spare;
  }

  /** The modules that the checkpoint did not fill, and that began at random. */
  get fresh(): Set<string> {
    return this.#fresh;
  }
}

markLeaf(Origin);
