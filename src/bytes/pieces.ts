// Bytes that come a piece at a time.
import { fail } from "../errors.ts";

export function checkSize(operation: string, size: number, limit: number): void {
  if (size > limit) fail(operation, `the file is larger than the limit of ${limit / 2 ** 20} MB`);
}

export function joinBytes(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const bytes = new Uint8Array(pieces.reduce((size, { length }) => size + length, 0));
  pieces.reduce((offset, piece) => (bytes.set(piece, offset), offset + piece.length), 0);
  return bytes;
}

export async function collect(
  operation: string,
  pieces: AsyncIterable<Uint8Array>,
  limit: number,
): Promise<Uint8Array> {
  const seen: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pieces) {
    checkSize(operation, size += piece.length, limit);
    seen.push(piece);
  }
  return joinBytes(seen);
}
