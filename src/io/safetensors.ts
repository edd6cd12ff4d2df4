// The safetensors container: a 64-bit length, a JSON header of that length, then the tensors' bytes.
import { type DType, type TypedArray, widthOf } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { describe, fail, showList } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { decodeElements, ELEMENT_TYPES, TYPE_NAMES } from "./elements.ts";

const LENGTH_BYTES = 8;
/** The limit of the reference implementation. */
const MAX_HEADER_BYTES = 100_000_000;
export const MAX_FILE_BYTES = 2 ** 32;
const METADATA = "__metadata__";

export interface Contents {
  readonly tensors: ReadonlyMap<string, Tensor>;
  readonly metadata: ReadonlyMap<string, string>;
}

/** What people pass by mistake, by how it starts. */
export const LOOKALIKES: readonly [RegExp, string][] = [
  [/^version https:\/\/git-lfs/, "this is a Git LFS pointer, not the file itself; fetch that with git lfs pull"],
  [/^(\x93NUMPY|PK[^]{28}[^\0]*\.npy)/, "this is a NumPy file, which readNpy reads"],
  [
    /^(PK\p{Cc}{2}|\u0080\p{Cc})/u,
    "this is a pickle or a zip archive, as torch.save writes, and reading one can run code. " +
    "In Python, convert it with safetensors.torch.save_file(model.state_dict(), path)",
  ],
  [/^\s*<(!doctype|html)/i, "this is a web page; use the address of the file itself"],
];

/** How much of a file is enough to tell what it is. */
export const START_BYTES = 128;

/** Where the header ends, judged from the first few bytes and the size of the whole. */
export function headerEnd(operation: string, bytes: Uint8Array, size: number): number {
  const length = bytes.length < LENGTH_BYTES
    ? Infinity
    : Number(new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(0, true));
  if (length <= Math.min(MAX_HEADER_BYTES, size - LENGTH_BYTES)) return LENGTH_BYTES + length;
  const start = String.fromCharCode(...bytes.subarray(0, START_BYTES));
  const opensHeader = start[LENGTH_BYTES] === "{";
  const lookalike = opensHeader ? undefined : LOOKALIKES.find(([pattern]) => pattern.test(start));
  if (lookalike) fail(operation, lookalike[1]);
  if (size <= LENGTH_BYTES || length <= MAX_HEADER_BYTES) {
    fail(operation, `the file is cut off: it ends inside its header, after ${size} bytes`);
  }
  const problem = `its header would be ${length} bytes, and the limit is ${MAX_HEADER_BYTES / 1e6} MB`;
  return fail(operation, `${opensHeader ? "the file cannot be read" : "this is not a safetensors file"}: ${problem}`);
}

function parseHeader(operation: string, bytes: Uint8Array): Record<string, unknown> {
  try {
    const header: unknown = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
    if (isPlainObject(header)) return header;
  } catch { /* Reported below. */ }
  return fail(operation, "this is not a safetensors file, or it is damaged: its header is not a JSON object");
}

export interface Entry {
  readonly name: string;
  readonly dtype: string;
  readonly shape: number[];
  /** From the start of the data. */
  readonly start: number;
  readonly end: number;
}

function isCounts(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((count) => Number.isSafeInteger(count) && count >= 0);
}

function entryOf(operation: string, name: string, fields: unknown): Entry {
  const { dtype, shape, data_offsets: offsets } = isPlainObject(fields) ? fields : {} as Record<string, unknown>;
  if (typeof dtype !== "string" || !isCounts(shape) || !isCounts(offsets) || offsets.length !== 2) {
    fail(operation, `the header is damaged: ${describe(name)} needs a dtype, a shape and two data_offsets`);
  }
  const [start, end] = offsets;
  // A type that is not known is an error only if its tensor is wanted.
  const width = dtype === "C64" ? 8 : ELEMENT_TYPES.get(dtype)?.width;
  const wanted = width ? shape.reduce((bytes, length) => bytes * length, width) : Math.abs(end - start);
  if (end - start === wanted) return { name, dtype, shape, start, end };
  const size = `${dtype} ${showList(shape.slice(0, 16))} is ${wanted} bytes`;
  return fail(operation, `the header is damaged: ${size}, but ${describe(name)} has the offsets ${showList(offsets)}`);
}

