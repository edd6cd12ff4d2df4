// Cuts text into records and fields, without making a string of each.
import { fail } from "../../errors.ts";

export const MAX_COLUMNS = 65536;

const TAB = 9, LF = 10, CR = 13, SPACE = 32, QUOTE = 34, NO_BREAK_SPACE = 160;

/** A cursor over the records that have anything in them. */
export class Records {
  /** The current record: the line it starts on, counted from 1, and where its fields lie, padding and quotes left out. */
  line = 0;
  count = 0;
  readonly starts: number[] = [];
  readonly ends: number[] = [];
  readonly #quoted: boolean[] = [];
  readonly #delimiter: number;
  #position: number;
  #nextLine: number;

  constructor(readonly text: string, delimiter: string, from = { position: 0, line: 1 }) {
    this.#delimiter = delimiter.charCodeAt(0);
    this.#position = from.position;
    this.#nextLine = from.line;
  }

  /** Where the next record will be looked for. */
  get place(): { position: number; line: number } {
    return { position: this.#position, line: this.#nextLine };
  }

  field(index: number): string {
    const raw = this.text.slice(this.starts[index], this.ends[index]);
    return this.#quoted[index] ? raw.replaceAll('""', '"').replace(/\r\n?/g, "\n") : raw;
  }

  /** The number of fields up to the last that is not empty. */
  get filled(): number {
    let count = this.count;
    while (count > 0 && this.starts[count - 1] === this.ends[count - 1]) count--;
    return count;
  }

  /** False at the end of the text. */
  next(): boolean {
    while (this.#position < this.text.length) {
      this.#read();
      // In a table of one column, a quoted empty field is the only way to write a missing value.
      if (this.filled > 0 || (this.count === 1 && this.#quoted[0])) return true;
    }
    return false;
  }

  #read(): void {
    const { text, starts, ends } = this, { length } = text, delimiter = this.#delimiter;
    const padding = delimiter === TAB ? SPACE : TAB;
    let at = this.#position, count = 0, code: number;
    this.line = this.#nextLine++;
    do {
      while ((code = text.charCodeAt(at)) === SPACE || code === padding || code === NO_BREAK_SPACE) at++;
      let start = at, end: number;
      if ((this.#quoted[count] = code === QUOTE)) {
        end = this.#closingQuote(++start);
        for (at = end + 1; (code = text.charCodeAt(at)) !== delimiter && (code === SPACE || code === padding);) at++;
        if (at < length && code !== delimiter && code !== LF && code !== CR) {
          fail(
            "readCsv",
            `line ${this.#nextLine - 1} has text after a closing quote; a quote within quotes is written twice`,
          );
        }
      } else {
        while (at < length && code !== delimiter && code !== LF && code !== CR) code = text.charCodeAt(++at);
        end = at;
        for (
          let last;
          end > start && ((last = text.charCodeAt(end - 1)) === SPACE || last === padding || last === NO_BREAK_SPACE);
        ) end--;
      }
      starts[count] = start;
      ends[count] = end;
      if (++count > MAX_COLUMNS) fail("readCsv", `line ${this.line} has more than the limit of ${MAX_COLUMNS} columns`);
      at++;
    } while (code === delimiter);
    this.#position = code === CR && text.charCodeAt(at) === LF ? at + 1 : at;
    this.count = count;
  }

  #closingQuote(start: number): number {
    const { text } = this;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE && text.charCodeAt(++at) !== QUOTE) return at - 1;
      if (code === LF || (code === CR && text.charCodeAt(at + 1) !== LF)) this.#nextLine++;
    }
    return fail("readCsv", `a quote on line ${this.line} is never closed`);
  }
}
