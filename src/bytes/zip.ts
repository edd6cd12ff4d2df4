// Reads the members of a zip archive, by PKWARE's APPNOTE: stored or deflated, with ZIP64's wide sizes.

import { describe, fail } from "../errors.ts";
import { inflated, MAX_COMPRESSION } from "./compression.ts";
import type { OpenFile } from "./random_access.ts";

export interface Member {
  readonly name: string;
  readonly size: number;
  read(): Promise<Uint8Array>;
}

const [END, WIDE_LOCATOR, DIRECTORY_ENTRY] = [0x06054b50, 0x07064b50, 0x02014b50];
const [STORED, DEFLATED] = [0, 8];
/** The last record with its longest comment, and the locator before it. */
const TAIL_BYTES = 22 + 65_535 + 20;
/** A field that holds this has its value in the ZIP64 extension. */
const WIDENED = 0xffffffff;

let remainders: Int32Array | undefined;

function crc32(bytes: Uint8Array): number {
  const table = remainders ??= new Int32Array(256).map((_, crc) => {
    for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    return crc;
  });
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = table[(crc ^ bytes[i]) & 255] ^ crc >>> 8;
  return ~crc >>> 0;
}

export class Zip {
  constructor(readonly operation: string, readonly file: OpenFile) {}

  #damaged(): never {
    return fail(this.operation, "the zip archive is cut off or damaged");
  }

  async #bytes(position: number, length: number): Promise<Uint8Array> {
    return position + length > this.file.size ? this.#damaged() : await this.file.read(position, length);
  }

  /** Reads the little-endian number at an offset into this part of the file. */
  async #fields(position: number, length: number): Promise<(at: number, width: number) => number> {
    const bytes = await this.#bytes(position, length);
    return (at, width) =>
      at < 0 || at + width > length
        ? this.#damaged()
        : bytes.subarray(at, at + width).reduceRight((high, low) => 256 * high + low, 0);
  }

  async #directory(): Promise<[position: number, length: number, count: number]> {
    const length = Math.min(this.file.size, TAIL_BYTES);
    const tail = await this.#fields(this.file.size - length, length);
    let end = length - 22;
    while (tail(end, 4) !== END) end--;
    if (end < 20 || tail(end - 20, 4) !== WIDE_LOCATOR) {
      return [tail(end + 16, 4), tail(end + 12, 4), tail(end + 10, 2)];
    }
    const wide = await this.#fields(tail(end - 12, 8), 56);
    return [wide(48, 8), wide(40, 8), wide(32, 8)];
  }

  async #inflated(packed: Uint8Array, size: number): Promise<Uint8Array> {
    if (size > packed.length * MAX_COMPRESSION) this.#damaged();
    const bytes = new Uint8Array(size);
    let filled = 0;
    for await (const piece of inflated(this.operation, packed)) {
      if (filled + piece.length > size) this.#damaged();
      bytes.set(piece, filled);
      filled += piece.length;
    }
    return bytes;
  }

  async members(): Promise<Member[]> {
    const [position, length, count] = await this.#directory();
    const text = await this.#bytes(position, length);
    const field = await this.#fields(position, length);
    const members: Member[] = [];
    for (let next = 0; next < length;) {
      const at = next;
      if (field(at, 4) !== DIRECTORY_ENTRY) this.#damaged();
      let extra = at + 46 + field(at + 28, 2);
      next = extra + field(at + 30, 2) + field(at + 32, 2);
      const name = new TextDecoder().decode(text.subarray(at + 46, extra));
      const narrow = [24, 20, 42].map((offset) => field(at + offset, 4));
      while (narrow.includes(WIDENED) && field(extra, 2) !== 1) extra += 4 + field(extra + 2, 2);
      const [size, packedSize, start] = narrow.map((value, i) =>
        value === WIDENED
          ? field(extra + 4 + 8 * narrow.slice(0, i).filter((value) => value === WIDENED).length, 8)
          : value
      );
      const read = async () => {
        const method = field(at + 10, 2);
        if (field(at + 8, 1) & 1 || (method !== STORED && method !== DEFLATED)) {
          fail(this.operation, `${describe(name)} is encrypted, or compressed by some method other than deflate`);
        }
        if (method === STORED && size !== packedSize) this.#damaged();
        const local = await this.#fields(start, 30);
        const packed = await this.#bytes(start + 30 + local(26, 2) + local(28, 2), packedSize);
        const bytes = method === STORED ? packed : await this.#inflated(packed, size);
        return crc32(bytes) === field(at + 16, 4) ? bytes : this.#damaged();
      };
      members.push({ name, size, read });
    }
    return members.length === count ? members : this.#damaged();
  }
}
