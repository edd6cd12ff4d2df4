// Deflate and gzip, by the runtime's own decoder.
import { fail } from "../errors.ts";

/** Deflate cannot shrink data by more than this. */
export const MAX_COMPRESSION = 1032;
/** Compressed bytes fed at a time: they can grow a thousandfold before a limit is checked. */
const FEED_BYTES = 1 << 16;
/** A header, an empty block and a trailer. */
const SHORTEST_MEMBER = 20;
/** Each costs another pass over the member, so after this many the rest of the file is taken as one. */
const MAX_FALSE_ENDS = 8;

export function isGzipped(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** Safari cannot iterate over a stream itself. */
async function* decoded(bytes: Uint8Array, format: "gzip" | "deflate-raw"): AsyncIterable<Uint8Array> {
  let done = 0;
  const pull = (stream: ReadableStreamDefaultController) =>
    done < bytes.length ? stream.enqueue(bytes.slice(done, done += FEED_BYTES)) : stream.close();
  const reader = new ReadableStream({ pull }).pipeThrough<Uint8Array>(new DecompressionStream(format)).getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel().catch(() => {});
  }
}

export async function* inflated(operation: string, bytes: Uint8Array): AsyncIterable<Uint8Array> {
  try {
    yield* decoded(bytes, "deflate-raw");
  } catch {
    fail(operation, "the compressed data is cut off or damaged");
  }
}

/** The first place from `from` on that looks like the header of a gzip member, or else the end. */
function nextHeader(bytes: Uint8Array, from: number): number {
  for (let at = bytes.indexOf(0x1f, from); at >= 0; at = bytes.indexOf(0x1f, at + 1)) {
    if (bytes[at + 1] === 0x8b && bytes[at + 2] === 8 && bytes[at + 3] < 32) return at;
  }
  return bytes.length;
}

/**
 * Yields the contents of the member at `start`, and returns its end. Most decoders take only one member, and do not say
 * where it ends. So each likely end is tried, and the member's checksum tells the true one.
 */
async function* gzipMember(operation: string, bytes: Uint8Array, start: number): AsyncGenerator<Uint8Array, number> {
  let end = nextHeader(bytes, start + SHORTEST_MEMBER);
  let given = 0;
  for (let falseEnds = 0;; falseEnds++) {
    try {
      let seen = 0;
      for await (const piece of decoded(bytes.subarray(start, end), "gzip")) {
        seen += piece.length;
        if (seen > given) yield piece.subarray(piece.length - (seen - given));
        given = Math.max(given, seen);
      }
      return end;
    } catch {
      if (end === bytes.length) fail(operation, "the gzip data is cut off or damaged");
      end = falseEnds < MAX_FALSE_ENDS ? nextHeader(bytes, end + 1) : bytes.length;
    }
  }
}

/** The contents of `bytes`, unzipped if they are gzipped, a piece at a time. */
export async function* contentsOf(operation: string, bytes: Uint8Array): AsyncIterable<Uint8Array> {
  if (!isGzipped(bytes)) return yield bytes;
  for (let start = 0; start < bytes.length;) start = yield* gzipMember(operation, bytes, start);
}
