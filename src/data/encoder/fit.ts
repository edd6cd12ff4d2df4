// Chooses a column's code from its cells, or a reason to leave it out.

import { describe, fail } from "../../errors.ts";
import { clashOfUnits } from "../csv/amounts.ts";
import { type DecimalMark, isIdentifier } from "../csv/numbers.ts";
import { dateParts, timeOf } from "../dates.ts";
import { needsDoubles } from "../precision.ts";
import { categoryIn, isDateObject, isGap, memoised, numberIn } from "./cells.ts";
import { type ColumnCode, CYCLES, refuseCell, type Scaling, timeIn } from "./codes.ts";
import { amountsAmong, type Notation, notationOf, quantityIn } from "./units.ts";

export interface ColumnOptions {
  readonly isCategorical: boolean;
  /** Whether it was asked for by name, and so is not to be left out. */
  readonly isWanted: boolean;
  /** Whether it is the first column, and the only one with no name. */
  readonly isUnnamed: boolean;
  readonly dayFirst?: boolean;
  readonly decimal?: DecimalMark;
}

/** A code, or why there is none. */
type Fit = ColumnCode | string;

const FEW_CATEGORIES = 10;
const MAX_CATEGORIES = 100;
const SAMPLE_CELLS = 100;
const SPREAD_CELLS = 10_000;
/** A category is rare below one row in a hundred, unless it has this many. */
const ENOUGH_ROWS = 5;
/** In fewer rows than this, whole numbers may well all differ by chance. */
const MIN_INDEXED_ROWS = 20;
const IDENTIFIER_NAME = /(^|[\W_])(id|Id|ID)$|[a-z](Id|ID)$/;

/** `sorted` is the finite values. They are summed over their largest, so that nothing overflows. */
function scalingOf(sorted: Float64Array, marksGaps: boolean): Scaling {
  const count = sorted.length;
  if (count === 0) return { mean: 0, deviation: 1, median: 0, marksGaps };
  const unit = Math.max(-sorted[0], sorted[count - 1]) || 1;
  const mean = sorted.reduce((total, value) => total + value / unit, 0) / count;
  const variance = sorted.reduce((total, value) => total + (value / unit - mean) ** 2, 0) / count;
  const median = sorted[count - 1 >> 1] / 2 + sorted[count >> 1] / 2;
  return { mean: mean * unit, deviation: Math.sqrt(variance) * unit || 1, median, marksGaps };
}

const sortedFinite = (values: Float64Array) => values.filter(Number.isFinite).sort();

/** It may have been shuffled, and some of its rows held out. */
function isRowIndex(values: Float64Array, sorted: Float64Array, isUnnamed: boolean): boolean {
  const count = values.length;
  if (sorted.length < count || sorted.some((value, i) => !Number.isInteger(value) || value === sorted[i - 1])) {
    return false;
  }
  const isDense = count >= MIN_INDEXED_ROWS && sorted[count - 1] - sorted[0] < 2 * count;
  const countsUp = [0, 1].some((first) => values.every((value, i) => value === first + i));
  return isUnnamed || isDense || (countsUp && count >= ENOUGH_ROWS);
}

function fitNumbers(
  name: string,
  cells: ArrayLike<unknown>,
  hasGaps: boolean,
  columnOptions: ColumnOptions,
  notation?: Notation,
): Fit {
  const values = new Float64Array(cells.length).map((_, i) => quantityIn(cells[i], notation));
  const isFloat32 = !needsDoubles(values);
  const sorted = sortedFinite(isFloat32 ? values.map(Math.fround) : values);
  if (!columnOptions.isWanted) {
    if (sorted[0] === sorted.at(-1) && !hasGaps) return "constant";
    if (!notation?.unit && isRowIndex(values, sorted, columnOptions.isUnnamed)) return "row index";
    if (IDENTIFIER_NAME.test(name) && sorted.every(Number.isInteger)) return fitCategories(name, cells, columnOptions);
  }
  return { kind: "number", name, isFloat32, ...notation && { notation }, ...scalingOf(sorted, hasGaps) };
}

/** Of the cells that are `present`, so many are `distinct`, and so many are `covered` by the categories that would be kept. */
function isTooVaried(distinct: number, covered: number, present: number): boolean {
  if (distinct === present) return present >= ENOUGH_ROWS;
  return distinct > FEW_CATEGORIES && (distinct > present / 2 || covered < present / 10);
}

function kindOfVaried(texts: readonly string[]): string {
  const some = texts.slice(0, SAMPLE_CELLS);
  return some.filter((text) => /\s\S+\s/.test(text)).length > some.length / 2 ? "free text" : "identifier";
}

/** The categories of cells from all along a long column, if hardly any repeats. It saves counting a million identifiers. */
function variedSpread(cells: ArrayLike<unknown>): string[] | undefined {
  if (cells.length <= SPREAD_CELLS) return;
  const step = cells.length / SPREAD_CELLS;
  const spread = Array.from({ length: SPREAD_CELLS }, (_, i) => categoryIn(cells[Math.floor(i * step)]) ?? "");
  const distinct = new Set(spread);
  return distinct.size > 0.98 * SPREAD_CELLS ? [...distinct] : undefined;
}

