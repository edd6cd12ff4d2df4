// Works out from its first records how a file is laid out: its delimiter, any title, and its header.
import { describe, fail, InputError } from "../../errors.ts";
import { isNumber, MISSING } from "./numbers.ts";
import { endsLine, type Place, Records, textOf } from "./records.ts";

export interface Layout {
  readonly delimiter: string;
  /** Empty for a column that the header leaves unnamed. */
  readonly names: readonly string[];
  /** Where the data starts. */
  readonly start: Place;
}

/** @internal */
export interface LayoutOptions {
  /** One character. By default it is found: a comma, a semicolon, a tab or a bar. */
  delimiter?: string;
  /** Whether the first row names the columns, or the names for a file without. Unnamed ones are `column0` and so on. */
  header?: boolean | readonly string[];
  /** Lines to pass over at the top. By default a title above the header is found and left out. */
  skip?: number;
}

interface Row {
  readonly cells: string[];
  readonly filled: number;
  readonly line: number;
  readonly place: Place;
}

const SAMPLE_ROWS = 100;

function sample(bytes: Uint8Array, delimiter: string, from: Place): Row[] {
  const records = new Records(bytes, delimiter, from);
  const rows: Row[] = [];
  for (let place = from; rows.length < SAMPLE_ROWS && records.next(); place = records.place) {
    rows.push({
      cells: Array.from({ length: records.count }, (_, i) => records.field(i).trim()),
      filled: records.filled,
      line: records.line,
      place,
    });
  }
  return rows;
}

/** The most common number of fields, the larger on a tie, and the share of rows that have it. */
function usualWidth(rows: readonly Row[]): [width: number, share: number] {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  const [width, count] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return [width, count / rows.length];
}

function findDelimiter(bytes: Uint8Array, from: Place): string {
  const candidates = ["\t", ";", "|", ","].flatMap((delimiter) => {
    try {
      const rows = sample(bytes, delimiter, from);
      const [width, share] = usualWidth(rows);
      return width > 1 ? [{ delimiter, rows, share }] : [];
    } catch (error) {
      // Its quotes make no sense with this delimiter.
      if (error instanceof InputError) return [];
      throw error;
    }
  }).sort((a, b) => b.share - a.share);
  const [best, rival] = candidates;
  if (!rival || rival.share < best.share) return best?.delimiter ?? ",";
  // The rival may be only padding, or the decimal mark.
  const [spare, chosen] = best.delimiter === "\t" &&
      best.rows.every(({ cells }) => cells.slice(0, -1).every((cell) => cell.endsWith(rival.delimiter)))
    ? [best, rival]
    : [rival, best];
  if (chosen.rows.every(({ cells }) => cells.every((cell) => !cell.includes(spare.delimiter) || isNumber(cell)))) {
    return chosen.delimiter;
  }
  return fail(
    "readCsv",
    `both ${describe(best.delimiter)} and ${
      describe(rival.delimiter)
    } could separate the fields; choose with { delimiter }`,
  );
}

const isWord = (cell = "") => !MISSING.includes(cell) && !isNumber(cell);
const isAllWords = ({ cells }: Row) => cells.some(isWord) && !cells.some(isNumber);

/** How many rows at the top are a title. They are much shorter than the table, and a header follows them. */
function titleLength(rows: readonly Row[], header: LayoutOptions["header"]): number {
  const width = Math.max(
    ...rows.filter(({ cells }) => cells.length === usualWidth(rows)[0]).map(({ filled }) => filled),
  );
  const isTitle = ({ filled, cells }: Row) =>
    filled < width && isWord(cells[0]) &&
    (filled === 1 || (cells.length < width && (filled <= width / 2 || cells[0][0] === "#")));
  const length = Math.max(0, rows.findIndex((row) => !isTitle(row)));
  if (length === 0 || header === true || isAllWords(rows[length])) return length;
  if (rows[0].cells.length >= width) return 0;
  const advice = `if it is a title pass { skip: ${
    rows[length].line - 1
  } }, and for one column with decimal commas, { delimiter: ";" }`;
  return fail(
    "readCsv",
    `line ${rows[0].line} has ${
      rows[0].cells.length
    } of the ${width} fields that follow, and no header comes after it; ${advice}`,
  );
}

function hasHeader([first, ...rest]: readonly Row[]): boolean {
  const numbers = first.cells.filter(isNumber);
  if (numbers.length === 0) return first.cells.some(isWord) || rest.length === 0;
  const isNumeric = (column: number) =>
    rest.some(({ cells }) => isNumber(cells[column] ?? "")) && !rest.some(({ cells }) => isWord(cells[column]));
  const labelsNumbers = first.cells.some((cell, column) => isWord(cell) && isNumeric(column));
  // Columns are named by numbers that count: years, or 0, 1, 2.
  const counting = numbers.every((cell, i) => /^\d+$/.test(cell) && (i === 0 || Number(cell) > Number(numbers[i - 1])));
  if (labelsNumbers === counting) return counting;
  return fail(
    "readCsv",
    `line ${first.line} could be data or the columns' names; say which with { header: false } or { header: true }`,
  );
}

function placeAfter(bytes: Uint8Array, lines: number): Place {
  let position = 0;
  for (let line = 0; line < lines; line += Number(endsLine(bytes, position++))) {
    if (position === bytes.length) fail("readCsv", `the file has fewer than the ${lines} lines to skip`);
  }
  return { position, line: lines + 1 };
}

export function findLayout(bytes: Uint8Array, { delimiter: given, header, skip }: LayoutOptions): Layout {
  const head = textOf(bytes, 0, 20);
  // Spreadsheets may name the delimiter on a line of its own.
  const declared = /^"?sep=(.)"?[\r\n]/.exec(head)?.[1];
  const from = placeAfter(bytes, skip ?? (declared ? 1 : 0));
  const delimiter = given ?? declared ?? findDelimiter(bytes, from);
  const all = sample(bytes, delimiter, from);
  if (all.length === 0) fail("readCsv", "the file has no rows");
  if (/^(<!doctype|<html|<\?xml|\[\s*\{|\{\s*")/i.test(head.trimStart())) {
    fail("readCsv", "this is a web page, XML or JSON, not CSV");
  }
  if (
    !given && all.length > 1 &&
    all.slice(1).every(({ cells }) =>
      cells.length === 1 && /\S \s*\S/.test(cells[0]) && cells[0].split(/ +/).filter(isNumber).length > 1
    )
  ) {
    fail("readCsv", 'the fields seem to be separated by spaces; say so with { delimiter: " " }, or name another');
  }
  const rows = skip === undefined ? all.slice(titleLength(all, header)) : all;
  const [first] = rows;
  if (typeof header === "object") return { delimiter, names: header, start: first.place };
  if (!(header ?? hasHeader(rows))) return { delimiter, names: first.cells.map(() => ""), start: first.place };
  const records = new Records(bytes, delimiter, first.place);
  records.next();
  return { delimiter, names: first.cells, start: records.place };
}
