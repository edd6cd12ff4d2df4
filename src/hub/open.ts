// Tells a folder, a URL and a name on the hub apart.
import { addressOf, checkDownloadOptions, DOWNLOAD_OPTIONS, type DownloadOptions } from "../bytes/transfer.ts";
import { checkChoice, describe, fail, InputError } from "../errors.ts";
import { builtinModule, terminal } from "../host.ts";
import { isA } from "../realms.ts";
import { HubStore } from "./hub.ts";
import { showingProgress } from "./progress.ts";
import { isSafePath, Repository } from "./repository.ts";
import { hidesProgress, storedToken } from "./settings.ts";
import { folderStore, kindAt, type Store, webStore } from "./store.ts";

/** The options of whatever takes the name of a repository. */
export interface HubOptions extends DownloadOptions {
  /** On the hub, a branch, a tag or a commit. Default `"main"`. */
  revision?: string;
  /** For a private or gated repository. On the hub, the default is `HF_TOKEN`, or the token that Python has stored. */
  token?: string;
  /** Whether to show downloads on standard error. By default they show only on a terminal. */
  progress?: boolean;
}

export const HUB_OPTIONS = ["revision", "token", "progress", ...DOWNLOAD_OPTIONS] as const;

const HUB_NAME = /^(?!.*(--|\.\.))(\w[\w.-]*\/)?\w[\w.-]*$/;

function transferOptions(operation: string, options: HubOptions, token: string | undefined): DownloadOptions {
  const { signal, onProgress, progress = terminal() !== undefined && !hidesProgress() } = options;
  if (token !== undefined && !/^[!-~]+$/.test(token)) fail(operation, "the token must be one word of plain text");
  const headers = new Headers(options.headers);
  if (token !== undefined && !headers.has("authorization")) headers.set("authorization", `Bearer ${token}`);
  const show = checkChoice(operation, "progress", progress, [true, false]) ? showingProgress() : undefined;
  return { headers, signal, onProgress: (news) => [show, onProgress].forEach((listener) => listener?.(news)) };
}

export function localPath(source: string | URL): string {
  const text = String(source);
  return /^file:/i.test(text) ? builtinModule("node:url")!.fileURLToPath(text) : text;
}

async function storeFor(operation: string, source: string | URL, options: HubOptions, probe: string): Promise<Store> {
  const { revision = "main", token } = options;
  const text = String(source);
  const hasFiles = builtinModule("node:fs/promises") !== undefined;
  // In a page, a path is a URL too.
  if (/^https?:/i.test(text) || (!hasFiles && !HUB_NAME.test(text))) {
    return webStore(operation, text, transferOptions(operation, options, token));
  }
  // A name on the hub needs no leave to read the working folder.
  const look = hasFiles ? kindAt(localPath(source)) : undefined;
  const kind = await (HUB_NAME.test(text) ? look?.catch(() => undefined) : look);
  if (kind === "folder") return folderStore(localPath(source));
  if (kind === "file") fail(operation, `${text} is a file; give the folder that holds ${probe}`);
  if (!HUB_NAME.test(text)) fail(operation, `${describe(text)} is neither a folder nor a name such as "owner/model"`);
  if (typeof revision !== "string" || !isSafePath(revision)) {
    fail(operation, `revision must be a branch, a tag or a commit, got ${describe(revision)}`);
  }
  const hub = new HubStore(
    operation,
    text,
    revision,
    transferOptions(operation, options, token ?? await storedToken()),
  );
  await hub.open(probe);
  return hub;
}

/** Calls `use` with the repository at `source`, which should have the file `probe`. Its refusals get the repository's name. */
export async function withRepository<T>(
  operation: string,
  source: string | URL,
  options: HubOptions,
  probe: string,
  use: (repository: Repository) => Promise<T>,
): Promise<T> {
  if (typeof source !== "string" && !isA("URL", source)) {
    fail(operation, `expected a name on the hub, a folder or a URL, got ${describe(source)}`);
  }
  checkDownloadOptions(operation, options);
  const store = await storeFor(operation, source, options, probe);
  const name = /^https?:/i.test(String(source)) ? addressOf(source) : String(source);
  try {
    const result = await use(new Repository(name, store, options.signal));
    await store.finish?.();
    return result;
  } catch (error) {
    if (!(error instanceof InputError) || error.message.startsWith(operation)) throw error;
    return fail(operation, `${name}: ${error.message}`);
  }
}
