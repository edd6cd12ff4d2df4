// Tables: records of named columns.
import { checkChoice, checkOptions, describe, fail } from "../errors.ts";
import { isA, isPlainObject } from "../realms.ts";
import { fromValues } from "../tensor/create.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { KEY_ORDER, plainCopy } from "../tree/node.ts";
import { numObs } from "./observations.ts";
import { LARGEST_COUNT, merges, needsDoubles, needsMore } from "./precision.ts";

/** Columns by name: a vector for numbers, with NaN where one is missing, and strings for the rest. It is a data set. */
export type Table = Record<string, Tensor | string[]>;

export function tableOf(names: readonly string[], columns: (Tensor | string[])[]): Table {
  const table = plainCopy({}, names, columns) as Table;
  return Object.keys(table).every((name, i) => name === names[i])
    ? table
    : Object.assign(table, { [KEY_ORDER]: names });
}

/** In the order of the file, which JavaScript does not keep for names that are whole numbers. */
export function columnNames(table: Table): string[] {
  const order = (table as { [KEY_ORDER]?: string[] })[KEY_ORDER] ?? [];
  return [...new Set([...order.filter((name) => Object.hasOwn(table, name)), ...Object.keys(table)])];
}

/** The numbers as float32, or where that would not hold them, as int32 or float64. */
export function numericColumn(values: Float32Array | Float64Array): Tensor {
  const shape = [values.length];
  if (isA("Float32Array", values)) return fromValues(values, shape, "float32");
  if (!needsDoubles(values as Float64Array)) return numericColumn(new Float32Array(values));
  return values.every((value) => (value | 0) === value)
    ? fromValues(new Int32Array(values), shape, "int32")
    : fromValues(values, shape, "float64");
}

function columnFrom(name: string, cells: unknown[]): Tensor | string[] {
  const isMissing = (cell: unknown) => cell === null || cell === undefined;
  const kindOf = (cell: unknown) => typeof cell === "boolean" ? "number" : typeof cell;
  const kind = kindOf(cells.find((cell) => !isMissing(cell)) ?? 0) === "string" ? "string" : "number";
  const odd = cells.findIndex((cell) => !isMissing(cell) && kindOf(cell) !== kind);
  if (odd >= 0) fail("toTable", `column ${describe(name)} holds ${kind}s, but row ${odd} has ${describe(cells[odd])}`);
  return kind === "string"
    ? cells.map((cell) => String(cell ?? ""))
    : numericColumn(Float64Array.from(cells, (cell) => Number(cell ?? NaN)));
}

/** An array of row objects, such as parsed JSON, as a table. A missing or null number is NaN, and a missing string is empty. */
export function toTable(rows: readonly object[]): Table {
  if (!Array.isArray(rows)) fail("toTable", `expected an array of row objects, got ${describe(rows)}`);
  const names = new Set<string>();
  for (const [i, row] of rows.entries()) {
    if (typeof row !== "object" || row === null || Array.isArray(row)) {
      fail("toTable", `row ${i} must be an object, got ${describe(row)}`);
    }
    for (const name of Object.keys(row)) names.add(name);
  }
  const cellsOf = (name: string) => rows.map((row) => Object.hasOwn(row, name) ? row[name] : undefined);
  return plainCopy({}, [...names], Array.from(names, (name) => columnFrom(name, cellsOf(name)))) as Table;
}

/** What takes the place of a missing number: a value, or a statistic of the rest of its column. */
export type Fill = number | "mean" | "median";

/** The options of `features`. */
export interface FeatureOptions {
  /** For every column, or for some by name. Without it, a missing number is an error. */
  fill?: Fill | Record<string, Fill>;
  /** The default is float32, and then a whole number that it cannot hold is an error. */
  dtype?: "float32" | "float64";
}

function numbersOf(table: Table, name: string): ArrayLike<number> & Iterable<number> {
  if (!Object.hasOwn(table, name)) {
    fail(
      "features",
      `there is no column ${describe(name)}; the columns are ${Object.keys(table).slice(0, 40).join(", ")}`,
    );
  }
  const column = table[name];
  if (isTensor(column) && column.rank === 1) return column.data();
  const text = Array.isArray(column)
    ? `text, such as ${describe(column[0])}; encode it with oneHotBatch or a TableEncoder`
    : describe(column);
  return fail("features", `column ${describe(name)} holds ${text}`);
}

function fillValue(name: string, values: Iterable<number>, row: number, given: FeatureOptions["fill"]): number {
  const fill = isPlainObject(given) ? Object.hasOwn(given, name) ? given[name] : undefined : given;
  if (fill === undefined) {
    fail(
      "features",
      `column ${describe(name)} has no value in row ${row}, counting from 0; ` +
        `say what to use with { fill: 0 }, "mean" or "median"`,
    );
  }
  if (typeof fill === "number") return fill;
  const present = Float64Array.from(values).filter((value) => !Number.isNaN(value)).sort();
  const count = present.length;
  if (count === 0) fail("features", `column ${describe(name)} has no values to take the ${fill} of`);
  const mean = checkChoice("features", "fill, if not a number,", fill, ["mean", "median"]) === "mean";
  return mean ? present.reduce((a, b) => a + b) / count : (present[(count - 1) >> 1] + present[count >> 1]) / 2;
}

/**
 * The named columns of a table (default all) side by side, as `[N, columns]`.
 *
 * ```ts
 * features(toTable([{ age: 30, height: 1.7 }, { age: 41 }]), ["age", "height"], { fill: "mean" });
 * ```
 */
export function features(
  table: Table,
  columns?: string | readonly string[] | null,
  options: FeatureOptions = {},
): Tensor {
  if (!isPlainObject(table)) fail("features", `expected a table, got ${describe(table)}`);
  const { fill, dtype = "float32" } = checkOptions("features", options, ["fill", "dtype"]);
  const names = [columns ?? columnNames(table)].flat();
  const rows = numObs(table);
  const width = names.length;
  const matrix =
    new (checkChoice("features", "dtype", dtype, ["float32", "float64"]) === "float32" ? Float32Array : Float64Array)(
      rows * width,
    );
  names.forEach((name, column) => {
    const values = numbersOf(table, name);
    const mayRound = !options.dtype && !isA("Float32Array", values);
    let substitute: number | undefined;
    for (let row = 0; row < rows; row++) {
      const value = values[row];
      if (mayRound && (needsMore(value) || (Math.abs(value) > LARGEST_COUNT && merges(value, values[row - 1])))) {
        fail(
          "features",
          `float32 cannot hold ${value}, in row ${row} of ${describe(name)}; ` +
            `pass { dtype: "float64" }, or "float32" to round it`,
        );
      }
      matrix[row * width + column] = Number.isNaN(value) ? substitute ??= fillValue(name, values, row, fill) : value;
    }
  });
  return fromValues(matrix, [rows, width], dtype);
}
