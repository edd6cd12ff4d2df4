// The tensors that are wanted from a safetensors file, or from the shards that an index lists.

import { locateBeside } from "../bytes/beside.ts";
import { inParts, type Opener, type OpenFile, withFile } from "../bytes/random_access.ts";
import type { Source } from "../bytes/source.ts";
import type { DownloadOptions } from "../bytes/transfer.ts";
import { describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { partsOf } from "./elements.ts";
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

/** Adds an entry to `tensors`. A complex one becomes two, named as the parts of a `Complex` are. */
function addEntry(
  operation: string,
  tensors: Map<string, Decoded | null>,
  entry: Entry,
  bytes: Uint8Array,
  owned: boolean,
): void {
  if (entry.dtype !== "C64") return void tensors.set(entry.name, decodeEntry(operation, entry, bytes, owned));
  const [values, shape, dtype] = decodeEntry(operation, { ...entry, dtype: "F32" }, bytes, true);
  tensors.delete(entry.name);
  partsOf(values).forEach((part, i) => {
    const name = `${entry.name}.${i === 0 ? "re" : "im"}`;
    if (tensors.has(name)) fail(operation, `${describe(name)} names both a tensor and a part of a complex one`);
    tensors.set(name, [part, shape, dtype]);
  });
}

/** All of a file that is in memory. `owned` bytes will not change, so tensors may go on using them. */
export function archiveIn(operation: string, bytes: Uint8Array, owned: boolean, choose: Choice): Archive {
  const dataStart = headerEnd(operation, bytes, bytes.length);
  const { metadata, entries } = readHeader(operation, bytes.subarray(0, dataStart), bytes.length);
  const isWanted = choose(metadata);
  const listed = entries();
  const tensors = new Map<string, Decoded | null>(listed.map(({ name }) => [name, null]));
  for (const entry of listed.filter(({ name }) => isWanted(name))) {
    addEntry(operation, tensors, entry, bytes.subarray(dataStart + entry.start, dataStart + entry.end), owned);
  }
  return { metadata, tensors };
}

/** An index is JSON, where a safetensors file starts with a length, and so has zeros. */
const isIndex = (start: Uint8Array) => !start.includes(0) && /^\s*\{/.test(new TextDecoder().decode(start));

/** Each tensor's shard. */
async function readIndex(file: OpenFile): Promise<Map<string, string>> {
  if (file.size > MAX_INDEX_BYTES) fail("load", `the index is larger than the limit of ${MAX_INDEX_BYTES / 1e6} MB`);
  await file.prefetch?.([{ start: 0, end: file.size }]);
  const text = new TextDecoder().decode(await file.read(0, file.size));
  try {
    const { weight_map } = JSON.parse(text);
    const isValid = isPlainObject(weight_map) && Object.values(weight_map).every((shard) => typeof shard === "string");
    if (isValid) return new Map(Object.entries(weight_map as Record<string, string>));
  } catch { /* Reported below. */ }
  return fail("load", "this is not a safetensors file, nor a whole index of shards, which is JSON with a weight_map");
}

/** What a file's header says, and which of its tensors to read. */
interface Plan {
  readonly metadata: Header["metadata"];
  readonly dataStart: number;
  readonly entries: readonly Entry[];
  readonly wanted: readonly Entry[];
}

const startOf = (file: OpenFile) => file.read(0, Math.min(file.size, START_BYTES));

export async function planFor(operation: string, file: OpenFile, choose: Choice): Promise<Plan> {
  const dataStart = headerEnd(operation, await startOf(file), file.size);
  const header = readHeader(operation, await file.read(0, dataStart), file.size);
  const isWanted = choose(header.metadata);
  const entries = header.entries();
  return { metadata: header.metadata, dataStart, entries, wanted: entries.filter(({ name }) => isWanted(name)) };
}

const bytesWanted = ({ wanted }: Plan) => wanted.reduce((total, { start, end }) => total + end - start, 0);

function checkTotal(bytes: number): void {
  if (bytes <= MAX_FILE_BYTES) return;
  fail("load", "the tensors are larger than the limit of 4 GB; choose some with { filter } or { partial: true }");
}

async function readWanted(
  operation: string,
  file: OpenFile,
  { dataStart, wanted }: Plan,
  tensors: Map<string, Decoded | null>,
): Promise<void> {
  await file.prefetch?.(wanted.map(({ start, end }) => ({ start: dataStart + start, end: dataStart + end })));
  for (const entry of wanted) {
    const bytes = await file.read(dataStart + entry.start, entry.end - entry.start);
    addEntry(operation, tensors, entry, bytes, true);
  }
}

async function readSingle(file: OpenFile, choose: Choice): Promise<Archive> {
  const plan = await planFor("load", file, choose);
  checkTotal(bytesWanted(plan));
  const tensors = new Map<string, Decoded | null>(plan.entries.map(({ name }) => [name, null]));
  await readWanted("load", file, plan, tensors);
  return { metadata: plan.metadata, tensors };
}

/** A shard, and the names of the tensors that are wanted from it. */
interface Shard {
  readonly operation: string;
  readonly open: Opener;
  readonly names: ReadonlySet<string>;
}

async function planShard({ operation, names }: Shard, file: OpenFile): Promise<Plan> {
  const plan = await planFor(operation, file, () => (name) => names.has(name));
  const found = new Set(plan.wanted.map(({ name }) => name));
  const absent = [...names].find((name) => !found.has(name));
  return absent === undefined ? plan : fail(operation, `it lacks ${describe(absent)}, which the index puts there`);
}

/** Every header is checked before any tensor is read. */
async function readShards(
  index: Source,
  homes: ReadonlyMap<string, string>,
  choose: Choice,
  options: DownloadOptions,
): Promise<Archive> {
  const metadata = new Map<string, string>();
  const isWanted = choose(metadata);
  const wanted = [...homes].filter(([name]) => isWanted(name));
  const shards: Shard[] = [];
  let total = 0;
  for (const fileName of new Set(wanted.map(([, home]) => home))) {
    const operation = `load: ${JSON.stringify(fileName)}`;
    const open = inParts(operation, await locateBeside("load", index, fileName, "any"), options);
    const names = new Set(wanted.filter(([, home]) => home === fileName).map(([name]) => name));
    const shard = { operation, open, names };
    total += bytesWanted(await open((file) => planShard(shard, file)));
    checkTotal(total);
    shards.push(shard);
  }
  const tensors = new Map<string, Decoded | null>([...homes.keys()].map((name) => [name, null]));
  // Each is let go once it is read, and with it the bytes that were fetched.
  while (shards.length > 0) {
    const shard = shards.shift()!;
    await shard.open(async (file) => readWanted(shard.operation, file, await planShard(shard, file), tensors));
  }
  return { metadata, tensors };
}

/** If `"all"` of the file is likely to be chosen, a server is asked for it in one request. */
export function readArchive(
  source: Source,
  choose: Choice,
  options: DownloadOptions,
  share: "all" | "some",
): Promise<Archive> {
  const read = async (file: OpenFile) =>
    isIndex(await startOf(file))
      ? readShards(source, await readIndex(file), choose, options)
      : readSingle(file, choose);
  return share === "all" ? withFile("load", source, options, read) : inParts("load", source, options)(read);
}
