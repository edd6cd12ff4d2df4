// The options of `readCsv`, and the questions that they answer.

import { DOWNLOAD_OPTIONS, type DownloadOptions } from "../../bytes/transfer.ts";
import { checkChoice, checkCount, checkOptions, describe, fail, InputError } from "../../errors.ts";

/** The options of `readCsv`. Most settle something that is otherwise worked out from the file. */
export interface CsvOptions extends DownloadOptions {
  /** One character, where `" "` is any run of blanks. By default it is found: a comma, a semicolon, a tab, a bar or blanks. */
  delimiter?: string;
  /** Whether the first row names the columns, or the names for a file without. Unnamed ones are `column0` and so on. */
  header?: boolean | readonly string[];
  /** Lines to pass over at the top. By default a title above the header is found and left out. */
  skip?: number;
  /** Lines to leave off the end, such as notes or a total. By default, what looks like either is an error; 0 keeps it. */
  skipFooter?: number;
  /** Whether a row may leave off its last cells, which are then missing. Default false, as a file that was cut looks so. */
  shortRows?: boolean;
  /** Whether quotes enclose fields, or are just text. By default they enclose, unless that makes no sense of a TSV. */
  quote?: boolean;
  /** The decimal mark. The other may group thousands. */
  decimal?: "." | ",";
  /** The code page of a file with no byte-order mark. By default UTF-8, UTF-16 or Windows-1252. */
  encoding?: string;
  /** Cells that mean a missing number. In a column of numbers, so do an empty one, ?, NA, N/A, NaN, NULL and None. */
  missing?: readonly string[];
  /** Marks to pass over after a number or a gap, such as the "p" of a provisional `12.5 p`. Default none. */
  footnotes?: readonly string[];
  /** What some columns hold, by name. Numbers that are asked for may have one unit, as `$1,618.50` and `12.5%` do. */
  types?: Record<string, "string" | "number" | "float64">;
  /** Whether a row of nothing but delimiters, or a blank line in a single column, is kept as missing. Default false. */
  keepEmptyRows?: boolean;
  /** A file of more rows × columns than this is refused. Default 2²⁶, about 67 million. */
  maxCells?: number;
}

export function checkCsvOptions(options: CsvOptions): void {
  const { delimiter, header, skip, skipFooter, decimal, maxCells, types } = checkOptions("readCsv", options, [
    "delimiter",
    "header",
    "skip",
    "skipFooter",
    "shortRows",
    "quote",
    "decimal",
    "encoding",
    "missing",
    "footnotes",
    "types",
    "keepEmptyRows",
    "maxCells",
    ...DOWNLOAD_OPTIONS,
  ]);
  const isNames = (value: unknown) => Array.isArray(value) && value.every((name) => typeof name === "string");
  if (delimiter !== undefined && !/^[^"\r\n]$/.test(delimiter)) {
    fail("readCsv", `the delimiter must be one character, got ${describe(delimiter)}`);
  }
  if (typeof (header ?? true) !== "boolean" && !(isNames(header) && (header as string[]).length > 0)) {
    fail("readCsv", `header must be true, false or the names, got ${describe(header)}`);
  }
  for (const name of ["missing", "footnotes"] as const) {
    if (isNames(options[name] ?? [])) continue;
    fail("readCsv", `${name} must be an array of strings, got ${describe(options[name])}`);
  }
  checkCount("readCsv", "skipFooter", skipFooter ?? 0, 0);
  checkCount("readCsv", "skip", skip ?? 0, 0);
  if (maxCells !== Infinity) checkCount("readCsv", "maxCells", maxCells ?? 0, 0);
  checkChoice("readCsv", "decimal", decimal ?? ".", [".", ","]);
  for (const name of ["quote", "shortRows", "keepEmptyRows"] as const) {
    checkChoice("readCsv", name, options[name] ?? true, [true, false]);
  }
  for (const type of Object.values(types ?? {})) {
    checkChoice("readCsv", "a type", type, ["string", "number", "float64"]);
  }
}

/** An ambiguity in a file, with the options that might each settle it. */
export class AmbiguityError extends InputError {
  constructor(readonly problem: string, readonly answers: readonly CsvOptions[]) {
    super(`readCsv: ${problem}`);
  }
}

export function ask(problem: string, ...answers: CsvOptions[]): never {
  throw new AmbiguityError(problem, answers);
}

/** Each trial reads the whole file. */
const MAX_TRIALS = 16;
const MAX_ADVISED = 3;

function showOptions(options: CsvOptions): string {
  const show = (value: unknown): string =>
    Array.isArray(value) ? `[${value.map(show).join(", ")}]` : JSON.stringify(value).replace(/^\{(.*)\}$/, "{ $1 }");
  return `{ ${Object.entries(options).map(([key, value]) => `${key}: ${show(value)}`).join(", ")} }`;
}

/** Calls `read`. If that raises a question, the error advises only options that have been seen to make the file read. */
export function advising<T>(options: CsvOptions, read: (options: CsvOptions) => T): T {
  const advised: CsvOptions[] = [];
  let trials = 0;
  const tryAnswers = ({ answers }: AmbiguityError, earlier: CsvOptions) => {
    for (const answer of answers) {
      if (trials++ >= MAX_TRIALS || advised.length >= MAX_ADVISED) return;
      const added = { ...earlier, ...answer };
      try {
        read({ ...options, ...added });
        advised.push(added);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        if (error instanceof AmbiguityError) tryAnswers(error, added);
      }
    }
  };
  try {
    return read(options);
  } catch (error) {
    if (!(error instanceof AmbiguityError)) throw error;
    tryAnswers(error, {});
    const advice = advised.length > 0 ? `; it can be read with ${advised.map(showOptions).join(" or ")}` : "";
    return fail("readCsv", error.problem + advice);
  }
}
