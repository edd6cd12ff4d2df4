// One pass over a file's data, which reads every cell as a number and notes what each column really holds.
import { describe, fail } from "../../errors.ts";
import { needsMore } from "../table.ts";
import type { Layout } from "./layout.ts";
import { type DecimalMark, isIdentifier, otherMark, parseNumber, parsePlain } from "./numbers.ts";
import { CR, endsLine, Records } from "./records.ts";

/** How many unnamed columns a row may leave off its end. With no limit, short rows could ask for any amount of memory. */
const MAX_LEFT_OUT = 16;
/** A column with more different cells than this is free text. */
const MAX_CATEGORIES = 1024;

/** A column that fills less of its room than this is copied, so as not to hold on to the rest. */
const MIN_USED = 0.9;

export interface Sighting {
  readonly cell: string;
  readonly line: number;
}

/** What is known of a column before it is read: that it is text, that it needs doubles, or nothing. */
export type Expected = "string" | "float64" | undefined;

export class Column {
  /** Floats for as long as they will do, as most of the time that a large file takes goes on touching new memory. */
  values: Float32Array | Float64Array;
  /** Whether it turned out to need doubles after some of its numbers had been rounded. */
  spoiled = false;
  #rounded = false;
  /** The rows up to the last number. */
  #filled = 0;
  readonly textual: boolean;
  /** The cells as text, for as long as none has been a number. */
  strings: string[] | null = [];
  numbers = 0;
  words = 0;
  firstWord?: Sighting;
  hasIdentifier = false;
  readonly #seen = new Map<string, string>();

  constructor(expected: Expected, readonly capacity: number) {
    this.textual = expected === "string";
    this.values = expected === "float64" ? new Float64Array(capacity) : new Float32Array(this.textual ? 0 : capacity);
  }

  addNumber(row: number, value: number): void {
    if (this.values instanceof Float32Array && Math.fround(value) !== value) {
      if (needsMore(value)) [this.values, this.spoiled] = [new Float64Array(this.values), this.#rounded];
      else this.#rounded = true;
    }
    if (row > this.#filled) this.values.fill(NaN, this.#filled, row);
    this.values[row] = value;
    this.#filled = row + 1;
    this.numbers++;
    this.strings = null;
  }

  /** The numbers of so many `rows`, with NaN wherever there was none. */
  numbersOf(rows: number): Float32Array | Float64Array {
    const values = this.values.fill(NaN, this.#filled, rows).subarray(0, rows);
    return rows < this.values.length * MIN_USED ? values.slice() : values;
  }

  addText(row: number, cell: string): void {
    if (!this.strings) return;
    if (row === 0) this.strings = Array(this.capacity);
    // One string for all the cells of a category spares the garbage collector a copy for every row.
    const shared = this.#seen.size < MAX_CATEGORIES ? this.#seen.get(cell) : cell;
    if (shared === undefined) this.#seen.set(cell, cell);
    this.strings[row] = shared ?? cell;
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
    bytes: Uint8Array,
    layout: Layout,
    readonly mark: DecimalMark,
    readonly missing: ReadonlySet<string>,
    expected: readonly Expected[],
  ) {
    const capacity = mostRows(bytes, layout);
    this.columns = expected.map((known) => new Column(known, capacity));
    const records = new Records(bytes, layout.delimiter, layout.start);
    const { starts, ends } = records;
    const width = expected.length;
    const markCode = mark.charCodeAt(0);
    const numericMarker = [...missing].some((cell) => /\d/.test(cell));
    for (; records.next(); this.rows++) {
      if (records.count !== width) checkWidth(records, layout);
      for (let i = 0; i < width; i++) {
        const column = this.columns[i];
        const plain = i < records.count && !numericMarker && !column.textual;
        const value = plain ? parsePlain(bytes, starts[i], ends[i], markCode) : NaN;
        // Until a cell has shown the mark to be right, fractions are looked at closely.
        if (Number.isNaN(value) || (this.forMark === 0 && holds(bytes, starts[i], ends[i], markCode))) {
          const cell = i < records.count ? records.field(i) : "";
          if (!column.textual) this.#inspect(column, cell.trim(), records.line);
          column.addText(this.rows, cell);
        } else column.addNumber(this.rows, value);
      }
    }
    for (const { strings } of this.columns) if (strings) strings.length = this.rows;
  }

  #inspect(column: Column, cell: string, line: number): void {
    if (cell === "" || this.missing.has(cell)) return;
    const value = parseNumber(cell, this.mark);
    const settled = this.forMark > 0 && !Number.isNaN(value);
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
      column.addNumber(this.rows, value);
      column.hasIdentifier ||= isIdentifier(cell);
    }
  }
}

function holds(bytes: Uint8Array, start: number, end: number, byte: number): boolean {
  while (start < end && bytes[start] !== byte) start++;
  return start < end;
}

/** Each row takes a line, and a delimiter for each named column. */
function mostRows(bytes: Uint8Array, { names }: Layout): number {
  let lines = 1;
  for (let at = 0; at < bytes.length; at++) if (bytes[at] <= CR && endsLine(bytes, at)) lines++;
  return Math.min(lines, Math.ceil(bytes.length / leastWidth(names)) + 1);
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
