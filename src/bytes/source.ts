// Gets the bytes of a file, wherever it is.
import { describe, fail } from "../errors.ts";
import { builtinModule, type FileHandle } from "../host.ts";
import { isA } from "../realms.ts";

/** A file: its path, its URL, or its contents. */
export type Source = string | URL | Uint8Array | ArrayBuffer | Blob;

/** Files are read in pieces, as some runtimes cannot read 2 GB at once. */
export const PIECE_BYTES = 1 << 24;

function checkSize(operation: string, size: number, limit: number): void {
  if (size > limit) fail(operation, `the file is larger than the limit of ${limit / 2 ** 20} MB`);
}

export function joinBytes(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const bytes = new Uint8Array(pieces.reduce((size, { length }) => size + length, 0));
  pieces.reduce((offset, piece) => (bytes.set(piece, offset), offset + piece.length), 0);
  return bytes;
}

async function collect(operation: string, pieces: AsyncIterable<Uint8Array>, limit: number): Promise<Uint8Array> {
  const seen: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pieces) {
    checkSize(operation, size += piece.length, limit);
    seen.push(piece);
  }
  return joinBytes(seen);
}

/** Safari cannot iterate over a stream itself. */
async function* piecesOf(stream: ReadableStream<Uint8Array>): AsyncIterable<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel().catch(() => {});
  }
}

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

async function download(operation: string, url: string | URL, limit: number): Promise<Uint8Array> {
  const response = await fetch(url);
  const declared = Number(response.headers.get("content-length"));
  if (!response.ok || declared > limit) await response.body?.cancel();
  if (!response.ok) fail(operation, `${url} answered ${response.status} ${response.statusText}`);
  checkSize(operation, declared, limit);
  return response.body ? await collect(operation, piecesOf(response.body), limit) : new Uint8Array(0);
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
): Promise<Uint8Array> {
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
  if (!file) return await download(operation, source, limit);
  try {
    return await readFile(operation, file, limit);
  } finally {
    await file.close();
  }
}

/** Deflate cannot shrink data by more than this. */
export const MAX_COMPRESSION = 1032;

export function isGzipped(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** Compressed bytes fed at a time: they can grow a thousandfold before a limit is checked. */
const GZIP_PIECE_BYTES = 1 << 16;

export async function* decompressed(
  operation: string,
  bytes: Uint8Array,
  format: "gzip" | "deflate-raw",
): AsyncIterable<Uint8Array> {
  let done = 0;
  const pull = (stream: ReadableStreamDefaultController) =>
    done < bytes.length ? stream.enqueue(bytes.slice(done, done += GZIP_PIECE_BYTES)) : stream.close();
  const unzipped = new ReadableStream({ pull }).pipeThrough<Uint8Array>(new DecompressionStream(format));
  try {
    yield* piecesOf(unzipped);
  } catch {
    fail(operation, `the ${format === "gzip" ? format : "compressed"} data is cut off or damaged`);
  }
}

/** The contents of `bytes`, unzipped if they are gzipped, a piece at a time. */
export async function* contentsOf(operation: string, bytes: Uint8Array): AsyncIterable<Uint8Array> {
  yield* isGzipped(bytes) ? decompressed(operation, bytes, "gzip") : [bytes];
}

/** `readSource`, unzipping gzipped contents under the same limit. */
export async function readUnzipped(operation: string, source: Source, limit: number): Promise<Uint8Array> {
  return await collect(operation, contentsOf(operation, await readSource(operation, source, limit)), limit);
}

/**
 * Where the file called `name` is, which must lie in the folder of `source` or below it. A name comes from a file that
 * the user may not have written, so it may not lead elsewhere, by `..` or by a link.
 */
export async function locateBeside(operation: string, source: Source, name: string): Promise<string | URL> {
  const refuse = () => fail(operation, `${describe(name)} is not beside the file that names it, and is not read`);
  const parts = name.split(/[\\/]/).filter((part) => part !== ".");
  if (parts.length === 0 || parts.some((part) => part === "" || part === ".." || /[:\p{Cc}]/u.test(part))) refuse();
  if ((typeof source !== "string" && !isA("URL", source)) || /^(data|blob):/i.test(String(source))) {
    fail(
      operation,
      `the file needs ${describe(name)} from its folder, so give its path or URL rather than its contents`,
    );
  }
  const text = String(source);
  const files = builtinModule("node:fs/promises");
  if (!files || /^https?:/i.test(text)) {
    return text.replace(/[?#].*/, "").replace(/[^/]*$/, "") + parts.map(encodeURIComponent).join("/");
  }
  const { dirname } = builtinModule("node:path")!;
  const own = /^file:/i.test(text) ? builtinModule("node:url")!.fileURLToPath(text) : text;
  const path = [dirname(own), ...parts].join("/");
  // In a model cache both files are links into one store, so either folder of the first will do.
  const homes = [await files.realpath(dirname(own)), dirname(await files.realpath(own))];
  const real = await files.realpath(path).catch(() =>
    fail(operation, `the file needs ${describe(name)} beside it, which is missing`)
  );
  return homes.some((home) => real.startsWith(home) && /[\\/]/.test(home.at(-1)! + real[home.length]))
    ? real
    : refuse();
}
