// Cuts UTF-8 into records and fields. It makes no string but those asked for, so a large file costs little memory.
import { fail } from "../../errors.ts";
import { startsWith } from "./decode.ts";
import { AmbiguityError } from "./options.ts";

export const MAX_COLUMNS = 65536;

export const CR = 13;
const TAB = 9;
export const LF = 10;
const SPACE = 32;
const QUOTE = 34;
const BACKSLASH = 92;
/** Up to this many bytes, a loop makes a string sooner than a decoder does. */
const SHORT = 12;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function textOf(bytes: Uint8Array, start: number, end: number): string {
  let text = "";
  let at = start;
  while (end - start <= SHORT && at < end && bytes[at] < 0x80) text += String.fromCharCode(bytes[at++]);
  return at === end ? text : decoder.decode(bytes.subarray(start, end));
}

/** Whether a line ends with the byte at `at`. */
export function endsLine(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF);
}

const isNoBreakSpace = (bytes: Uint8Array, at: number) => bytes[at] === 0xc2 && bytes[at + 1] === 0xa0;

export interface Place {
  readonly position: number;
  readonly line: number;
}

export interface Dialect {
  readonly delimiter: string;
  /** Whether a run of spaces and tabs counts as one. */
  readonly byBlanks: boolean;
  /** How a quote is written within quotes: twice, or after a backslash, as R does. With "none", quotes are just text. */
  readonly quoting: "doubled" | "escaped" | "none";
}

/** The quotes make no sense in this dialect. */
export class Misquoted extends AmbiguityError {
  constructor(problem: string) {
    super(problem, [{ quote: false }]);
  }
}

/** A cursor over the records that have anything in them. */
export class Records {
  /** The current record: the line it starts on, counted from 1, and where its fields lie, padding and quotes left out. */
  line = 0;
  count = 0;
  readonly starts: number[] = [];
  readonly ends: number[] = [];
  /** The first line on which a quoted field ran on to the next. */
  firstRunOn = 0;
  readonly #quoted: boolean[] = [];
  readonly #byBlanks: boolean;
  readonly #quoting: Dialect["quoting"];
  readonly #delimiter: Uint8Array;
  #position: number;
  #nextLine: number;

  /** Empty records of at least `keptWidth` fields count too. */
  constructor(
    readonly bytes: Uint8Array,
    { delimiter, byBlanks, quoting }: Dialect,
    from: Place,
    readonly keptWidth = Infinity,
  ) {
    this.#quoting = quoting;
    this.#byBlanks = byBlanks;
    this.#delimiter = new TextEncoder().encode(delimiter);
    this.#position = from.position;
    this.#nextLine = from.line;
  }

  /** Where the next record will be looked for. */
  get place(): Place {
    return { position: this.#position, line: this.#nextLine };
  }

  field(index: number): string {
    const raw = textOf(this.bytes, this.starts[index], this.ends[index]);
    if (!this.#quoted[index]) return raw;
    return raw.replaceAll(this.#quoting === "escaped" ? '\\"' : '""', '"').replace(/\r\n?/g, "\n");
  }

  /** The number of fields up to the last that is not empty. */
  get filled(): number {
    let count = this.count;
    while (count > 0 && this.starts[count - 1] === this.ends[count - 1]) count--;
    return count;
  }

  /** False at the end of the file. */
  next(): boolean {
    while (this.#position < this.bytes.length) {
      if (this.bytes[this.#position] === LF && this.keptWidth > 1) {
        this.#position++;
        this.#nextLine++;
        continue;
      }
      this.#read();
      // In a table of one column, a quoted empty field is the only way to write a missing value.
      if (this.filled > 0 || (this.count === 1 && this.#quoted[0]) || this.count >= this.keptWidth) return true;
    }
    return false;
  }

  #read(): void {
    const { bytes, starts, ends } = this;
    const delimiter = this.#delimiter;
    const padding = delimiter[0] === TAB ? SPACE : TAB;
    const quote = this.#quoting === "none" ? -1 : QUOTE;
    const byBlanks = this.#byBlanks;
    const space = delimiter[0] === SPACE && !byBlanks ? -1 : SPACE;
    let at = this.#position;
    let count = 0;
    this.line = this.#nextLine++;
    for (;; at += delimiter.length) {
      while (bytes[at] === space || bytes[at] === padding || (isNoBreakSpace(bytes, at) && ++at)) at++;
      if (byBlanks && count > 0 && this.#fieldEnd(at) === at) break;
      let start = at;
      let end: number;
      if ((this.#quoted[count] = bytes[at] === quote)) {
        end = this.#closingQuote(++start);
        at = this.#fieldEnd(end + 1);
        for (let after = end + 1; after < at; after++) {
          if (bytes[after] === SPACE || bytes[after] === padding) continue;
          const rule = "and a quote within quotes is written twice";
          throw new Misquoted(`line ${this.#nextLine - 1} has text after a closing quote, ${rule}`);
        }
      } else {
        end = at = this.#fieldEnd(at);
        while (
          end > start &&
          (bytes[end - 1] === SPACE || bytes[end - 1] === padding || (isNoBreakSpace(bytes, end - 2) && end--))
        ) end--;
      }
      starts[count] = start;
      ends[count] = end;
      if (++count > MAX_COLUMNS) fail("readCsv", `line ${this.line} has more than the limit of ${MAX_COLUMNS} columns`);
      if (bytes[at] !== delimiter[0] && !(byBlanks && bytes[at] === TAB)) break;
    }
    this.#position = at + (bytes[at] === CR && bytes[at + 1] === LF ? 2 : 1);
    this.count = count;
  }

  /** The next delimiter or line break, or the end of the file. */
  #fieldEnd(at: number): number {
    const { bytes } = this;
    const delimiter = this.#delimiter;
    const lead = delimiter[0];
    for (; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte <= CR && (byte === LF || byte === CR || (byte === TAB && this.#byBlanks))) break;
      if (byte === lead && (lead < 0x80 || startsWith(bytes, delimiter, at))) break;
    }
    return at;
  }

  #closingQuote(start: number): number {
    const { bytes } = this;
    const escape = this.#quoting === "escaped" ? BACKSLASH : QUOTE;
    for (let at = start; at < bytes.length; at++) {
      if (bytes[at] === escape && bytes[at + 1] === QUOTE) at++;
      else if (bytes[at] === QUOTE) return at;
      else if (endsLine(bytes, at)) {
        this.firstRunOn ||= this.line;
        this.#nextLine++;
      }
    }
    throw new Misquoted(`a quote on line ${this.line} is never closed`);
  }
}
