// Where a repository's files are: in a folder, or at a URL.
import { head, StatusError } from "../bytes/request.ts";
import { readSource } from "../bytes/source.ts";
import type { TransferOptions } from "../bytes/transfer.ts";
import { builtinModule } from "../host.ts";
import { MAX_FILE_BYTES } from "../io/safetensors.ts";

/** The path of a file on this machine, or its contents. */
export type Held = string | Uint8Array;

export interface Store {
  /** Fetches nothing. */
  has(path: string): Promise<boolean>;
  /** Undefined if there is no such file. */
  get(path: string): Promise<Held | undefined>;
  /** Ends a message about a missing file, if that may exist elsewhere. */
  readonly gapAdvice?: string;
  /** Called once all that was needed has been got. */
  finish?(): Promise<void>;
}

/** What is at `path`, through any links. A refused permission is an error, and not an absence. */
export async function kindAt(path: string): Promise<"file" | "folder" | undefined> {
  try {
    return (await builtinModule("node:fs/promises")!.stat(path)).isDirectory() ? "folder" : "file";
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes((error as { code?: string }).code!)) return undefined;
    throw error;
  }
}

export function folderStore(folder: string): Store {
  const has = async (path: string) => await kindAt(`${folder}/${path}`) === "file";
  return { has, get: async (path) => await has(path) ? `${folder}/${path}` : undefined };
}

export function escapedPath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** The query may be a signature that opens the whole folder, so it is kept. */
export function webStore(operation: string, url: string, options: TransferOptions): Store {
  const [, folder, query] = /^([^?#]*?)\/?(\?[^#]*)?(?:#.*)?$/.exec(url)!;
  const urlOf = (path: string) => `${folder}/${escapedPath(path)}${query ?? ""}`;
  return {
    has: async (path) => (await head(operation, urlOf(path), options)).status === 200,
    get: (path) =>
      readSource(operation, urlOf(path), MAX_FILE_BYTES, options).catch((error) => {
        if (error instanceof StatusError && error.status === 404) return undefined;
        throw error;
      }),
  };
}
