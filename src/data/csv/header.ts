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

type Tally = Record<NonNullable<Clue>, number>;

/** For a row with no numbers. With no clue at all it is a header, as most files have one. */
function areWordsNames({ label, outsider, member, prose }: Tally): boolean | undefined {
  if (label > 0) return label >= member ? true : undefined;
  if (member > 0) return member >= 3 * outsider ? false : undefined;
  return prose > 0 && prose >= outsider ? undefined : true;
}

/** Columns may be named by numbers that count: years, or 0, 1, 2. `columns` has the cells below each of `cells`. */
function areNumbersNames(cells: readonly string[], columns: readonly string[][], clues: Tally): boolean | undefined {
  const places = [...cells.keys()].filter((i) => isNumber(cells[i]));
  const numbers = places.map((i) => /^\d+$/.test(cells[i]) ? Number(cells[i]) : NaN);
  const steps = numbers.slice(1).map((number, i) => number - numbers[i]);
  const blending = places.filter((place, i) => blendsIn(numbers[i], columns[place])).length;
  const isRising = numbers[0] >= 0 && steps.every((step) => step > 0);
  const isRun = steps.length > 0 && steps.every((step) => step === 1);
  const isCountdown = steps.length > 1 && blending === 0 && steps.every((step) => step === -1);
  if (clues.label > 0) return isRising && clues.member === 0 && (isRun || blending === 0) ? true : undefined;
  if (clues.member > 0 || !(isRising || isCountdown)) return false;
  if (cells.some(isWord)) {
    if (isRun && blending === 0) return true;
  } else if (numbers[0] === 0 && (isRun || numbers.length === 1)) {
    // As pandas names them, after its unnamed index or without one.
    const hasIndex = cells[0] === "" && places.length === cells.length - 1 && columns[0].length > 0;
    const areAboveWords = places.every((i) => columns[i].length > 0 && columns[i].every(isWord));
    if (hasIndex || areAboveWords || (isRun && blending < numbers.length)) return true;
  }
  const isLongRun = isRun && steps.length > 1;
  return blending === numbers.length && !isLongRun && clues.outsider === 0 ? false : undefined;
}

/** Undefined if it could be either. */
export function isHeader([{ cells }, ...rest]: readonly Row[]): boolean | undefined {
  const below = (i: number) => rest.map((row) => row.cells[i] ?? "").filter((cell) => !MISSING.includes(cell));
  const columns = cells.map((_, i) => below(i));
  const clues: Tally = { label: 0, outsider: 0, member: 0, prose: 0 };
  for (const clue of cells.map((cell, i) => clueFrom(cell, columns[i]))) if (clue) clues[clue]++;
  if (cells.some(isNumber)) return areNumbersNames(cells, columns, clues);
  return cells.some(isWord) ? areWordsNames(clues) : rest.length === 0;
}
