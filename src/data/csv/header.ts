// Judges whether a row names the columns, by how each of its cells compares with those below it.

import { dateParts } from "../dates.ts";
import { isNumber, isWord, MISSING, parseNumber } from "./numbers.ts";
import type { Row } from "./sample.ts";

/**
 * A `label` is a word above numbers or dates, and an `outsider` is not among the categories below it. A `member` is one
 * of them, or a date, a code or a gap like the rest. `prose` is a sentence above sentences.
 */
type Clue = "label" | "outsider" | "member" | "prose" | undefined;

const isProse = (cell: string) => cell.split(/\s+/, 4).length === 4;
const isDate = (cell: string) => dateParts(cell) !== undefined;

const patternOf = (cell: string) => cell.replace(/\d+/g, "0");

function clueFrom(cell: string, below: readonly string[]): Clue {
  const mostly = (test: (cell: string) => boolean) => below.filter(test).length > below.length / 2;
  if (cell === "" || isNumber(cell)) return undefined;
  if (MISSING.includes(cell)) return mostly(isNumber) ? "member" : undefined;
  if (isDate(cell)) return mostly(isDate) ? "member" : mostly(isNumber) ? "label" : undefined;
  if (below.includes(cell)) return "member";
  if (below.length > 0 && (below.every(isNumber) || below.every(isDate))) return "label";
  if (/\d/.test(cell) && mostly((other) => patternOf(other) === patternOf(cell))) return "member";
  if (mostly(isProse)) return isProse(cell) ? "prose" : "outsider";
  return below.length > 1 && new Set(below).size <= below.length / 2 ? "outsider" : undefined;
}

/** Whether a whole number would not stand out among the cells below it. */
function blendsIn(value: number, below: readonly string[]): boolean {
  const values = below.map((cell) => parseNumber(cell, ".")).filter(Number.isInteger);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return values.length > 0 && value >= 2 * low - high && value <= 2 * high - low;
}

/** Undefined if it could be either. */
export function isHeader([first, ...rest]: readonly Row[]): boolean | undefined {
  const columns = first.cells.map((_, i) =>
    rest.map(({ cells }) => cells[i] ?? "").filter((cell) => !MISSING.includes(cell))
  );
  const clues = first.cells.map((cell, i) => clueFrom(cell, columns[i]));
  const [labels, outsiders, members, prose] = ["label", "outsider", "member", "prose"]
    .map((kind) => clues.filter((clue) => clue === kind).length);
  const numbered = [...first.cells.keys()].filter((i) => isNumber(first.cells[i]));
  if (numbered.length === 0) {
    if (labels > 0) return labels >= members || undefined;
    if (members > 0) return members >= 3 * outsiders ? false : undefined;
    return prose > 0 && outsiders === 0 ? undefined : first.cells.some(isWord) || rest.length === 0;
  }

  // Columns may be named by numbers that count: years, or 0, 1, 2.
  const numbers = numbered.map((i) => /^\d+$/.test(first.cells[i]) ? Number(first.cells[i]) : NaN);
  const steps = numbers.slice(1).map((number, i) => number - numbers[i]);
  const isRising = numbers[0] >= 0 && steps.every((step) => step > 0);
  const isRun = steps.length > 0 && steps.every((step) => step === 1);
  const blending = numbered.filter((column, i) => blendsIn(numbers[i], columns[column])).length;
  if (labels > 0) return isRising && members === 0 && (isRun || blending === 0) || undefined;
  const isCountdown = steps.length > 1 && blending === 0 && steps.every((step) => step === -1);
  if (members > 0 || !(isRising || isCountdown)) return false;
  // As pandas names them, after the unnamed index or without one.
  const isNumberedFromZero = numbers[0] === 0 && (isRun || numbers.length === 1) && !first.cells.some(isWord);
  const hasIndex = first.cells[0] === "" && numbered.length === first.cells.length - 1 &&
    columns[0].length === rest.length;
  if (isNumberedFromZero && (hasIndex || (isRun && blending < numbers.length))) return true;
  if (isNumberedFromZero && numbered.every((i) => columns[i].length > 0 && columns[i].every(isWord))) return true;
  if (isRun && blending === 0 && first.cells.some(isWord)) return true;
  return blending === numbers.length && !(isRun && steps.length > 1) && outsiders === 0 ? false : undefined;
}
