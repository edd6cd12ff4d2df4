// One pass over a file's data, which reads every cell as a number and notes what each column really holds.
import { describe, fail } from "../../errors.ts";
import { isBlurred, isTooWide, merges } from "../precision.ts";
import { amountIn, isMoney, markOfCurrency } from "./amounts.ts";
import { type Layout, recordsOf } from "./layout.ts";
import {
  type DecimalMark,
  isIdentifier,
  MISSING,
  otherMark,
  parseNumber,
  parsePlain,
  withoutFootnote,
} from "./numbers.ts";
import { ask, type CsvOptions } from "./options.ts";
import { CR, endsLine, type Records } from "./records.ts";

/** How many unnamed columns a row may leave off its end. With no limit, short rows could ask for any amount of memory. */
const MAX_LEFT_OUT = 16;
/** A column with more different cells than this is free text. */
const MAX_CATEGORIES = 1024;
const MAX_VOCABULARY = 3;
export const USUAL_GAPS: ReadonlySet<string> = new Set(MISSING);

/** A column that fills less of its room than this is copied, so as not to hold on to the rest. */
const MIN_USED = 0.9;

export interface Occurrence {
  readonly cell: string;
  readonly line: number;
}

/** How the cells are written. */
export interface Spelling {
  readonly mark: DecimalMark;
  readonly missing: ReadonlySet<string>;
  readonly footnotes: readonly string[];
  /** Whether each column was asked for as numbers, and so may hold amounts. */
  readonly asked: readonly boolean[];
}

/** What is known of a column before it is read: that it is text, that it needs doubles, or nothing. */
export type Expected = "string" | "float64" | undefined;

export class Column {
  /** Floats for as long as they will do, as most of the time that a large file takes goes on touching new memory. */
  values: Float32Array | Float64Array;
  #rounded = false;
  #widenedLate = false;
  /** How many numbers float32 did not tell from the one before. */
  #merged = 0;
  #previous = NaN;
  /** The rows up to the last number. */
  #filled = 0;
  readonly textual: boolean;
  /** The cells as text, for as long as none has been a number. */
  strings: string[] | null = [];
  numbers = 0;
  words = 0;
  /** Cells that usually mean a gap, but that the caller has not listed. */
  markers = 0;
  firstWord?: Occurrence;
  /** The first few different words. */
  readonly vocabulary = new Set<string>();
  hasIdentifier = false;
  hasUnits = false;
  readonly #seen = new Map<string, string>();

  constructor(expected: Expected, readonly capacity: number) {
    this.textual = expected === "string";
    this.values = expected === "float64" ? new Float64Array(capacity) : new Float32Array(this.textual ? 0 : capacity);
  }

