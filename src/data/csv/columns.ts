// One pass over a file's data, which reads every cell as a number and notes what each column really holds.
import { describe, fail } from "../../errors.ts";
import type { Layout } from "./layout.ts";
import { type DecimalMark, isIdentifier, otherMark, parseNumber, parsePlain } from "./numbers.ts";
import { Records } from "./records.ts";

/** How many unnamed columns a row may leave off its end. With no limit, short rows could ask for any amount of memory. */
const MAX_LEFT_OUT = 16;
/** A column with more different cells than this is free text. */
const MAX_CATEGORIES = 1024;

export interface Sighting {
  readonly cell: string;
  readonly line: number;
}

export class Column {
  readonly values: Float64Array;
  /** The cells as text, for as long as none has been a number. */
  strings: string[] | null = [];
  numbers = 0;
  words = 0;
  firstWord?: Sighting;
  hasIdentifier = false;
  readonly #seen = new Map<string, string>();

  constructor(readonly textual: boolean, capacity: number) {
    this.values = new Float64Array(textual ? 0 : capacity);
  }

  /** One string for all the cells of a category, which spares the garbage collector a copy for every row. */
  shared(cell: string): string {
    if (this.#seen.size >= MAX_CATEGORIES) return cell;
    return this.#seen.get(cell) ?? (this.#seen.set(cell, cell), cell);
  }
}

export class Survey {
  readonly columns: Column[];
  rows = 0;
  /** Cells that are numbers only with the mark in use, and only with the other. */
  forMark = 0;
  forOther = 0;
  /** The first cell, such as 1,234, whose value depends on the mark. */
  ambiguous?: Sighting;

  constructor(
    text: string,
    layout: Layout,
    readonly mark: DecimalMark,
    readonly missing: ReadonlySet<string>,
    textual: readonly boolean[],
  ) {
    const capacity = mostRows(text, layout);
    this.columns = textual.map((known) => new Column(known, capacity));
    const records = new Records(text, layout.delimiter, layout.start),
      { starts, ends } = records,
      width = textual.length;
    const markCode = mark.charCodeAt(0), numericMarker = [...missing].some((cell) => /\d/.test(cell));
    for (; records.next(); this.rows++) {
      if (records.count !== width) checkWidth(records, layout);
      for (let i = 0; i < width; i++) {
        const column = this.columns[i], plain = i < records.count && !numericMarker && !column.textual;
        const value = plain ? parsePlain(text, starts[i], ends[i], markCode) : NaN;
        // Until a cell has shown the mark to be right, fractions are looked at closely.
        if (
          Number.isNaN(value) ||
          (this.forMark === 0 && ends[i] - starts[i] > 2 && text.slice(starts[i], ends[i]).includes(mark))
        ) {
          const cell = i < records.count ? records.field(i) : "";
          if (!column.textual) column.values[this.rows] = this.#inspect(column, cell.trim(), records.line);
          if (column.numbers > 0) column.strings = null;
          column.strings?.push(column.shared(cell));
        } else {
          column.values[this.rows] = value;
          column.numbers++;
          column.strings = null;
        }
      }
    }
  }

  #inspect(column: Column, cell: string, line: number): number {
    if (cell === "" || this.missing.has(cell)) return NaN;
    const value = parseNumber(cell, this.mark), settled = this.forMark > 0 && !Number.isNaN(value);
    if (!settled && /[.,]/.test(cell)) {
      const other = parseNumber(cell, otherMark(this.mark));
      if (Number.isNaN(value)) this.forOther += Number(!Number.isNaN(other));
      else if (Number.isNaN(other)) this.forMark++;
      else this.ambiguous ??= { cell, line };
    }
    if (Number.isNaN(value)) {
      column.words++;
      column.firstWord ??= { cell, line };
    } else {
      column.numbers++;
      column.hasIdentifier ||= isIdentifier(cell);
    }
    return value;
  }
}

/** Each row takes a line, and a delimiter for each named column. */
function mostRows(text: string, { names }: Layout): number {
  let lines = 1;
  for (let at = -1; (at = text.indexOf("\n", at + 1)) >= 0;) lines++;
  for (let at = -1; (at = text.indexOf("\r", at + 1)) >= 0;) lines += Number(text[at + 1] !== "\n");
  return Math.min(lines, Math.ceil(text.length / leastWidth(names)) + 1);
}

function leastWidth(names: readonly string[]): number {
  return Math.max(names.findLastIndex((name) => name !== "") + 1 || names.length, names.length - MAX_LEFT_OUT);
}

/** Delimiters at the end of a line, or of the header, add no columns. */
function checkWidth(records: Records, { names }: Layout): void {
  if (records.filled <= names.length && records.count >= leastWidth(names)) return;
  const advice = records.count > names.length
    ? "a field that holds the delimiter needs quotes"
    : "is the file cut off?";
  fail(
    "readCsv",
    `line ${records.line} has ${records.count} fields, not ${names.length}, starting with ${
      describe(records.field(0))
    }; ${advice}`,
  );
}
