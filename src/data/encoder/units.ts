// Columns of text that hold amounts, such as $1,618.50 or 12,5 %.

import { describe, fail } from "../../errors.ts";
import { amountIn, isMoney, markOfCurrency } from "../csv/amounts.ts";
import { type DecimalMark, isIdentifier, parseNumber } from "../csv/numbers.ts";
import { isGap, numberIn } from "./cells.ts";

/** @internal */
export interface Notation {
  readonly unit: string;
  readonly decimal: DecimalMark;
}

/** The different texts of a column, if every cell is an amount or a gap. */
export function amountsAmong(cells: ArrayLike<unknown>): string[] | undefined {
  const texts = new Set<string>();
  for (let row = 0; row < cells.length; row++) {
    const cell = cells[row];
    if (isGap(cell) || typeof cell === "number") continue;
    if (typeof cell !== "string") return undefined;
    const text = cell.trim();
    if (!texts.has(text) && (isIdentifier(text) || !amountIn(text))) return undefined;
    texts.add(text);
  }
  return [...texts];
}

/** Undefined if no one decimal mark reads them all. It throws if both do, with different results. */
export function notationOf(name: string, texts: readonly string[], given?: DecimalMark): Notation | undefined {
  const amounts = texts.map((text) => amountIn(text)!);
  const unit = amounts.find(({ unit }) => unit)?.unit ?? "";
  const readsAll = (mark: DecimalMark) => amounts.every(({ figure }) => !Number.isNaN(parseNumber(figure, mark)));
  const marks = ([".", ","] as const).filter(readsAll);
  if (marks.length < 2) return marks.length === 1 ? { unit, decimal: marks[0] } : undefined;
  const ambiguous = texts.find((_, i) => (isMoney(unit) ? /[.,]/ : /,/).test(amounts[i].figure));
  const decimal = given ?? (ambiguous ? markOfCurrency(ambiguous) : ".");
  if (decimal) return { unit, decimal };
  const problem = `in column ${describe(name)}, ${describe(ambiguous)} could be a fraction or thousands`;
  return fail("TableEncoder", `${problem}; give the decimal mark with { decimal: "." } or { decimal: "," }`);
}

/** NaN if it is no number, or is in another unit. A bare number is taken to be in this one. */
export function quantityIn(cell: unknown, notation?: Notation): number {
  if (!notation || typeof cell !== "string") return numberIn(cell);
  const amount = amountIn(cell.trim());
  return amount && [notation.unit, ""].includes(amount.unit) ? parseNumber(amount.figure, notation.decimal) : NaN;
}
