// The files of a pretrained model, wherever they are.
import { existsSync, readFileSync } from "node:fs";
import { load } from "../io/files.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** The options of whatever takes the name of a repository. */
export interface HubOptions {
  /** A branch, a tag or a commit. Default `"main"`. */
  revision?: string;
}

export const HUB_OPTIONS = ["revision"] as const;

export interface Repository {
  /** As the user gave it. */
  readonly name: string;
  has(path: string): Promise<boolean>;
  /** A small file, or undefined if there is none. */
  read(path: string): Promise<Uint8Array | undefined>;
  /** The tensors of `${stem}.safetensors`, or of its shards, whose names pass `filter`. */
  readTensors(stem: string, filter?: (name: string) => boolean): Promise<Record<string, Tensor>>;
}

export function openRepository(_operation: string, source: string | URL, _options: HubOptions): Promise<Repository> {
  return Promise.resolve({
    name: String(source),
    has: (path) => Promise.resolve(existsSync(`${source}/${path}`)),
    read: (path) => Promise.resolve(existsSync(`${source}/${path}`) ? readFileSync(`${source}/${path}`) : undefined),
    readTensors: (stem, filter) => load(`${source}/${stem}.safetensors`, undefined, { filter }),
  });
}
