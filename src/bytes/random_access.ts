// Reads parts of a file, so that the whole need not fit in memory.

import { fail } from "../errors.ts";
import type { FileHandle } from "../host.ts";
import { isA } from "../realms.ts";
import { RemoteFile, type Span } from "./remote_file.ts";
import { isRemote, openLocal, PIECE_BYTES, readFile, readSource, type Source } from "./source.ts";
import { checkDownloadOptions, type TransferOptions } from "./transfer.ts";

export interface OpenFile {
  readonly size: number;
  /** `length` bytes from `position`, in an array that the caller may keep. Both are within the file. It may be part of `room`. */
  read(position: number, length: number, room?: ArrayBuffer): Promise<Uint8Array>;
  /** Says what is about to be read, where that saves requests. */
  prefetch?(spans: readonly Span[]): Promise<void>;
}

/** Calls `use` with a file open. */
export type Opener = <T>(use: (file: OpenFile) => Promise<T>) => Promise<T>;

/** What has to be fetched whole, such as a download. */
const MAX_WHOLE_BYTES = 2 ** 32;

async function readPart(
  operation: string,
  handle: FileHandle,
  position: number,
  bytes: Uint8Array,
): Promise<Uint8Array> {
  const { length } = bytes;
  for (let done = 0; done < length;) {
    const { bytesRead } = await handle.read(bytes, done, Math.min(PIECE_BYTES, length - done), position + done);
    done += bytesRead || fail(operation, "the file became shorter while it was being read");
  }
  return bytes;
}

/** Calls `use` with the file open. One on disk and a `Blob` are read a part at a time, and anything else at once. */
export async function withFile<T>(
  operation: string,
  source: Source,
  options: TransferOptions,
  use: (file: OpenFile) => Promise<T>,
): Promise<T> {
  checkDownloadOptions(operation, options);
  if (source instanceof Blob) {
    return await use({
      size: source.size,
      read: async (at, length) => new Uint8Array(await source.slice(at, at + length).arrayBuffer()),
    });
  }
  const handle = await openLocal(operation, source);
  try {
    const status = await handle?.stat();
    if (status?.isFile()) {
      return await use({
        size: status.size,
        read: (at, length, room = new ArrayBuffer(length)) => {
          options.signal?.throwIfAborted();
          return readPart(operation, handle!, at, new Uint8Array(room, 0, length));
        },
      });
    }
    const bytes = await (handle
      ? readFile(operation, handle, MAX_WHOLE_BYTES)
      : readSource(operation, source, MAX_WHOLE_BYTES, options));
    const isCallers = isA("Uint8Array", source) || isA("ArrayBuffer", source);
    return await use({
      size: bytes.length,
      read: (at, length) =>
        Promise.resolve(bytes[isCallers ? "slice" : "subarray"](at, at + length)),
    });
  } finally {
    await handle?.close();
  }
}

/** As `withFile`, but a file on a server is fetched in parts too, which are kept from one opening to the next. */
export function inParts(operation: string, source: Source, options: TransferOptions): Opener {
  if (!isRemote(source)) return (use) => withFile(operation, source, options, use);
  checkDownloadOptions(operation, options);
  let remote: RemoteFile | undefined;
  return async (use) => use(remote ??= await RemoteFile.open(operation, source, MAX_WHOLE_BYTES, options));
}