function fitCategories(name: string, cells: ArrayLike<unknown>, { isWanted, isCategorical }: ColumnOptions): Fit {
  const mayBeSkipped = !isWanted && !isCategorical;
  const varied = mayBeSkipped && variedSpread(cells);
  if (varied) return kindOfVaried(varied);
  const counts = new Map<string, number>();
  const categoryOf = memoised(categoryIn);
  for (let row = 0; row < cells.length; row++) {
    const category = categoryOf(cells[row]) ?? refuseCell("TableEncoder", name, "categories", row, cells[row]);
    counts.set(category, (counts.get(category) ?? 0) + 1);
  }
  const present = cells.length - (counts.get("") ?? 0);
  const gap = counts.delete("") ? [""] : [];
  const least = Math.min(ENOUGH_ROWS, Math.ceil(cells.length / 100));
  const frequent = [...counts].filter(([, count]) => count >= least);
  const common = frequent.sort((a, b) => b[1] - a[1] || (a[0] < b[0] ? -1 : 1)).slice(0, MAX_CATEGORIES);
  if (mayBeSkipped) {
    if (counts.size + gap.length === 1) return "constant";
    const covered = common.reduce((total, [, count]) => total + count, 0);
    if (isTooVaried(counts.size, covered, present)) return kindOfVaried([...counts.keys()]);
  }
  return { kind: "category", name, categories: [...common.map(([category]) => category).sort(), ...gap] };
}

/** Whether the day comes first, if any date has its day and month as bare numbers. */
function orderOf(name: string, cells: ArrayLike<unknown>): boolean | null {
  let example: unknown;
  for (let row = 0; row < cells.length; row++) {
    const parts = dateParts(String(cells[row]).trim());
    if (!parts || parts.isOrdered) continue;
    const [dayFirst, monthFirst] = [true, false].map((order) => Number.isFinite(timeOf(parts, order)));
    if (dayFirst !== monthFirst) return dayFirst;
    if (parts.pair[0] !== parts.pair[1]) example ??= cells[row];
  }
  if (example === undefined) return null;
  const problem = `in column ${describe(name)}, ${describe(example)} could have the day or the month first`;
  return fail("TableEncoder", `${problem}; say which with { dayFirst: true } or { dayFirst: false }`);
}

function fitDates(name: string, cells: ArrayLike<unknown>, hasGaps: boolean, columnOptions: ColumnOptions): Fit {
  const dayFirst = columnOptions.dayFirst ?? orderOf(name, cells);
  const timeOfCell = memoised((cell) => timeIn(cell, dayFirst));
  const times = new Float64Array(cells.length).map((_, row) => timeOfCell(cells[row]));
  const odd = times.findIndex((time, row) => Number.isNaN(time) && !isGap(cells[row]));
  const order = dayFirst === null ? "" : ` with the ${dayFirst ? "day" : "month"} first`;
  if (odd >= 0) refuseCell("TableEncoder", name, `dates${order}`, odd, cells[odd]);
  const sorted = sortedFinite(times);
  const span = sorted.at(-1)! - sorted[0];
  if (span === 0 && !hasGaps && !columnOptions.isWanted) return "constant";
  const shows = (period: number) => span >= period / 2 && sorted.some((time) => (time - sorted[0]) % period !== 0);
  const cycles = (["year", "week", "day"] as const).filter((cycle) => shows(CYCLES[cycle]));
  return { kind: "date", name, dayFirst, cycles, ...scalingOf(sorted, hasGaps) };
}

/** Amounts that cannot be put on one scale are at best categories. */
function fitAmounts(
  name: string,
  cells: ArrayLike<unknown>,
  texts: string[],
  hasGaps: boolean,
  columnOptions: ColumnOptions,
): Fit {
  const notation = clashOfUnits(texts) ? undefined : notationOf(name, texts, columnOptions.decimal);
  if (notation) return fitNumbers(name, cells, hasGaps, columnOptions, notation);
  const fit = fitCategories(name, cells, columnOptions);
  return typeof fit === "string" ? "mixed units" : fit;
}

function isDate(cell: unknown): boolean {
  return typeof cell === "string" ? [true, false].some((order) => timeIn(cell, order) < Infinity) : isDateObject(cell);
}

const isQuantity = (cell: unknown) =>
  !Number.isNaN(numberIn(cell)) && !(typeof cell === "string" && isIdentifier(cell));

export function fitColumn(name: string, cells: ArrayLike<unknown>, columnOptions: ColumnOptions): Fit {
  const sample: unknown[] = [];
  let hasGaps = false;
  let isNumeric = true;
  for (let row = 0; row < cells.length; row++) {
    const cell = cells[row];
    if (isGap(cell)) hasGaps = true;
    else {
      isNumeric &&= isQuantity(cell);
      if (sample.length < SAMPLE_CELLS) sample.push(cell);
    }
  }
  if (sample.length === 0 && !columnOptions.isWanted) return "empty";
  if (columnOptions.isCategorical) return fitCategories(name, cells, columnOptions);
  if (isNumeric) return fitNumbers(name, cells, hasGaps, columnOptions);
  const holdsDates = sample.filter(isDate).length >= 0.9 * sample.length;
  if (holdsDates) return fitDates(name, cells, hasGaps, columnOptions);
  const amounts = amountsAmong(cells);
  return amounts ? fitAmounts(name, cells, amounts, hasGaps, columnOptions) : fitCategories(name, cells, columnOptions);
}
