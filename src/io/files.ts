// Checkpoints on disk.
import { checkWritable, writeAtomically } from "../bytes/atomic_write.ts";
import { readSource, type Source } from "../bytes/source.ts";
import { checkOptions } from "../errors.ts";
import { isA } from "../realms.ts";
import { decode, decodeInto, encode } from "./checkpoint.ts";
import { headerLength, MAX_FILE_BYTES } from "./safetensors.ts";

/**
 * Writes any tree as a safetensors file: tensors on any device, optimiser state, random streams and plain values.
 * Functions are not saved. Tied tensors are stored once. If the write fails, an earlier file stays whole. Of
 * saves that overlap, the last to be called wins.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const state = setup(new Adam(), model);
 * await save("run.safetensors", { model, state, rng: seed(1), epoch: 5 });
 * const { epoch } = await load("run.safetensors", { model, state, rng: seed(1), epoch: 0 });
 * ```
 */
export async function save(path: string | URL, tree: unknown): Promise<void> {
  checkWritable("save", path, "toSafetensors(tree)");
  await writeAtomically("save", path, (write) => encode("save", tree, write));
}

/**
 * The tree in a file, as arrays, Maps and plain objects, with null for each function. A file from another tool
 * gives its tensors by name. `Tree` is the caller's word for what is there, and is not checked.
 */
export function load<Tree = Record<string, unknown>>(source: Source): Promise<Tree>;
/**
 * Fills `into`, in place and on its own device, from a path, a URL or bytes, and returns it. If keys or shapes
 * differ, it throws and changes nothing. With `partial` (default false), the file may hold more than `into`.
 */
export function load<Tree>(source: Source, into: Tree, options?: { partial?: boolean }): Promise<Tree>;
export async function load(source: Source, into?: unknown, options: { partial?: boolean } = {}): Promise<unknown> {
  const { partial = false } = checkOptions("load", options, ["partial"]);
  const bytes = await readSource("load", source, MAX_FILE_BYTES, (start) => headerLength("load", start));
  const owned = !(isA("Uint8Array", source) || isA("ArrayBuffer", source));
  if (into === undefined) return decode("load", bytes, owned);
  decodeInto("load", bytes, owned, into, partial);
  return into;
}
