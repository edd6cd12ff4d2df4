// The two builds of the kernels differ in few places, so one is embedded whole and the other as changes to it.

/** Bytes of its own, and steps of three numbers: how many of those to take, then how far to skip and how much to copy. */
export type Patch = readonly [literals: string, steps: readonly number[]];

/** The low byte of each character. Unlike base64, such text compresses nearly as well as the bytes do. */
export function fromText(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function patched(base: Uint8Array, [literals, steps]: Patch): Uint8Array<ArrayBuffer> {
  const own = fromText(literals);
  const pieces: Uint8Array[] = [];
  let taken = 0;
  let position = 0;
  for (let i = 0; i < steps.length; i += 3) {
    pieces.push(
      own.subarray(taken, taken += steps[i]),
      base.subarray(position += steps[i + 1], position += steps[i + 2]),
    );
  }
  return Uint8Array.from(pieces.flatMap((piece) => [...piece]));
}