  /** Whether it turned out to need doubles after some of its numbers had been rounded. */
  get spoiled(): boolean {
    return this.values instanceof Float32Array ? isBlurred(this.#merged, this.numbers) : this.#widenedLate;
  }

  addWord(cell: string, line: number): void {
    this.words++;
    this.firstWord ??= { cell, line };
    if (this.vocabulary.size < MAX_VOCABULARY) this.vocabulary.add(cell);
  }

  addNumber(row: number, value: number): void {
    if (this.values instanceof Float32Array && Math.fround(value) !== value) {
      if (isTooWide(value)) [this.values, this.#widenedLate] = [new Float64Array(this.values), this.#rounded];
      else this.#rounded = true;
      if (merges(value, this.#previous)) this.#merged++;
    }
    this.#previous = value;
    if (row > this.#filled) this.values.fill(NaN, this.#filled, row);
    this.values[row] = value;
    this.#filled = row + 1;
    this.numbers++;
    this.strings = null;
  }

  /** Whether the last of so many `rows` is a number. */
  reaches(rows: number): boolean {
    return rows > 0 && this.#filled === rows;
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
  ambiguous?: Occurrence & { readonly isMoney: boolean };
  /** The first line on which a quoted field ran on to the next, or 0. */
  readonly firstRunOn: number;

  constructor(
    bytes: Uint8Array,
    layout: Layout,
    readonly spelling: Spelling,
    expected: readonly Expected[],
    capacity: number,
  ) {
    const { mark, missing } = spelling;
    this.columns = expected.map((known) => new Column(known, capacity));
    const records = recordsOf(bytes, layout);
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
          if (!column.textual) this.#inspect(i, cell.trim(), records.line);
          column.addText(this.rows, cell);
        } else column.addNumber(this.rows, value);
      }
    }
    this.firstRunOn = records.firstRunOn;
    for (const { strings } of this.columns) if (strings) strings.length = this.rows;
  }

  #inspect(index: number, written: string, line: number): void {
    const { mark, missing, footnotes, asked } = this.spelling;
    const column = this.columns[index];
    if (written === "" || missing.has(written)) return;
    const cell = footnotes.length > 0 ? withoutFootnote(written, footnotes) : written;
    if (cell !== written && missing.has(cell)) return;
    if (missing !== USUAL_GAPS && USUAL_GAPS.has(cell)) return void column.markers++;
    const amount = asked[index] ? amountIn(cell) : undefined;
    const figure = amount?.figure ?? cell;
    const value = parseNumber(figure, mark);
    const settled = this.forMark > 0 && !Number.isNaN(value);
    if (!settled && /[.,]/.test(figure)) {
      const other = parseNumber(figure, otherMark(mark));
      if (Number.isNaN(value)) this.forOther += Number(!Number.isNaN(other));
      else if (Number.isNaN(other)) this.forMark++;
      else if (markOfCurrency(cell) !== mark) this.ambiguous ??= { cell, line, isMoney: isMoney(amount?.unit ?? "") };
    }
    if (Number.isNaN(value)) return column.addWord(written, line);
    column.addNumber(this.rows, value);
    column.hasIdentifier ||= isIdentifier(cell);
    if (amount?.unit) column.hasUnits = true;
  }
}

function holds(bytes: Uint8Array, start: number, end: number, byte: number): boolean {
  while (start < end && bytes[start] !== byte) start++;
  return start < end;
}

/** Room enough for the rows. If they have more than `maxCells`, it throws before anything is allocated. */
export function capacityFor(bytes: Uint8Array, layout: Layout, maxCells: number): number {
  const limit = Math.floor(maxCells / layout.names.length);
  let lines = 1;
  for (let at = 0; at < bytes.length && lines <= limit; at++) if (bytes[at] <= CR && endsLine(bytes, at)) lines++;
  // Each row takes a line, and unless it is empty, a delimiter for each named column.
  if (lines <= limit) {
    return layout.keepEmptyRows || layout.shortRows
      ? lines
      : Math.min(lines, Math.ceil(bytes.length / leastWidth(layout.names)) + 1);
  }
  let rows = 0;
  for (const records = recordsOf(bytes, layout); records.next();) {
    if (++rows > limit) fail("readCsv", `the file has more than the limit of ${maxCells} cells, which maxCells sets`);
  }
  return rows;
}

function leastWidth(names: readonly string[]): number {
  return Math.max(names.findLastIndex((name) => name !== "") + 1 || names.length, names.length - MAX_LEFT_OUT);
}

/** Delimiters at the end of a line, or of the header, add no columns. */
function checkWidth(records: Records, { names, delimiter, shortRows }: Layout): void {
  const { filled, count, line } = records;
  if (
    filled <= names.length && (shortRows || count >= leastWidth(names) || filled === 0 && records.keptWidth <= count)
  ) return;
  const cause = count > names.length
    ? "a field that holds the delimiter needs quotes"
    : "its last cells are left off, or the file is cut off";
  const problem = `line ${line} has ${count} fields, not ${names.length}, starting with ${describe(records.field(0))}`;
  const mayBeAligned = delimiter === "\t" &&
    records.starts.slice(0, filled).some((start, i) => start === records.ends[i]);
  const answers: CsvOptions[] = mayBeAligned ? [{ delimiter: " " }] : [];
  // A last line with no end was probably cut, perhaps within a number.
  if (count < names.length && records.place.position > records.bytes.length) answers.push({ skipFooter: 1 });
  if (count < names.length || names.every((name) => name === "")) {
    answers.push(...shortRows ? [] : [{ shortRows: true }]);
  }
  ask(`${problem}: ${cause}`, ...answers);
}
