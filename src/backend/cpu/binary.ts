// The builds of the kernels have much in common, so the smallest is embedded in full and the others as changes to it.

import { decompress } from "./lzma.ts";

/** Compressed bytes in base64, and how many they stand for. */
export type Packed = readonly [text: string, size: number];

/** Bytes of its own, and steps of three numbers: how many of those to take, then how far to skip and how much to copy. */
export type Patch = readonly [literals: Packed, steps: readonly number[]];

export function unpack([text, size]: Packed): Uint8Array<ArrayBuffer> {
  return decompress(atob(text), size);
}

export function joined(pieces: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(pieces.reduce((total, piece) => total + piece.length, 0));
  let end = 0;
  for (const piece of pieces) {
    bytes.set(piece, end);
    end += piece.length;
  }
  return bytes;
}

export function patched(base: Uint8Array, [literals, steps]: Patch): Uint8Array<ArrayBuffer> {
  const own = unpack(literals);
  const pieces: Uint8Array[] = [];
  let taken = 0;
  let position = 0;
  for (let i = 0; i < steps.length; i += 3) {
    pieces.push(
      own.subarray(taken, taken += steps[i]),
      base.subarray(position += steps[i + 1], position += steps[i + 2]),
    );
  }
  return joined(pieces);
}
