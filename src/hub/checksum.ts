// The hub names a file's contents by their hash: SHA-256 for a large file, and otherwise git's SHA-1.
import { joinBytes } from "../bytes/pieces.ts";
import { PIECE_BYTES } from "../bytes/source.ts";
import { builtinModule } from "../host.ts";
import type { Held } from "./store.ts";

/** What the hub says of a file. */
export interface Listing {
  readonly url: string;
  readonly etag?: string;
  readonly size?: number;
}

interface Hashing {
  readonly algorithm: "SHA-1" | "SHA-256";
  /** Hashed before the contents. */
  readonly preamble: Uint8Array;
}

function hashingFor(etag: string, size: number): Hashing | undefined {
  if (/^[\da-f]{64}$/.test(etag)) return { algorithm: "SHA-256", preamble: new Uint8Array() };
  if (/^[\da-f]{40}$/.test(etag)) return { algorithm: "SHA-1", preamble: new TextEncoder().encode(`blob ${size}\0`) };
}

async function hashOfFile(path: string, { algorithm, preamble }: Hashing): Promise<string> {
  const hash = builtinModule("node:crypto")!.createHash(algorithm.replace("-", "").toLowerCase());
  const file = await builtinModule("node:fs/promises")!.open(path, "r");
  const piece = new Uint8Array(PIECE_BYTES);
  hash.update(preamble);
  try {
    for (let count; (count = (await file.read(piece, 0, piece.length, null)).bytesRead) > 0;) {
      hash.update(piece.subarray(0, count));
    }
  } finally {
    await file.close();
  }
  return hash.digest("hex");
}

/** Undefined in a page that is not served securely, which has no hashes. */
async function hashOfBytes(bytes: Uint8Array, { algorithm, preamble }: Hashing): Promise<string | undefined> {
  const whole = preamble.length > 0 ? joinBytes([preamble, bytes]) : bytes;
  const digest = await globalThis.crypto?.subtle?.digest(algorithm, whole as Uint8Array<ArrayBuffer>);
  return digest && Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** What is wrong with a download, if anything is. */
export async function damageTo(held: Held, { etag = "", size: listed }: Listing): Promise<string | undefined> {
  const size = typeof held === "string" ? (await builtinModule("node:fs/promises")!.stat(held)).size : held.length;
  if (listed !== undefined && size !== listed) return `it has ${size} bytes, where the hub lists ${listed}`;
  const hashing = hashingFor(etag, size);
  if (!hashing) return undefined;
  const hash = await (typeof held === "string" ? hashOfFile(held, hashing) : hashOfBytes(held, hashing));
  return (hash ?? etag) === etag ? undefined : `its ${hashing.algorithm} checksum is not the one that the hub lists`;
}
