// The wire format of Protocol Buffers: numbered fields, each a varint, four or eight bytes, or a length and that many.

import { joinBytes } from "../bytes/pieces.ts";
import { fail } from "../errors.ts";

const VARINT = 0;
const SIZED = 2;
const FIXED_BYTES: Record<number, number> = { 1: 8, 5: 4 };
/** In one message. A graph has one for each node. */
const MAX_FIELDS = 1 << 20;

export const damaged = (problem: string): never => fail("loadOnnx", `the file is damaged, or is not ONNX: ${problem}`);

class Reader {
  at = 0;
  /** The two words of the latest varint. */
  low = 0;
  high = 0;

  constructor(readonly bytes: Uint8Array) {}

  varint(): number {
    this.low = this.high = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      const byte = this.bytes[this.at++] ?? damaged("it is cut off inside a number");
      if (shift < 32) this.low |= (byte & 127) << shift;
      if (shift >= 28) this.high |= shift === 28 ? (byte & 127) >> 4 : (byte & 127) << shift - 32;
      if (byte < 128) return this.high * 2 ** 32 + (this.low >>> 0);
    }
    return damaged("a number is too long");
  }
}

interface Field {
  readonly number: number;
  readonly start: number;
  /** Where its contents start, after the tag and any length. */
  readonly from: number;
  readonly end: number;
}

/** A message whose fields have been found, and are decoded as they are asked for. */
export class Message {
  readonly #fields: Field[] = [];

  constructor(readonly bytes: Uint8Array) {
    const reader = new Reader(bytes);
    while (reader.at < bytes.length) {
      const start = reader.at;
      const tag = reader.varint();
      const wire = tag & 7;
      if (tag < 8 || !(wire === VARINT || wire === SIZED || wire in FIXED_BYTES)) damaged("a field has no valid tag");
      const size = wire === SIZED ? reader.varint() : FIXED_BYTES[wire] ?? 0;
      const from = reader.at;
      if (size < 0 || size > bytes.length - from) {
        damaged(`it is cut off, as a part of ${size} bytes has only ${bytes.length - from}`);
      }
      if (wire === VARINT) reader.varint();
      reader.at += size;
      if (this.#fields.push({ number: Math.floor(tag / 8), start, from, end: reader.at }) > MAX_FIELDS) {
        fail("loadOnnx", `a part of the file has more than the limit of ${MAX_FIELDS} entries`);
      }
    }
  }

  /** The contents of each field with this number. */
  parts(number: number): Uint8Array[] {
    return this.#fields.filter((field) => field.number === number).map(({ from, end }) =>
      this.bytes.subarray(from, end)
    );
  }

  /** The fields with any other numbers, encoded, in bytes of their own. */
  without(...numbers: number[]): Uint8Array {
    return joinBytes(
      this.#fields.filter(({ number }) => !numbers.includes(number)).map(({ start, end }) =>
        this.bytes.slice(start, end)
      ),
    );
  }

  /** Calls `visit` with each varint of a repeated field, packed or not, and its two words. */
  forEachInt(number: number, visit: (value: number, low: number, high: number) => void): void {
    for (const part of this.parts(number)) {
      for (const reader = new Reader(part); reader.at < part.length;) visit(reader.varint(), reader.low, reader.high);
    }
  }

  ints(number: number): number[] {
    const values: number[] = [];
    this.forEachInt(number, (value) => values.push(value) > MAX_FIELDS && damaged("a list is too long"));
    return values;
  }

  floats(number: number): number[] {
    const bytes = joinBytes(this.parts(number)).slice();
    return bytes.length % 4 === 0 ? [...new Float32Array(bytes.buffer)] : damaged("a float is cut off");
  }

  texts(number: number): string[] {
    return this.parts(number).map((part) => new TextDecoder().decode(part));
  }

  messages(number: number): Message[] {
    return this.parts(number).map((part) => new Message(part));
  }

  int(number: number): number | undefined {
    return this.ints(number).at(-1);
  }

  text(number: number): string {
    return this.texts(number).at(-1) ?? "";
  }

  message(number: number): Message | undefined {
    return this.messages(number).at(-1);
  }
}

/** Encoded fields, in pieces, so that weights are not copied once for each level. */
export type Encoded = readonly Uint8Array[];

function varintOf(value: number): number[] {
  return value < 128 ? [value] : [value % 128 + 128, ...varintOf(Math.floor(value / 128))];
}

export const lengthOf = (pieces: Encoded): number => pieces.reduce((total, { length }) => total + length, 0);

/** A number may not be negative. */
export function field(number: number, value: number | string | Encoded): Encoded {
  if (typeof value === "number") return [Uint8Array.of(...varintOf(8 * number + VARINT), ...varintOf(value))];
  const pieces = typeof value === "string" ? [new TextEncoder().encode(value)] : value;
  return [Uint8Array.of(...varintOf(8 * number + SIZED), ...varintOf(lengthOf(pieces))), ...pieces];
}
