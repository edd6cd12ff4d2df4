import { readUnzipped, type Source } from "../../bytes/source.ts";
import { checkChoice, checkCount, checkOptions, describe, fail } from "../../errors.ts";
import { fromValues } from "../../tensor/create.ts";
import { plainCopy } from "../../tree/node.ts";
import { numericColumn, type Table } from "../table.ts";
import { type Column, type Expected, Survey } from "./columns.ts";
import { toUtf8 } from "./decode.ts";
import { findLayout, type Layout, type LayoutOptions } from "./layout.ts";
import { type DecimalMark, MISSING, otherMark } from "./numbers.ts";
import { Records } from "./records.ts";

/** Half of the longest string that a runtime can hold. */
const MAX_BYTES = 256 * 2 ** 20;

/** The options of `readCsv`. Each settles something that is otherwise worked out from the file. */
export interface CsvOptions extends LayoutOptions {
  /** The decimal mark. The other may group thousands. */
  decimal?: "." | ",";
  /** The code page of a file with no byte-order mark. By default UTF-8, UTF-16 or Windows-1252. */
  encoding?: string;
  /** Cells that mean a missing number, besides empty ones. Default NA, N/A, #N/A, NaN, NULL, None and their lower cases. */
  missing?: readonly string[];
  /** What some columns hold, by name. */
  types?: Record<string, "string" | "number" | "float64">;
}

function checkCsvOptions(options: CsvOptions): void {
  const { delimiter, header, skip, decimal, missing } = checkOptions("readCsv", options, [
    "delimiter",
    "header",
    "skip",
    "decimal",
    "encoding",
    "missing",
    "types",
  ]);
  const isNames = (value: unknown) => Array.isArray(value) && value.every((name) => typeof name === "string");
  if (delimiter !== undefined && !/^[^"\r\n]$/.test(delimiter)) {
    fail("readCsv", `the delimiter must be one character, got ${describe(delimiter)}`);
  }
  if (typeof (header ?? true) !== "boolean" && !(isNames(header) && (header as string[]).length > 0)) {
    fail("readCsv", `header must be true, false or the names, got ${describe(header)}`);
  }
  if (!isNames(missing ?? [])) fail("readCsv", `missing must be an array of strings, got ${describe(missing)}`);
  checkCount("readCsv", "skip", skip ?? 0, 0);
  checkChoice("readCsv", "decimal", decimal ?? ".", [".", ","]);
}

/** Reads the numbers with the decimal mark that the file's cells bear out. */
function survey(
  bytes: Uint8Array,
  layout: Layout,
  expected: Expected[],
  { decimal, missing = MISSING }: CsvOptions,
): Survey {
  const attempt = (mark: DecimalMark) => new Survey(bytes, layout, mark, new Set(missing), expected);
  const first = attempt(decimal ?? (layout.delimiter === ";" ? "," : "."));
  if (decimal || (first.forMark > 0 && first.forOther === 0)) return first;
  if (first.forOther > 0) {
    const second = attempt(otherMark(first.mark));
    const words = ({ columns }: Survey) => columns.reduce((total, { words }) => total + words, 0);
    return words(second) < words(first) ? second : first;
  }
  if (!first.ambiguous || (first.mark === "." && !first.ambiguous.cell.includes(","))) return first;
  const { cell, line } = first.ambiguous;
  return fail(
    "readCsv",
    `${cell} on line ${line} could be a fraction or thousands; say which with { decimal: "." } or { decimal: "," }`,
  );
}

function holdsText(
  name: string,
  { textual, numbers, words, firstWord, hasIdentifier }: Column,
  type?: string,
): boolean {
  if (textual || (type === undefined && (hasIdentifier || words > numbers))) return true;
  if (!firstWord) return false;
  const advice = `if it marks a missing value pass { missing: [${
    describe(firstWord.cell)
  }] }, and for text, { types: { ${describe(name)}: "string" } }`;
  return fail(
    "readCsv",
    `column ${describe(name)} holds numbers, but line ${firstWord.line} has ${describe(firstWord.cell)}; ${advice}`,
  );
}

function readStrings(bytes: Uint8Array, { delimiter, start }: Layout, wanted: readonly boolean[]): string[][] {
  const columns = wanted.map((): string[] => []);
  const indices = [...wanted.keys()].filter((i) => wanted[i]);
  for (const records = new Records(bytes, delimiter, start); indices.length > 0 && records.next();) {
    for (const i of indices) columns[i].push(i < records.count ? records.field(i) : "");
  }
  return columns;
}

/**
 * Reads a CSV file of up to 256 MB and 65,536 columns, gzipped or not, into a table. It finds the encoding, the
 * delimiter, the decimal mark and the header, and where a file is ambiguous it names the option that settles it.
 * Numbers are float32, or int32 or float64 where that would alter one; identifiers such as 007 stay text.
 *
 * ```ts
 * const table = await readCsv(new Blob(["size;price\n1,5;10\n2,5;20"]));
 * features(table, ["size", "price"]); // [2, 2]
 * ```
 */
export async function readCsv(source: Source, options: CsvOptions = {}): Promise<Table> {
  checkCsvOptions(options);
  const bytes = toUtf8(await readUnzipped("readCsv", source, MAX_BYTES), options.encoding);
  const layout = findLayout(bytes, options);
  const names = layout.names.map((name, i) => name || `column${i}`);
  const places = new Map(names.map((name, i) => [name, i]));
  const repeated = names.find((name, i) => places.get(name) !== i);
  if (repeated) {
    fail(
      "readCsv",
      `two columns are called ${describe(repeated)}; give others with { header: [...], skip: ${
        layout.start.line - 1
      } }`,
    );
  }
  const types = new Map(Object.entries(options.types ?? {}));
  for (const [name, type] of types) {
    if (!places.has(name)) {
      fail("readCsv", `types names ${describe(name)}, but the columns are ${names.slice(0, 40).join(", ")}`);
    }
    checkChoice("readCsv", "a type", type, ["string", "number", "float64"]);
  }

  const expected = names.map((name) => types.get(name)).map((type) => type === "number" ? undefined : type);
  const first = survey(bytes, layout, expected, options);
  const wider = first.columns.map(({ spoiled }, i) => spoiled ? "float64" : expected[i]);
  const { columns, rows } = first.columns.some(({ spoiled }) => spoiled)
    ? new Survey(bytes, layout, first.mark, first.missing, wider)
    : first;
  while (
    columns.length > 1 && layout.names[columns.length - 1] === "" &&
    columns.at(-1)!.numbers + columns.at(-1)!.words === 0
  ) columns.pop();
  const textual = columns.map((column, i) => holdsText(names[i], column, types.get(names[i])));
  const strings = readStrings(bytes, layout, columns.map((column, i) => textual[i] && !column.strings));
  const contents = columns.map((column, i) => {
    if (textual[i]) return column.strings ?? strings[i];
    const values = column.numbersOf(rows);
    return expected[i] === "float64" ? fromValues(values, [rows], "float64") : numericColumn(values);
  });
  return plainCopy({}, names.slice(0, columns.length), contents) as Table;
}
