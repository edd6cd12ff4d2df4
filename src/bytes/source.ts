// Gets the bytes of a file, wherever it is.
import { describe, fail } from "../errors.ts";
import { builtinModule, type FileHandle } from "../host.ts";
import { isA } from "../realms.ts";
import { contentsOf } from "./compression.ts";
import { checkSize, collect } from "./pieces.ts";
import { fetchPart } from "./remote_file.ts";
import { checkDownloadOptions, type TransferOptions } from "./transfer.ts";

/** A file: its path, its URL, or its contents. */
export type Source = string | URL | Uint8Array | ArrayBuffer | Blob;

/** Files are read in pieces, as some runtimes cannot read 2 GB at once. */
export const PIECE_BYTES = 1 << 24;

async function* piecesOfPipe(file: FileHandle): AsyncIterable<Uint8Array> {
  const buffer = new Uint8Array(1 << 16);
  for (let count; (count = (await file.read(buffer, 0, buffer.length, null)).bytesRead) > 0;) {
    yield buffer.slice(0, count);
  }
}

export async function readFile(
  operation: string,
  file: FileHandle,
  limit: number,
): Promise<Uint8Array> {
  const status = await file.stat();
  if (status.isDirectory()) fail(operation, "expected a file, got a folder");
  if (!status.isFile()) return await collect(operation, piecesOfPipe(file), limit);
  checkSize(operation, status.size, limit);
  const bytes = new Uint8Array(status.size);
  for (let done = 0; done < bytes.length;) {
    const { bytesRead } = await file.read(bytes, done, Math.min(PIECE_BYTES, bytes.length - done), done);
    if (bytesRead === 0) return bytes.subarray(0, done);
    done += bytesRead;
  }
  return bytes;
}

/** Whether `source` is the address of a file on a server. In a page, so is a path. */
export function isRemote(source: Source): source is string | URL {
  if (typeof source !== "string" && !isA("URL", source)) return false;
  const text = String(source);
  return !/^(data|blob):|\n/i.test(text) && (/^https?:/i.test(text) || !builtinModule("node:fs/promises"));
}

/** Undefined unless `source` names a file of this machine. */
export async function openLocal(operation: string, source: Source): Promise<FileHandle | undefined> {
  if (isA("ArrayBuffer", source) || isA("Uint8Array", source)) return undefined;
  if (typeof source !== "string" && !isA("URL", source)) {
    fail(operation, `expected a path, a URL or bytes, got ${describe(source)}`);
  }
  const text = String(source);
  if (text.includes("\n")) {
    fail(operation, "a string is a path or a URL; for the contents themselves, pass new Blob([text])");
  }
  if (/^(https?|data|blob):/i.test(text)) return undefined;
  return await builtinModule("node:fs/promises")?.open(/^file:/i.test(text) ? new URL(text) : text, "r");
}

/** Refuses more than `limit` bytes before reading them. Bytes that are given are returned as they are. */
export async function readSource(
  operation: string,
  source: Source,
  limit: number,
  options: TransferOptions = {},
): Promise<Uint8Array> {
  checkDownloadOptions(operation, options);
  if (source instanceof Blob) {
    checkSize(operation, source.size, limit);
    return new Uint8Array(await source.arrayBuffer());
  }
  if (isA("ArrayBuffer", source) || isA("Uint8Array", source)) {
    checkSize(operation, source.byteLength, limit);
    return isA("ArrayBuffer", source)
      ? new Uint8Array(source)
      : new Uint8Array(source.buffer, source.byteOffset, source.length);
  }
  const file = await openLocal(operation, source);
  if (!file) return (await fetchPart(operation, source, limit, options)).bytes;
  try {
    return await readFile(operation, file, limit);
  } finally {
    await file.close();
  }
}

/** `readSource`, unzipping gzipped contents under the same limit. */
export async function readUnzipped(
  operation: string,
  source: Source,
  limit: number,
  options?: TransferOptions,
): Promise<Uint8Array> {
  const bytes = await readSource(operation, source, limit, options);
  const contents = await collect(operation, contentsOf(operation, bytes), limit);
  options?.signal?.throwIfAborted();
  return contents;
}
