// The files of a pretrained model, wherever they are.
import { readSource } from "../bytes/source.ts";
import { describe, InputError } from "../errors.ts";
import { forEachStored, type StoredTensor } from "../io/stored_tensors.ts";
import { isPlainObject } from "../realms.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Held, Store } from "./store.ts";

const MAX_TEXT_BYTES = 100_000_000;

/** A fault in a repository. Whoever opened it says which one. */
export function refuse(problem: string): never {
  throw new InputError(problem);
}

/** Whether a path stays below the folder that it starts from, on any system. */
export function isSafePath(path: string): boolean {
  return path.split("/").every((part) => !/^\.*$|[\\:\p{Cc}]/u.test(part));
}

/** Some paths come from the repository's own files. */
export function checkPath(path: string): string {
  return isSafePath(path) ? path : refuse(`it names the file ${describe(path)}, which is outside its folder`);
}

export function parseJson(path: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    return refuse(`${path} is not JSON: ${(error as Error).message}`);
  }
}

export class Repository {
  /** `name` is as the user gave it. */
  constructor(readonly name: string, private readonly store: Store, private readonly signal?: AbortSignal) {}

  has(path: string): Promise<boolean> {
    return this.store.has(checkPath(path));
  }

  #get(path: string): Promise<Held | undefined> {
    this.signal?.throwIfAborted();
    return this.store.get(checkPath(path));
  }

  /** A small file, or undefined if there is none. */
  async text(path: string): Promise<string | undefined> {
    const held = await this.#get(path);
    return held === undefined ? undefined : new TextDecoder().decode(await readSource(path, held, MAX_TEXT_BYTES));
  }

  /** Calls `visit` for each tensor of `${stem}.safetensors`, or of its shards, whose name passes `filter`. */
  async forEachTensor(
    stem: string,
    filter: (name: string) => boolean,
    visit: (stored: StoredTensor) => Promise<void>,
  ): Promise<void> {
    const path = `${stem}.safetensors`;
    const options = { signal: this.signal };
    const whole = await this.#get(path);
    if (whole) return forEachStored(whole, filter, options, visit);
    for (const [shard, names] of await this.#shardsOf(path, filter)) {
      const held = await this.#get(shard) ?? refuse(`its shard ${shard} is missing${this.store.gapAdvice ?? ""}`);
      await forEachStored(held, (name) => names.has(name), options, visit);
    }
  }

  /** All of those tensors, by name. */
  async readTensors(stem: string): Promise<Record<string, Tensor>> {
    const tensors: Record<string, Tensor> = Object.create(null);
    await this.forEachTensor(stem, () => true, async ({ name, read }) => void (tensors[name] = await read((x) => x)));
    return tensors;
  }

  /** The shards that are needed, each with the names that are wanted from it. */
  async #shardsOf(path: string, filter: (name: string) => boolean): Promise<Map<string, Set<string>>> {
    const indexPath = `${path}.index.json`;
    const index = parseJson(indexPath, await this.text(indexPath) ?? await this.#refuseAbsent(path));
    const { weight_map: homes } = Object(index);
    if (!isPlainObject(homes)) refuse(`${indexPath} has no weight_map`);
    const folder = path.slice(0, path.lastIndexOf("/") + 1);
    const shards = new Map<string, Set<string>>();
    for (const name of Object.keys(homes).filter((name) => filter(name))) {
      const shard = checkPath(folder + homes[name]);
      shards.set(shard, (shards.get(shard) ?? new Set<string>()).add(name));
    }
    return shards;
  }

  async #refuseAbsent(path: string): Promise<never> {
    const pickle = path.replace(/(?<!_)model\.safetensors$/, "pytorch_model.bin").replace(/safetensors$/, "bin");
    if (await this.has(pickle) || await this.has(`${pickle}.index.json`)) {
      refuse(
        `its weights are only in ${pickle}, a pickle, and reading one can run code; convert it to ${path} in Python`,
      );
    }
    return refuse(`it has no ${path}${this.store.gapAdvice ?? ""}`);
  }
}
