// The tensors that are wanted from a safetensors file, or from the shards that an index lists.

import { type OpenFile, withFile } from "../bytes/random_access.ts";
import { locateBeside, type Source } from "../bytes/source.ts";
import { describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import {
  type Decoded,
  decodeEntry,
  type Entry,
  type Header,
  headerEnd,
  MAX_FILE_BYTES,
  readHeader,
  START_BYTES,
} from "./safetensors.ts";

export interface Archive {
  readonly metadata: Header["metadata"];
  /** Every tensor, with null for one that was not wanted. */
  readonly tensors: ReadonlyMap<string, Decoded | null>;
}

/** From a file's metadata, which it may refuse, the test of whether a stored tensor is wanted. */
export type Choice = (metadata: Header["metadata"]) => (name: string) => boolean;

const MAX_INDEX_BYTES = 100_000_000;

/** All of a file that is in memory. `owned` bytes will not change, so tensors may go on using them. */
export function archiveIn(operation: string, bytes: Uint8Array, owned: boolean, choose: Choice): Archive {
  const dataStart = headerEnd(operation, bytes, bytes.length);
  const { metadata, entries } = readHeader(operation, bytes.subarray(0, dataStart), bytes.length);
  const isWanted = choose(metadata);
  const decoded = (entry: Entry) =>
    isWanted(entry.name)
      ? decodeEntry(operation, entry, bytes.subarray(dataStart + entry.start, dataStart + entry.end), owned)
      : null;
  return { metadata, tensors: new Map(entries().map((entry) => [entry.name, decoded(entry)])) };
}

/** An index is JSON, where a safetensors file starts with a length, and so has zeros. */
const isIndex = (start: Uint8Array) => !start.includes(0) && /^\s*\{/.test(new TextDecoder().decode(start));

/** Each tensor's shard. */
async function readIndex(file: OpenFile): Promise<Map<string, string>> {
  if (file.size > MAX_INDEX_BYTES) fail("load", `the index is larger than the limit of ${MAX_INDEX_BYTES / 1e6} MB`);
  const text = new TextDecoder().decode(await file.read(0, file.size));
  try {
    const { weight_map } = JSON.parse(text);
    const isValid = isPlainObject(weight_map) && Object.values(weight_map).every((shard) => typeof shard === "string");
    if (isValid) return new Map(Object.entries(weight_map as Record<string, string>));
  } catch { /* Reported below. */ }
  return fail("load", "this is not a safetensors file, nor a whole index of shards, which is JSON with a weight_map");
}

/** Reads from one file or several, up to a limit on their total. */
class ArchiveReader {
  #bytes = 0;

  async file(operation: string, file: OpenFile, start: Uint8Array, choose: Choice): Promise<Archive> {
    const dataStart = headerEnd(operation, start, file.size);
    const header = readHeader(operation, await file.read(0, dataStart), file.size);
    const isWanted = choose(header.metadata);
    const entries = header.entries();
    const wanted = entries.filter(({ name }) => isWanted(name));
    for (const { start, end } of wanted) this.#bytes += end - start;
    if (this.#bytes > MAX_FILE_BYTES) {
      fail(
        operation,
        "the tensors are larger than the limit of 4 GB; choose some with { filter } or { partial: true }",
      );
    }
    const tensors = new Map<string, Decoded | null>(entries.map(({ name }) => [name, null]));
    for (const entry of wanted) {
      tensors.set(
        entry.name,
        decodeEntry(operation, entry, await file.read(dataStart + entry.start, entry.end - entry.start), true),
      );
    }
    return { metadata: header.metadata, tensors };
  }

  async shards(index: Source, shards: ReadonlyMap<string, string>, choose: Choice): Promise<Archive> {
    const metadata = new Map<string, string>();
    const isWanted = choose(metadata);
    const wanted = [...shards].filter(([name]) => isWanted(name));
    const tensors = new Map<string, Decoded | null>([...shards.keys()].map((name) => [name, null]));
    for (const shard of new Set(wanted.map(([, shard]) => shard))) {
      const operation = `load: ${JSON.stringify(shard)}`;
      const names = new Set(wanted.filter(([, home]) => home === shard).map(([name]) => name));
      const found = await withFile(
        operation,
        await locateBeside("load", index, shard),
        async (file) => await this.file(operation, file, await startOf(file), () => (name) => names.has(name)),
      );
      for (const name of names) {
        tensors.set(
          name,
          found.tensors.get(name) ?? fail(operation, `it lacks ${describe(name)}, which the index puts there`),
        );
      }
    }
    return { metadata, tensors };
  }
}

const startOf = (file: OpenFile) => file.read(0, Math.min(file.size, START_BYTES));

export function readArchive(source: Source, choose: Choice): Promise<Archive> {
  return withFile("load", source, async (file) => {
    const reader = new ArchiveReader();
    const start = await startOf(file);
    return await (isIndex(start)
      ? reader.shards(source, await readIndex(file), choose)
      : reader.file("load", file, start, choose));
  });
}
