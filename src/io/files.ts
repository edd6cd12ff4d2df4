// Checkpoints on disk.
import { checkWritable, writeAtomically } from "../bytes/atomic_write.ts";
import type { Source } from "../bytes/source.ts";
import { DOWNLOAD_OPTIONS, type DownloadOptions } from "../bytes/transfer.ts";
import { checkFunction, checkOptions, refuseExtra } from "../errors.ts";
import { readArchive } from "./archive.ts";
import { choosing, choosingFor, decode, decodeInto, encode } from "./checkpoint.ts";

/**
 * Writes any tree as a safetensors file: tensors on any device, optimiser state, random streams and plain values.
 * Functions are not saved. Tied tensors are stored once. If the write fails, an earlier file stays whole. Of
 * saves that overlap, the last to be called wins.
 *
 * It writes a `.tmp` file beside the target and then renames it, so Deno needs permission for the folder, and a process
 * that is killed may leave that file behind. A file that is replaced keeps its permissions and links.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const state = setup(new Adam(), model);
 * await save("run.safetensors", { model, state, rng: seed(1), epoch: 5 });
 * const { epoch } = await load("run.safetensors", { model, state, rng: seed(1), epoch: 0 });
 * ```
 */
export async function save(path: string | URL, tree: unknown): Promise<void> {
  refuseExtra("save", arguments, 2, "put them in one tree, as in save(path, { model, state })");
  checkWritable("save", path, "toSafetensors(tree)");
  await writeAtomically("save", path, (write) => encode("save", tree, write));
}

/**
 * The tree in a file, as arrays, Maps and plain objects, with null for each function. A file from another tool, or an index
 * of shards, gives its tensors by name. Only the tensors whose names pass `filter` (default all) are read; the others are left
 * out, or in a tree are null. `Tree` is the caller's word for what is there, and is not checked.
 *
 * The names of shards must stay inside the index's folder, but may be links that lead elsewhere, as in Hugging Face's
 * cache.
 */
export function load<Tree = Record<string, unknown>>(
  source: Source,
  into?: undefined,
  options?: DownloadOptions & { filter?: (name: string) => boolean },
): Promise<Tree>;
/**
 * Fills `into`, in place and on its own device, from a path, a URL or bytes, and returns it. If keys or shapes
 * differ, it throws and changes nothing. With `partial` (default false), the file may hold more, which is not read.
 */
export function load<Tree>(
  source: Source,
  into: Tree,
  options?: DownloadOptions & { partial?: boolean },
): Promise<Tree>;
export async function load(
  source: Source,
  into?: unknown,
  options: DownloadOptions & { partial?: boolean; filter?: (name: string) => boolean } = {},
): Promise<unknown> {
  const { partial = false, filter, ...download } = checkOptions(
    "load",
    options,
    into === undefined ? ["filter", "partial", ...DOWNLOAD_OPTIONS] : ["partial", ...DOWNLOAD_OPTIONS],
  );
  if (filter !== undefined) checkFunction("load", "filter", filter);
  const choose = into === undefined ? choosing("load", filter) : choosingFor("load", into);
  const archive = await readArchive(source, choose, download, partial || filter ? "some" : "all");
  download.signal?.throwIfAborted();
  if (into === undefined) return decode("load", archive);
  decodeInto("load", archive, into, partial);
  return into;
}
