// One pass over a file's data, which reads every cell as a number and notes what each column really holds.
import { describe, fail } from "../../errors.ts";
import type { Layout } from "./layout.ts";
import { type DecimalMark, isIdentifier, otherMark, parseNumber, parsePlain } from "./numbers.ts";
import { Records } from "./records.ts";

export interface Sighting {
  readonly cell: string;
  readonly line: number;
}

export class Column {
  values = new Float64Array(16);
  numbers = 0;
  words = 0;
  firstWord?: Sighting;
  hasIdentifier = false;

  constructor(readonly textual: boolean) {}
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
    this.columns = textual.map((known) => new Column(known));
    const records = new Records(text, layout.delimiter, layout.start),
      { starts, ends } = records,
      width = textual.length;
    const markCode = mark.charCodeAt(0), numericMarker = [...missing].some((cell) => /\d/.test(cell));
    for (; records.next(); this.rows++) {
      if (records.count !== width) checkWidth(records, layout);
      if (this.rows === this.columns[0].values.length) this.#grow();
      for (let i = 0; i < width; i++) {
        const column = this.columns[i];
        if (column.textual) continue;
        const value = i < records.count && !numericMarker ? parsePlain(text, starts[i], ends[i], markCode) : NaN;
        // Until a cell has shown the mark to be right, fractions are looked at closely.
        if (
          Number.isNaN(value) ||
          (this.forMark === 0 && ends[i] - starts[i] > 2 && text.slice(starts[i], ends[i]).includes(mark))
        ) {
          column.values[this.rows] = this.#inspect(
            column,
            i < records.count ? records.field(i).trim() : "",
            records.line,
          );
        } else {
          column.values[this.rows] = value;
          column.numbers++;
        }
      }
    }
  }

  #grow(): void {
    for (const column of this.columns) {
      const { values } = column;
      (column.values = new Float64Array(2 * values.length)).set(values);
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

/** Delimiters at the end of a line, or of the header, add no columns. */
function checkWidth(records: Records, { names }: Layout): void {
  const named = names.findLastIndex((name) => name !== "") + 1 || names.length;
  if (records.filled <= names.length && records.count >= named) return;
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
