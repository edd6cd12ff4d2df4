// Reads numbers as people write them, with either decimal mark.

export type DecimalMark = "." | ",";

export const otherMark = (mark: DecimalMark): DecimalMark => mark === "." ? "," : ".";

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, i) => 10 ** i);

/**
 * The common case, without making a string: a sign, up to 15 digits, and perhaps the mark. NaN for anything else,
 * such as a leading zero. One division of two exact doubles rounds correctly.
 */
export function parsePlain(bytes: Uint8Array, start: number, end: number, mark: number): number {
  const negative = bytes[start] === 45;
  if (negative) start++;
  if (end - start > 15 || start >= end) return NaN;
  let digits = 0;
  let point = -1;
  for (let at = start; at < end; at++) {
    const code = bytes[at];
    if (code >= 48 && code <= 57) digits = digits * 10 + (code - 48);
    else if (code === mark && point < 0 && at > start) point = at;
    else return NaN;
  }
  if (bytes[start] === 48 && end - start > 1 && point !== start + 1) return NaN;
  const value = point < 0 ? digits : digits / POWERS_OF_TEN[end - 1 - point];
  return negative ? -value : value;
}

function patternFor(mark: string, grouper: string): RegExp {
  return new RegExp(
    `^[-+−]?(?:(?:\\d+|[1-9]\\d{0,2}(?:[${grouper}'’\u00a0\u202f]\\d{3})+)(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`,
  );
}

const PATTERNS = { ".": patternFor(".", ","), ",": patternFor(",", ".") };
/** No number is written longer, and a pattern should not be run over an essay. */
const MAX_LENGTH = 400;

/** NaN if `cell` is no number with this mark. The other mark may group thousands. */
export function parseNumber(cell: string, mark: DecimalMark): number {
  // Most words are ruled out by their first letter.
  if (cell[0] > "9" && !"iI−".includes(cell[0])) return NaN;
  if (/^[-+]?inf(inity)?$/i.test(cell)) return cell[0] === "-" ? -Infinity : Infinity;
  if (cell.length > MAX_LENGTH || !PATTERNS[mark].test(cell)) return NaN;
  return Number(
    cell.replaceAll(otherMark(mark), "").replace(/['’\u00a0\u202f]/g, "").replace(",", ".").replace("−", "-"),
  );
}

export function isNumber(cell: string): boolean {
  return !Number.isNaN(parseNumber(cell, ".")) || !Number.isNaN(parseNumber(cell, ","));
}

/** Digits that would not come back from a number as they were: 007, or more than a double holds. */
export function isIdentifier(cell: string): boolean {
  return /^0\d+$/.test(cell) || (/^[-+]?\d+$/.test(cell) && !Number.isSafeInteger(Number(cell)));
}

/** The cell with none of these marks at its end, where they follow a digit or a space. */
export function withoutFootnote(cell: string, footnotes: readonly string[]): string {
  const mark = footnotes.find((mark) =>
    cell.endsWith(mark) && /[\d\s]/.test(cell.charAt(cell.length - mark.length - 1))
  );
  return mark ? cell.slice(0, -mark.length).trim() : cell;
}

export const MISSING: readonly string[] = [
  "",
  "?",
  "NA",
  "<NA>",
  "na",
  "N/A",
  "n/a",
  "#N/A",
  "NaN",
  "nan",
  "NULL",
  "null",
  "None",
];

export const isWord = (cell = ""): boolean => !MISSING.includes(cell) && !isNumber(cell);