/** The format gives every byte of the data to exactly one tensor. */
function checkCoverage(operation: string, entries: readonly Entry[], available: number): void {
  let covered = 0;
  let previous = "";
  for (const { name, start, end } of entries.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    if (end > available) {
      fail(
        operation,
        `the file is cut off, or its offsets overrun: ${describe(name)} ends at ${end} of ${available} bytes`,
      );
    }
    if (start < covered) fail(operation, `the bytes of ${describe(name)} overlap those of ${describe(previous)}`);
    if (start > covered) fail(operation, `${start - covered} bytes before ${describe(name)} belong to no tensor`);
    [covered, previous] = [end, name];
  }
  if (covered < available) fail(operation, `the last ${available - covered} bytes belong to no tensor`);
}

/** A tensor's parts. It is made of them only once all are read, so that a file that fails leaves nothing behind. */
export type Decoded = readonly [values: TypedArray, shape: Shape, dtype: DType];

export interface Header {
  readonly metadata: Contents["metadata"];
  /** They are checked on being asked for, as a later version of the format may have other kinds. */
  entries(): Entry[];
}

/** From a file's bytes up to its data, and the size of the whole. */
export function readHeader(operation: string, head: Uint8Array, size: number): Header {
  const { [METADATA]: given, ...listed } = parseHeader(operation, head.subarray(LENGTH_BYTES));
  const metadata = given ?? {};
  if (!isPlainObject(metadata) || Object.values(metadata).some((value) => typeof value !== "string")) {
    fail(operation, `the header is damaged: ${METADATA} must hold only strings`);
  }
  return {
    metadata: new Map(Object.entries(metadata as Record<string, string>)),
    entries() {
      const entries = Object.entries(listed).map(([name, fields]) => entryOf(operation, name, fields));
      checkCoverage(operation, entries, size - head.length);
      return entries;
    },
  };
}

/** `owned` bytes will not change, so the values may stay in them. */
export function decodeEntry(
  operation: string,
  { name, dtype, shape }: Entry,
  bytes: Uint8Array,
  owned: boolean,
  room?: ArrayBuffer,
): Decoded {
  const refuse = (problem: string) =>
    fail(operation, `${describe(name)} ${problem}. To go without it, use load with { filter } or { partial: true }`);
  const type = ELEMENT_TYPES.get(dtype) ??
    refuse(`is ${describe(dtype)}; the types read are ${[...ELEMENT_TYPES.keys()].join(", ")}`);
  const values = decodeElements(
    type,
    bytes,
    owned,
    (value) => refuse(`holds ${value}, which does not fit in int32`),
    room,
  );
  return [values, shape, type.dtype];
}

/** The start of a file, and the tensors whose bytes follow it, in order. */
export function layOut(operation: string, { tensors, metadata }: Contents): [head: Uint8Array, tensors: Tensor[]] {
  if (tensors.has(METADATA)) fail(operation, `the format keeps the name ${METADATA} for itself`);
  // Widest first, after a header padded to eight bytes, leaves every tensor aligned.
  const ordered = [...tensors].sort(([, a], [, b]) => widthOf(b.dtype) - widthOf(a.dtype));
  let offset = 0;
  const entries = ordered.map(([name, { dtype, shape, size }]) => [
    name,
    { dtype: TYPE_NAMES[dtype], shape, data_offsets: [offset, offset += size * widthOf(dtype)] },
  ]);
  const header = new TextEncoder().encode(
    JSON.stringify(Object.fromEntries([[METADATA, Object.fromEntries(metadata)], ...entries])),
  );
  const length = Math.ceil(header.length / 8) * 8;
  if (length > MAX_HEADER_BYTES) {
    fail(
      operation,
      `the plain values pass the header's limit of ${MAX_HEADER_BYTES / 1e6} MB; make long lists tensors`,
    );
  }
  if (LENGTH_BYTES + length + offset > MAX_FILE_BYTES) {
    fail(operation, `the file would pass the limit of ${MAX_FILE_BYTES / 2 ** 30} GB; save the tree in parts`);
  }
  const head = new Uint8Array(LENGTH_BYTES + length).fill(" ".charCodeAt(0));
  new DataView(head.buffer).setBigUint64(0, BigInt(length), true);
  head.set(header, LENGTH_BYTES);
  return [head, ordered.map(([, x]) => x)];
}
