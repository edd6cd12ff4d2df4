// Works out from its first records how a file is laid out: any title, its header, and where its data starts.

import { fail } from "../../errors.ts";
import { headerHeuristicFor } from "./header.ts";
import { isNumber, isWord } from "./numbers.ts";
import { ask, type CsvOptions } from "./options.ts";
import { type Dialect, endsLine, type Place, Records, textOf } from "./records.ts";
import { isComment, type Row, sample, usualWidth } from "./sample.ts";

export interface Layout extends Dialect {
  /** Empty for a column that the header leaves unnamed. */
  readonly names: readonly string[];
  /** Where the data starts. */
  readonly start: Place;
  readonly keepEmptyRows: boolean;
  readonly shortRows: boolean;
}

/** A cursor over the rows of data. */
export function recordsOf(bytes: Uint8Array, layout: Layout): Records {
  return new Records(bytes, layout, layout.start, layout.keepEmptyRows ? Math.min(2, layout.names.length) : Infinity);
}

function placeAfter(bytes: Uint8Array, lines: number): Place {
  let position = 0;
  for (let line = 0; line < lines; line += Number(endsLine(bytes, position++))) {
    if (position === bytes.length) fail("readCsv", `the file has fewer than the ${lines} lines to skip`);
  }
  return { position, line: lines + 1 };
}

/** Where to start reading, and the delimiter if the file names it, as spreadsheets may on a line of its own. */
export function openingOf(bytes: Uint8Array, skip?: number): [from: Place, delimiter?: string] {
  const head = textOf(bytes, 0, 20);
  if (/^(<!doctype|<html|<\?xml|\[\s*\{|\{\s*")/i.test(head.trimStart())) {
    fail("readCsv", "this is a web page, XML or JSON, not CSV");
  }
  const declared = /^"?sep=(.)"?[\r\n]/.exec(head)?.[1];
  return [placeAfter(bytes, skip ?? (declared ? 1 : 0)), declared];
}

/** R gives no name to its column of row names, which differ from each other. Decimal commas can look the same. */
function hasRowNames(bytes: Uint8Array, delimiter: string, [first, ...rest]: readonly Row[]): boolean {
  const isQuoted = ({ place }: Row) => bytes[place.position] === 34;
  if (rest.length === 0 || rest.some(({ cells }) => cells.length !== first.cells.length + 1)) return false;
  if (
    rest.every(({ filled }) => filled <= first.cells.length) ||
    new Set(rest.map(({ cells }) => cells[0])).size < rest.length
  ) return false;
  if ([first, ...rest].every(isQuoted)) return first.cells.length > 1 || !rest[0].cells.every(isWord);
  const isCounted = rest.length > 2 && rest.every(({ cells }, i) => cells[0] === String(i + 1));
  return first.cells.length > 1 && first.cells.every(isWord) && (delimiter !== "," || isCounted);
}

/** How many rows at the top are a title. They are comments, or much shorter than the table with a header after them. */
function titleLength(rows: readonly Row[], header: CsvOptions["header"]): number {
  const [usual] = usualWidth(rows);
  const width = Math.max(...rows.filter(({ cells }) => cells.length === usual).map(({ filled }) => filled));
  const isRemark = (row: Row) => isComment(row) && row.cells.length !== usual;
  const isShort = ({ filled, cells }: Row) =>
    filled < width && isWord(cells[0]) && (filled === 1 || (cells.length < width && filled <= width / 2));
  const length = Math.max(0, rows.findIndex((row) => !isRemark(row) && !isShort(row)));
  const { cells, line } = rows[length];
  if (rows.slice(0, length).every(isRemark) || header === true) return length;
  if ((cells.some(isWord) && !cells.some(isNumber)) || headerHeuristicFor(rows.slice(length)).conclusion === "names") {
    return length;
  }
  if (rows[0].cells.length >= width) return 0;
  const problem = `line ${rows[0].line} has ${rows[0].cells.length} of the ${width} fields that follow`;
  const asOneColumn = rows[0].cells.length === 1 && usual === 2 ? [{ delimiter: ";" }] : [];
  return ask(`${problem}, so it is a title or the commas are decimal`, { skip: line - 1 }, ...asOneColumn);
}

function hasHeader(rows: readonly Row[]): boolean {
  const { conclusion } = headerHeuristicFor(rows);
  if (conclusion === "names" || conclusion === "data") return conclusion === "names";
  const likelier = conclusion === "perhaps names";
  return ask(`line ${rows[0].line} could be data or the columns' names`, { header: likelier }, { header: !likelier });
}

export function findLayout(bytes: Uint8Array, from: Place, dialect: Dialect, options: CsvOptions): Layout {
  const { header, skip, keepEmptyRows = false, shortRows = false } = options;
  const laidOut = (names: readonly string[], start: Place) => ({ ...dialect, names, start, keepEmptyRows, shortRows });
  const all = sample(bytes, dialect, from);
  if (all.length === 0) fail("readCsv", "the file has no rows");
  if ((header ?? true) === true && hasRowNames(bytes, dialect.delimiter, all)) {
    return laidOut(["", ...all[0].cells], all[0].next);
  }
  const rows = skip === undefined ? all.slice(titleLength(all, header)) : all;
  const [first] = rows;
  if (typeof header === "object") return laidOut(header, first.place);
  if (header ?? hasHeader(rows)) return laidOut(first.cells, first.next);
  const width = Math.max(...(shortRows ? rows : [first]).map(({ cells }) => cells.length));
  return laidOut(Array(width).fill(""), first.place);
}
