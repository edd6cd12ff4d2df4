import { checkChoice, checkOptions, describe, fail } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { fromValues } from "../../tensor/create.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { cellsOf, type Rows } from "./cells.ts";
import { type ColumnCode, featureNames, isCode, writeFeatures } from "./codes.ts";
import { fitColumn } from "./fit.ts";

/** The options of `TableEncoder`. */
export interface TableEncoderOptions {
  /** Columns to leave out, such as the target. Default none. */
  exclude?: readonly string[];
  /** The columns to use, whatever they look like, in order. By default, all that seem to be of use. */
  columns?: readonly string[];
  /** Columns to take as categories, though they hold numbers, dates or many different words. Default none. */
  categorical?: readonly string[];
  /** Whether 01/02/2024 is in February. By default the dates must show it. */
  dayFirst?: boolean;
  /** The decimal mark of amounts such as "1.234 €", which read with either. By default the amounts must show it. */
  decimal?: "." | ",";
}

const MAX_BYTES = 2 ** 32;

/**
 * Turns the rows of a table into the input of a model. It scales numbers, fills and marks gaps, one-hot encodes categories, and
 * makes numbers of dates. Fit it to the training rows alone, and save it with the model.
 *
 * Amounts such as `$1,618.50` or `12,5 %` count as numbers if the whole column has one unit, and `encode` then refuses
 * a row in another unit. A time with no zone is UTC.
 *
 * ```ts
 * const encoder = new TableEncoder(await readCsv(new Blob(["age,town\n30,York\n,Hull\n50,York"])));
 * encoder.encode([{ age: null, town: "Leeds" }]); // [1, encoder.size]
 * ```
 */
export class TableEncoder {
  /** @internal */
  codes: readonly ColumnCode[];
  /** Each column that it chose to leave out, and why: "row index", "identifier", "free text", "mixed units", "constant" or "empty". */
  skipped: Record<string, string>;

  /** Fits it to a table, or to an array of row objects. */
  constructor(table: Rows, options: TableEncoderOptions = {}) {
    const operation = "TableEncoder";
    const { exclude = [], columns, categorical = [], dayFirst, decimal } = checkOptions(operation, options, [
      "exclude",
      "columns",
      "categorical",
      "dayFirst",
      "decimal",
    ]);
    checkChoice(operation, "dayFirst", dayFirst ?? true, [true, false]);
    checkChoice(operation, "decimal", decimal ?? ".", [".", ","]);
    const { count, names, column } = cellsOf(operation, table);
    if (count === 0) fail(operation, "the table has no rows");
    for (const [option, list] of Object.entries({ exclude, columns: columns ?? [], categorical })) {
      if (!Array.isArray(list)) fail(operation, `${option} must be an array of names, got ${describe(list)}`);
      const unknown = list.find((name) => !names.includes(name));
      if (unknown !== undefined) {
        fail(operation, `${option} names ${describe(unknown)}, but the columns are ${names.slice(0, 40).join(", ")}`);
      }
    }
    const fits = [...new Set(columns ?? names)].filter((name) => !exclude.includes(name)).map((name) => {
      const isUnnamed = name === "Unnamed: 0" || (name === "column0" && !names.includes("column1"));
      const columnOptions = {
        isCategorical: categorical.includes(name),
        isWanted: columns !== undefined,
        isUnnamed,
        dayFirst,
        decimal,
      };
      return [name, fitColumn(name, column(name), columnOptions)] as const;
    });
    this.codes = fits.flatMap(([, fit]) => typeof fit === "string" ? [] : fit);
    this.skipped = Object.fromEntries(fits.flatMap(([name, fit]) => typeof fit === "string" ? [[name, fit]] : []));
    if (this.codes.length === 0) {
      fail(
        operation,
        `no column is left to use, with ${JSON.stringify(this.skipped)} left out; choose some with { columns }`,
      );
    }
  }

  /** The encoder that was saved, from what `load` gives in its place. */
  static from(saved: unknown): TableEncoder {
    const { codes, skipped } = Object(saved);
    if (!Array.isArray(codes) || !codes.every(isCode) || !isPlainObject(skipped)) {
      fail("TableEncoder.from", `expected a saved encoder, got ${describe(saved)}`);
    }
    return Object.assign(Object.create(TableEncoder.prototype), { codes: [...codes], skipped: { ...skipped } });
  }

  /** The columns that it uses. */
  get columns(): string[] {
    return this.codes.map(({ name }) => name);
  }

  /** The name of each feature, such as "age", "age (missing)", "town=York" and "town (other)". */
  get names(): string[] {
    return this.codes.flatMap(featureNames);
  }

  /** The number of features. */
  get size(): number {
    return this.names.length;
  }

  /**
   * A table, an array of row objects or one row, as float32 `[N, size]`. A null or absent cell is a gap, and a number is held to
   * 10,000 deviations from its mean, so the result is always finite.
   */
  encode(rows: Rows): Tensor {
    const operation = "TableEncoder.encode";
    const { count, names, column } = cellsOf(operation, rows);
    const { size, columns } = this;
    if (names.length > 0 && !columns.some((name) => names.includes(name))) {
      fail(
        operation,
        `expected some of the columns ${columns.slice(0, 40).join(", ")}, got ${names.slice(0, 40).join(", ")}`,
      );
    }
    if (4 * count * size > MAX_BYTES) {
      fail(operation, `${count} rows of ${size} features pass the limit of 4 GB; encode a batch at a time`);
    }
    const features = new Float32Array(count * size);
    let first = 0;
    for (const code of this.codes) {
      writeFeatures(code, column(code.name), features.subarray(first), size);
      first += featureNames(code).length;
    }
    return fromValues(features, [count, size], "float32");
  }
}
