import { readUnzipped, type Source } from "../../bytes/source.ts";
import { describe, fail } from "../../errors.ts";
import { fromValues } from "../../tensor/create.ts";
import { numericColumn, type Table, tableOf } from "../table.ts";
import { capacityFor, type Expected, Survey, USUAL_GAPS } from "./columns.ts";
import { toUtf8 } from "./decode.ts";
import { findSeparation, quotingsFor, separationBy } from "./delimiter.ts";
import { checkFooter, checkSums, startOfLast } from "./footer.ts";
import { findText } from "./kinds.ts";
import { findLayout, type Layout, openingOf, recordsOf } from "./layout.ts";
import { type DecimalMark, otherMark } from "./numbers.ts";
import { advising, ask, checkCsvOptions, type CsvOptions } from "./options.ts";
import { LF, Misquoted } from "./records.ts";

/** Half of the longest string that a runtime can hold. */
const MAX_BYTES = 256 * 2 ** 20;
const MAX_CELLS = 2 ** 26;

type ColumnType = Expected | "number";

function namesIn(layout: Layout, { types = {} }: CsvOptions): string[] {
  const names = layout.names.map((name, i) => name || `column${i}`);
  const places = new Map(names.map((name, i) => [name, i]));
  const repeated = names.find((name, i) => places.get(name) !== i);
  if (repeated) {
    const header = names.map((name, i) => places.get(name) === i ? name : `${name}${i}`);
    ask(`two columns are called ${describe(repeated)}`, { header, skip: layout.start.line - 1 });
  }
  const unknown = Object.keys(types).find((name) => !places.has(name));
  if (unknown === undefined) return names;
  return fail("readCsv", `types names ${describe(unknown)}, but the columns are ${names.slice(0, 40).join(", ")}`);
}

/** Reads the numbers with the decimal mark that the file's cells bear out. */
function withRightMark(surveyWith: (mark: DecimalMark) => Survey, usual: DecimalMark): Survey {
  const first = surveyWith(usual);
  if (first.forOther > 0) {
    const second = surveyWith(otherMark(usual));
    const words = ({ columns }: Survey) => columns.reduce((total, { words }) => total + words, 0);
    return words(second) < words(first) ? second : first;
  }
  if (first.forMark > 0 || !first.ambiguous) return first;
  const { cell, line, isMoney } = first.ambiguous;
  const hasPoint = !cell.includes(",");
  if (usual === "." && hasPoint && !isMoney) return first;
  // Money seldom has three decimals.
  const decimal = isMoney && hasPoint ? "," : ".";
  return ask(`${cell} on line ${line} could be a fraction or thousands`, { decimal }, { decimal: otherMark(decimal) });
}

function survey(bytes: Uint8Array, layout: Layout, types: readonly ColumnType[], options: CsvOptions): Survey {
  const expected = types.map((type) => type === "number" ? undefined : type);
  const asked = types.map((type) => type !== undefined);
  const { decimal, missing, footnotes = [], maxCells = MAX_CELLS } = options;
  const capacity = capacityFor(bytes, layout, maxCells);
  const gaps = missing ? new Set(missing) : USUAL_GAPS;
  const surveyWith = (mark: DecimalMark, known = expected) =>
    new Survey(bytes, layout, { mark, missing: gaps, footnotes, asked }, known, capacity);
  const first = decimal ? surveyWith(decimal) : withRightMark(surveyWith, layout.delimiter === ";" ? "," : ".");
  if (!first.columns.some(({ spoiled }) => spoiled)) return first;
  return surveyWith(first.spelling.mark, first.columns.map(({ spoiled }, i) => spoiled ? "float64" : expected[i]));
}

/** In a TSV, two quotes that are just text can swallow the rows between them. Then every line is a whole row. */
function checkRunOn(bytes: Uint8Array, layout: Layout, line: number): void {
  for (const records = recordsOf(bytes, { ...layout, quoting: "none" }); records.next();) {
    if (records.count !== layout.names.length) return;
  }
  ask(`a quote on line ${line} could be just text, or enclose the lines after it`, { quote: false }, { quote: true });
}

function readStrings(bytes: Uint8Array, layout: Layout, wanted: readonly boolean[]): string[][] {
  const columns = wanted.map((): string[] => []);
  const indices = [...wanted.keys()].filter((i) => wanted[i]);
  for (const records = recordsOf(bytes, layout); indices.length > 0 && records.next();) {
    for (const i of indices) columns[i].push(i < records.count ? records.field(i) : "");
  }
  return columns;
}

