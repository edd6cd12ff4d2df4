/** Turns big-endian elements of `width` bytes into little-endian ones, in place. */
export function reverseEach(bytes: Uint8Array, width: number): void {
  for (let at = 0; width > 1 && at < bytes.length; at += width) {
    let j = at + width - 1;
    for (let i = at; i < j; i++, j--) [bytes[i], bytes[j]] = [bytes[j], bytes[i]];
  }
}
