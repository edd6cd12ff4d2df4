// The cells of a table or of rows, read so that a value means the same from a file as from JSON.

import { describe, fail } from "../../errors.ts";
import { builtInClassOf, isPlainObject } from "../../realms.ts";
import { isTensor } from "../../tensor/handle.ts";
import { USUAL_GAPS } from "../csv/columns.ts";
import { isIdentifier, parseNumber } from "../csv/numbers.ts";
import { getObs, numObs } from "../observations.ts";
import { columnNames, type Table } from "../table.ts";

/** A table, an array of row objects, or one row. */
export type Rows = Table | readonly object[] | object;

/** Enough for every day of a century. */
const MAX_MEMOISED = 2 ** 16;

export interface Cells {
  readonly count: number;
  readonly names: readonly string[];
  /** A row may leave out a column, which is a gap, but a table may not. */
  column(name: string): ArrayLike<unknown>;
}

export const isDateObject = (value: unknown): value is Date => builtInClassOf(value) === "Date";
const isColumn = (value: unknown) => typeof value === "object" && value !== null && !isDateObject(value);

function cellsOfTable(operation: string, table: Table): Cells {
  const count = numObs(table);
  const names = columnNames(table);
  const column = (name: string) => {
    if (!Object.hasOwn(table, name)) {
      fail(operation, `there is no column ${describe(name)}, only ${names.slice(0, 40).join(", ")}`);
    }
    const values: unknown = table[name];
    if (!isTensor(values)) return (Array.isArray(values) ? values : getObs(values)) as unknown[];
    return values.rank === 1 ? values.data() : fail(operation, `column ${describe(name)} is ${describe(values)}`);
  };
  return { count, names, column };
}

export function cellsOf(operation: string, given: Rows): Cells {
  const values = isPlainObject(given) ? Object.values(given) : [];
  if (values.length > 0 && values.every(isColumn)) return cellsOfTable(operation, given as Table);
  const rows: Record<string, unknown>[] = Array.isArray(given) ? given : [given];
  const names = new Set<string>();
  for (const [i, row] of rows.entries()) {
    if (builtInClassOf(row) !== "Object") {
      fail(operation, `expected a table or row objects, but row ${i} is ${describe(row)}`);
    }
    for (const name of Object.keys(row)) names.add(name);
  }
  const column = (name: string) => rows.map((row) => Object.hasOwn(row, name) ? row[name] : undefined);
  return { count: rows.length, names: [...names], column };
}

export function isGap(cell: unknown): boolean {
  return typeof cell === "string"
    ? USUAL_GAPS.has(cell.trim())
    : cell === null || cell === undefined || Number.isNaN(cell);
}

/** NaN if it is none. */
export function numberIn(cell: unknown): number {
  if (typeof cell === "string") return parseNumber(cell.trim(), ".");
  return typeof cell === "number" || typeof cell === "boolean" || typeof cell === "bigint" ? Number(cell) : NaN;
}

/** Empty for a gap, and undefined for an object. Another file may have the same category as a number, or as True. */
export function categoryIn(cell: unknown): string | undefined {
  if (isGap(cell)) return "";
  if (typeof cell === "object") return isDateObject(cell) ? cell.toJSON() ?? "" : undefined;
  const text = String(cell).trim();
  if (/^(true|false)$/i.test(text)) return text.toLowerCase();
  const number = isIdentifier(text) ? NaN : parseNumber(text, ".");
  if (Number.isNaN(number)) return text.normalize();
  return String(Number.isInteger(number) ? number : Number(Math.fround(number).toPrecision(7)));
}

/** Does `work` once for each different cell, as most columns repeat a few. */
export function memoised<T>(work: (cell: unknown) => T): (cell: unknown) => T {
  const known = new Map<unknown, T>();
  return (cell) => {
    const result = known.get(cell) ?? work(cell);
    if (known.size < MAX_MEMOISED) known.set(cell, result);
    return result;
  };
}