/** Does all that can fail, and gives the step that makes the table. */
function readAs(bytes: Uint8Array, layout: Layout, options: CsvOptions): () => Table {
  const names = namesIn(layout, options);
  const types = new Map(Object.entries(options.types ?? {}));
  const expected = names.map((name) => types.get(name));
  const mayHaveFooter = options.skipFooter === undefined;
  if (mayHaveFooter) checkFooter(bytes, layout);
  const surveyed = survey(bytes, layout, expected, options);
  if (mayHaveFooter) checkSums(bytes, layout, surveyed);
  const { columns, rows, firstRunOn } = surveyed;
  if (firstRunOn && layout.delimiter === "\t" && !options.quote) checkRunOn(bytes, layout, firstRunOn);
  const isUsed = (i: number) => i === 0 || layout.names[i] !== "" || columns[i].numbers + columns[i].words > 0;
  columns.length = columns.findLastIndex((_, i) => isUsed(i)) + 1;
  const textual = findText(names, columns, (wanted) => readStrings(bytes, layout, wanted), options);
  return () => {
    const strings = readStrings(bytes, layout, columns.map((column, i) => textual[i] && !column.strings));
    const contents = columns.map((column, i) => {
      if (textual[i]) return column.strings ?? strings[i];
      const values = column.numbersOf(rows);
      return expected[i] === "float64" ? fromValues(values, [rows], "float64") : numericColumn(values);
    });
    return tableOf(names.slice(0, columns.length), contents);
  };
}

/** A small gzip can hold a vast number of lines, and even empty ones take time to pass over. */
function checkLines(file: Uint8Array, limit: number): void {
  if (file.length <= limit) return;
  let lines = 0;
  for (let at = 0; at < file.length && lines <= limit; at++) lines += Number(file[at] === LF);
  if (lines > limit) fail("readCsv", `the file has more lines than the limit of ${limit} cells, which maxCells sets`);
}

/** With the first way of quoting that makes sense of the whole file. */
function read(file: Uint8Array, options: CsvOptions): () => Table {
  const whole = toUtf8(file, options.encoding);
  const bytes = whole.subarray(0, startOfLast(whole, options.skipFooter ?? 0));
  const [from, declared] = openingOf(bytes, options.skip);
  const given = options.delimiter ?? declared;
  const separation = given ? separationBy(given) : findSeparation(bytes, from, options.quote);
  let misquoted: unknown;
  for (const quoting of quotingsFor(separation.delimiter, options.quote)) {
    try {
      return readAs(bytes, findLayout(bytes, from, { ...separation, quoting }, options), options);
    } catch (error) {
      if (!(error instanceof Misquoted)) throw error;
      misquoted ??= error;
    }
  }
  throw misquoted;
}

/**
 * Reads a CSV file of up to 256 MB and 65,536 columns, gzipped or not, into a table. It finds the encoding, the
 * delimiter, the decimal mark and the header, and where a file is ambiguous it names the options that settle it.
 * Numbers are float32, or int32 or float64 where that would lose too much; identifiers such as 007 stay text.
 *
 * - The encoding is UTF-8, UTF-16 or Windows-1252. The delimiter is a comma, a semicolon, a tab, a bar or blanks.
 * - The first row after any title is the header, unless its cells look like those below them. A first row of years, or
 *   of words above columns of words, is a header. An unnamed column of row names is called `column0`.
 * - A column is text if most of it is words, or if a tenth is and they number three or more. A few words among numbers
 *   are an error, and so is one word that recurs among measurements, as either may stand for a gap: list such words in
 *   `missing`.
 * - In a column that `types` calls a number, `12.5%` is 12.5, brackets mean minus, and spaces or apostrophes may group
 *   thousands. Two currencies or units in one column are an error.
 * - JavaScript lists keys that are whole numbers first, but `features` and `TableEncoder` keep the file's order.
 *
 * ```ts
 * const table = await readCsv(new Blob(["size;price\n1,5;10\n2,5;20"]));
 * features(table, ["size", "price"]); // [2, 2]
 * ```
 */
export async function readCsv(source: Source, options: CsvOptions = {}): Promise<Table> {
  checkCsvOptions(options);
  const file = await readUnzipped("readCsv", source, MAX_BYTES, options);
  checkLines(file, Math.max(MAX_CELLS, options.maxCells ?? 0));
  return advising(options, (options) => read(file, options))();
}
