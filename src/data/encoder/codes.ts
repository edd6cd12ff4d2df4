// How each kind of column becomes features. A code is plain data, so that a file can hold it.

import { describe, fail } from "../../errors.ts";
import { dateParts, timeOf } from "../dates.ts";
import { categoryIn, isDateObject, isGap, memoised } from "./cells.ts";
import { type Notation, quantityIn } from "./units.ts";

/** @internal */
export interface Scaling {
  readonly mean: number;
  readonly deviation: number;
  /** What fills a gap. */
  readonly median: number;
  /** Whether gaps have a feature, which they do if any was seen. */
  readonly marksGaps: boolean;
}

const DAY = 86_400_000;
export const CYCLES = { year: 365.2425 * DAY, week: 7 * DAY, day: DAY };

/** @internal */
export type ColumnCode =
  | { readonly kind: "number"; readonly name: string; readonly isFloat32: boolean; readonly notation?: Notation }
    & Scaling
  | {
    readonly kind: "date";
    readonly name: string;
    readonly dayFirst: boolean | null;
    readonly cycles: readonly ("year" | "week" | "day")[];
  } & Scaling
  | { readonly kind: "category"; readonly name: string; readonly categories: readonly string[] };

/** No feature is further from 0, so that a wild value cannot overflow a model. */
const MAX_DEVIATIONS = 1e4;

export function featureNames(code: ColumnCode): string[] {
  const { name } = code;
  if (code.kind === "category") {
    return [
      ...code.categories.map((category) => category ? `${name}=${category}` : `${name} (missing)`),
      `${name} (other)`,
    ];
  }
  const cycles = code.kind === "date" ? code.cycles : [];
  const phases = cycles.flatMap((cycle) => [`${name} (sine of ${cycle})`, `${name} (cosine of ${cycle})`]);
  return [name, ...phases, ...code.marksGaps ? [`${name} (missing)`] : []];
}

/** NaN if it is no date, or if only `dayFirst` could say which. */
export function timeIn(cell: unknown, dayFirst: boolean | null): number {
  const parts = typeof cell === "string" ? dateParts(cell.trim()) : undefined;
  if (!parts) return isDateObject(cell) ? cell.getTime() : NaN;
  if (dayFirst !== null || parts.isOrdered) return timeOf(parts, dayFirst === true);
  const times = new Set([timeOf(parts, true), timeOf(parts, false)].filter(Number.isFinite));
  return times.size === 1 ? [...times][0] : NaN;
}

export function refuseCell(operation: string, name: string, wanted: string, row: number, cell: unknown): never {
  return fail(operation, `column ${describe(name)} holds ${wanted}, but row ${row} has ${describe(cell)}`);
}

/** Writes the features of a column's cells to zeros, `width` apart. */
export function writeFeatures(
  code: ColumnCode,
  cells: ArrayLike<unknown>,
  features: Float32Array,
  width: number,
): void {
  const refuse = (wanted: string, row: number) => refuseCell("TableEncoder.encode", code.name, wanted, row, cells[row]);
  if (code.kind === "category") {
    const { categories } = code;
    const places = new Map(categories.map((category, i) => [category, i]));
    const placeOf = memoised((cell) => {
      const category = categoryIn(cell);
      return category === undefined ? undefined : places.get(category) ?? categories.length;
    });
    for (let row = 0; row < cells.length; row++) {
      features[row * width + (placeOf(cells[row]) ?? refuse("categories", row))] = 1;
    }
    return;
  }
  const { mean, deviation, median, marksGaps } = code;
  const periods = code.kind === "date" ? code.cycles.map((cycle) => CYCLES[cycle]) : [];
  const valueOf = code.kind === "date"
    ? memoised((cell) => timeIn(cell, code.dayFirst))
    // A table has rounded its numbers, and a row from JSON must come out the same.
    : (cell: unknown) =>
      code.isFloat32 ? Math.fround(quantityIn(cell, code.notation)) : quantityIn(cell, code.notation);
  const unit = code.kind === "number" && code.notation?.unit ? ` in ${code.notation.unit}` : "";
  for (let row = 0; row < cells.length; row++) {
    const isMissing = isGap(cells[row]);
    const value = isMissing ? median : valueOf(cells[row]);
    if (Number.isNaN(value)) refuse(code.kind === "date" ? "dates, as in 2024-12-31" : `numbers${unit}`, row);
    let at = row * width;
    features[at++] = Math.max(-MAX_DEVIATIONS, Math.min(MAX_DEVIATIONS, (value - mean) / deviation));
    for (const period of periods) {
      const angle = 2 * Math.PI * (value % period) / period;
      features[at++] = isMissing ? 0 : Math.sin(angle);
      features[at++] = isMissing ? 0 : Math.cos(angle);
    }
    if (isMissing && marksGaps) features[at] = 1;
  }
}

/** For what a file gives. */
export function isCode(value: unknown): value is ColumnCode {
  const code = Object(value) as ColumnCode;
  const isListOf = (list: unknown, test: (item: string) => boolean) => Array.isArray(list) && list.every(test);
  if (typeof code.name !== "string") return false;
  if (code.kind === "category") return isListOf(code.categories, (category) => typeof category === "string");
  if (code.kind === "number" && code.notation) {
    if (typeof code.notation.unit !== "string" || ![".", ","].includes(code.notation.decimal)) return false;
  }
  const isScaled = [code.mean, code.deviation, code.median].every(Number.isFinite) && code.deviation > 0;
  return isScaled &&
    (code.kind === "date" ? isListOf(code.cycles, (cycle) => Object.hasOwn(CYCLES, cycle)) : code.kind === "number");
}
