// The variables of Python's huggingface_hub.
import { readSource } from "../bytes/source.ts";
import { builtinModule, environmentVariable } from "../host.ts";

const MAX_TOKEN_BYTES = 1 << 16;

const variable = (name: string) => environmentVariable(name) || undefined;
const isSet = (name: string) => /^(1|on|yes|true)$/i.test(variable(name) ?? "");

/** Undefined where there is no file system, or no leave to read the environment. */
function folderFrom(name: string, parent: () => string | undefined, child: string): string | undefined {
  const user = variable("HOME") ?? variable("USERPROFILE");
  const given = variable(name)?.replace(/^~(?=$|[\\/])/, () => user ?? "~");
  const folder = given ?? (parent() && `${parent()}/${child}`);
  return builtinModule("node:fs/promises") && folder;
}

const cacheHome = () => folderFrom("XDG_CACHE_HOME", () => variable("HOME") ?? variable("USERPROFILE"), ".cache");
const home = () => folderFrom("HF_HOME", cacheHome, "huggingface");

export const cacheFolder = (): string | undefined => folderFrom("HF_HUB_CACHE", home, "hub");
export const endpoint = (): string => (variable("HF_ENDPOINT") ?? "https://huggingface.co").replace(/\/+$/, "");
export const isOffline = (): boolean => isSet("HF_HUB_OFFLINE");
export const hidesProgress = (): boolean => isSet("HF_HUB_DISABLE_PROGRESS_BARS");

/** That of the environment, or the one that `hf auth login` stored. */
export async function storedToken(): Promise<string | undefined> {
  if (isSet("HF_HUB_DISABLE_IMPLICIT_TOKEN")) return undefined;
  const given = variable("HF_TOKEN");
  const path = folderFrom("HF_TOKEN_PATH", home, "token");
  if (given || !path) return given?.trim();
  const bytes = await readSource("token", path, MAX_TOKEN_BYTES).catch(() => undefined);
  return new TextDecoder().decode(bytes).trim() || undefined;
}
